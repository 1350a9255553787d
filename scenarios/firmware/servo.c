/* A joint servo as firmware: encoder counts in, motor voltages out, on the clock that the frames carry.
 *
 *     servo MOTOR_LINE TARGET_LINE KP KD LIMIT RADIANS_PER_COUNT
 *
 *     voltage = clip(KP (target - angle) - KD (angle - previous angle) / dt, LIMIT)      in V, rad and s
 *
 * A frame, little-endian:
 *     A5 5A | kind: 1 | count: 1 | time in ns: 8 | targets sent so far: 4 | count values: 4 each | CRC: 2
 */
#define _DEFAULT_SOURCE
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

enum { KIND = 2, COUNT = 3, TIME = 4, TARGETS_SENT = 12, VALUES = 16, MOST = 32, LONGEST = VALUES + 4 * MOST + 2 };

typedef struct { int count; uint64_t time; uint32_t targets_sent; int32_t value[MOST]; } Frame;
typedef struct { int file, held; uint8_t byte[LONGEST]; } Line;

static uint16_t crc(const uint8_t *byte, int size) {
    uint16_t sum = 0xFFFF;
    while (size--) {
        sum ^= *byte++ << 8;
        for (int bit = 0; bit < 8; bit++) sum = sum & 0x8000 ? sum << 1 ^ 0x1021 : sum << 1;
    }
    return sum;
}

static uint64_t get(const uint8_t *byte, int size) { return size ? *byte | get(byte + 1, size - 1) << 8 : 0; }

static void put(uint8_t *byte, int size, uint64_t number) {
    for (; size--; number >>= 8) *byte++ = number & 0xFF;
}

static Line open_line(const char *path) {
    Line line = {.file = open(path, O_RDWR | O_NOCTTY)};
    struct termios settings;
    if (line.file < 0 || tcgetattr(line.file, &settings)) { perror(path); exit(1); }
    cfmakeraw(&settings);
    tcsetattr(line.file, TCSANOW, &settings);
    return line;
}

/* The program ends when the other side hangs up. */
static void await_bytes(Line *line, int size) {
    while (line->held < size) {
        ssize_t got = read(line->file, line->byte + line->held, LONGEST - line->held);
        if (got <= 0) exit(0);
        line->held += got;
    }
}

static void drop(Line *line, int size) { memmove(line->byte, line->byte + size, line->held -= size); }

static Frame receive_frame(Line *line, char kind) {
    for (const uint8_t *byte = line->byte;; drop(line, 1)) {
        await_bytes(line, VALUES);
        if (byte[0] != 0xA5 || byte[1] != 0x5A || byte[KIND] != kind || byte[COUNT] > MOST) continue;
        int end = VALUES + 4 * byte[COUNT];
        await_bytes(line, end + 2);
        if (get(byte + end, 2) != crc(byte, end)) continue;
        Frame frame = {byte[COUNT], get(byte + TIME, 8), get(byte + TARGETS_SENT, 4), {0}};
        for (int i = 0; i < frame.count; i++) frame.value[i] = (int32_t)get(byte + VALUES + 4 * i, 4);
        drop(line, end + 2);
        return frame;
    }
}

static void send_frame(const Line *line, char kind, const Frame *frame) {
    uint8_t byte[LONGEST] = {0xA5, 0x5A, kind, frame->count};
    int end = VALUES + 4 * frame->count;
    put(byte + TIME, 8, frame->time);
    put(byte + TARGETS_SENT, 4, frame->targets_sent);
    for (int i = 0; i < frame->count; i++) put(byte + VALUES + 4 * i, 4, (uint32_t)frame->value[i]);
    put(byte + end, 2, crc(byte, end));
    if (write(line->file, byte, end + 2) < 0) exit(0);
}

int main(int argc, char **argv) {
    if (argc != 7) {
        fprintf(stderr, "usage: servo MOTOR_LINE TARGET_LINE KP KD LIMIT RADIANS_PER_COUNT\n");
        return 2;
    }
    Line motors = open_line(argv[1]), commands = open_line(argv[2]);
    double kp = atof(argv[3]), kd = atof(argv[4]), limit = atof(argv[5]), quantum = atof(argv[6]);
    Frame targets = {0}, previous = {0}, reply = {0};
    for (;;) {
        Frame now = receive_frame(&motors, 'C');
        /* The same time again means that the reply was lost. It is repeated, and the law does not step. */
        if (!previous.count || now.time != previous.time) {
            /* The two lines keep no order between them, so the counts say which targets they go with. */
            while (targets.targets_sent != now.targets_sent) targets = receive_frame(&commands, 'T');
            double dt = previous.count && now.time > previous.time ? (now.time - previous.time) * 1e-9 : 0;
            reply = now;
            for (int i = 0; i < now.count; i++) {
                double error = quantum * ((double)targets.value[i] - now.value[i]);
                double speed = dt > 0 ? quantum * ((double)now.value[i] - previous.value[i]) / dt : 0;
                double volts = kp * error - kd * speed;
                volts = volts > limit ? limit : volts < -limit ? -limit : volts;
                reply.value[i] = (int32_t)(volts * 1e6 + (volts < 0 ? -0.5 : 0.5));
            }
            previous = now;
        }
        send_frame(&motors, 'V', &reply);
    }
}
