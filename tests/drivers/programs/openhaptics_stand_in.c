/* Stands in for libHD. The test runs the scheduler one tick at a time, each on a thread that Python did not
 * start, and sets and reads the variables below. */
#include <pthread.h>
#include <string.h>

typedef struct { unsigned code; int internal; unsigned device; } ErrorInfo;
typedef unsigned (*Callback)(void *);

enum { DEVICE = 7, OK = 0x5000, NEEDS_UPDATE = 0x5001 };
/* Wider than 32 bits, to catch a binding that cuts it. */
static const unsigned long HANDLE = 0x1234500000001ul;

double applied[3];
int opened, running, scheduled, output_on, in_frame, fail_start, calibrated_by, calibration = OK;

static Callback callback;
static double commanded[3];
static unsigned errors[16];
static int error_count;

void push_error(unsigned code) { if (error_count < 16) errors[error_count++] = code; }

static void *run_callback(void *unused) { scheduled = callback(unused) == 1; return 0; }

void tick(void) {
    pthread_t thread;
    if (running && scheduled && pthread_create(&thread, 0, run_callback, 0) == 0) pthread_join(thread, 0);
}

unsigned hdInitDevice(const char *name) {
    if (opened || (name && strcmp(name, "Left"))) { push_error(opened ? 0x301 : 0x302); return 0xFFFFFFFF; }
    opened = 1;
    return DEVICE;
}
void hdMakeCurrentDevice(unsigned device) { if (device != DEVICE) push_error(0x104); }
void hdDisableDevice(unsigned device) { if (device == DEVICE) opened = 0; }
void hdEnable(unsigned what) { if (what == 0x4000) output_on = 1; }
void hdDisable(unsigned what) { if (what == 0x4000) { output_on = 0; memset(applied, 0, sizeof applied); } }

void hdBeginFrame(unsigned device) {
    if (in_frame || device != DEVICE) push_error(0x400);
    in_frame = 1;
    memset(commanded, 0, sizeof commanded);
}
void hdEndFrame(unsigned device) {
    if (!in_frame || device != DEVICE) push_error(0x401);
    in_frame = 0;
    if (output_on) memcpy(applied, commanded, sizeof applied);
}

static void three(double *out, double first) {
    if (!in_frame) push_error(0x402);
    for (int i = 0; i < 3; i++) out[i] = first * (i + 1);
}
void hdGetDoublev(unsigned what, double *out) {
    switch (what) {
    case 0x2050: three(out, 10); break;
    case 0x2051: three(out, -100); break;
    case 0x2100: three(out, 0.25); break;
    case 0x2150: three(out, -0.5); break;
    case 0x2603: *out = 3.3; break;
    case 0x2604: *out = 0.88; break;
    default: push_error(0x100);
    }
}
void hdSetDoublev(unsigned what, const double *in) {
    if (what == 0x2700 && in_frame) memcpy(commanded, in, sizeof commanded); else push_error(0x402);
}
void hdGetIntegerv(unsigned what, int *out) {
    if (what == 0x2000) *out = 2; else if (what == 0x2555) *out = 5; else push_error(0x100);
}
const char *hdGetString(unsigned what) { return what == 0x2501 ? "Touch" : 0; }

ErrorInfo hdGetError(void) { return (ErrorInfo){error_count ? errors[--error_count] : 0, -1, DEVICE}; }
const char *hdGetErrorString(unsigned code) { return code == 0x200 ? "warm motors" : "trouble"; }

void hdStartScheduler(void) { if (fail_start) push_error(0x304); else running = 1; }
void hdStopScheduler(void) { running = 0; }
unsigned long hdScheduleAsynchronous(Callback function, void *data, unsigned short priority) {
    if (data || priority != 32767) push_error(0x500);
    callback = function;
    scheduled = 1;
    return HANDLE;
}
void hdUnschedule(unsigned long handle) { if (handle == HANDLE) scheduled = 0; }
unsigned char hdWaitForCompletion(unsigned long handle, unsigned wait) {
    return handle == HANDLE && !wait && scheduled;
}
unsigned hdCheckCalibration(void) { return calibration; }
void hdUpdateCalibration(unsigned style) {
    if (calibration == NEEDS_UPDATE) { calibration = OK; calibrated_by = style; }
}
