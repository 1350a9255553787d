/* A PD controller as a cosim agent in C: force = kp (goal - x) - kd v.
 *
 *   cc controller.c -o controller -lzmq -lmsgpackc      (the library is -lmsgpack-c from version 6)
 *   cosim run scenario.toml
 */
#include <msgpack.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

enum { PROTOCOL_VERSION = 1 };
enum { VERSION, CALL, TIME, PERIOD, INPUTS, FIELDS };

static int is_text(msgpack_object object, const char *text) {
    return object.type == MSGPACK_OBJECT_STR && object.via.str.size == strlen(text) &&
           memcmp(object.via.str.ptr, text, object.via.str.size) == 0;
}

/* The first element of an input. */
static double input(msgpack_object inputs, const char *name) {
    for (uint32_t i = 0; i < inputs.via.map.size; i++)
        if (is_text(inputs.via.map.ptr[i].key, name))
            return inputs.via.map.ptr[i].val.via.array.ptr[0].via.f64;
    fprintf(stderr, "the scenario gives this agent no input '%s'\n", name);
    exit(1);
}

static void pack_text(msgpack_packer *packer, const char *text) {
    msgpack_pack_str(packer, strlen(text));
    msgpack_pack_str_body(packer, text, strlen(text));
}

int main(int argc, char **argv) {
    const char *address = getenv("COSIM_ADDRESS");
    if (argc != 4 || !address) {
        fprintf(stderr, "cosim starts this program, with the arguments KP KD GOAL\n");
        return 2;
    }
    const double kp = atof(argv[1]), kd = atof(argv[2]), goal = atof(argv[3]);
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_REP);
    if (zmq_connect(socket, address) != 0) return 1;

    msgpack_unpacked request;
    msgpack_sbuffer reply;
    msgpack_packer packer;
    msgpack_unpacked_init(&request);
    msgpack_sbuffer_init(&reply);
    msgpack_packer_init(&packer, &reply, msgpack_sbuffer_write);

    for (;;) {
        char bytes[4096];
        const int length = zmq_recv(socket, bytes, sizeof bytes, 0);
        if (length < 0 || length > (int)sizeof bytes ||
            msgpack_unpack_next(&request, bytes, (size_t)length, NULL) != MSGPACK_UNPACK_SUCCESS ||
            request.data.type != MSGPACK_OBJECT_ARRAY || request.data.via.array.size != FIELDS)
            return 1;
        const msgpack_object *field = request.data.via.array.ptr;
        if (is_text(field[CALL], "close")) break;

        msgpack_sbuffer_clear(&reply);
        if (field[VERSION].via.u64 != PROTOCOL_VERSION) {
            pack_text(&packer, "the controller speaks protocol 1 alone");
        } else {
            msgpack_pack_map(&packer, 1);
            pack_text(&packer, "force");
            msgpack_pack_array(&packer, 1);
            msgpack_pack_double(&packer, kp * (goal - input(field[INPUTS], "x")) - kd * input(field[INPUTS], "v"));
        }
        zmq_send(socket, reply.data, reply.size, 0);
    }

    msgpack_unpacked_destroy(&request);
    msgpack_sbuffer_destroy(&reply);
    zmq_close(socket);
    zmq_ctx_term(context);
    return 0;
}
