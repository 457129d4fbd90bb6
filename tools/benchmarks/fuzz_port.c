/* A port for fuzzing and tests, which depends on nothing but its input. The wire is standard input
 * and output, and each zero byte on it takes a millisecond. A capture is full-scale noise that
 * depends only on the latched codes. With -DFLAKY, the hardware fails now and then. */
#include <stdio.h>
#include <stdlib.h>

#include "bsctl.h"

static uint32_t seed;

static bool works(void) {
#ifdef FLAKY
    return rand() % 50;
#else
    return true;
#endif
}

void bsctl_hw_send(const uint8_t *bytes, size_t count) {
    fwrite(bytes, 1, count, stdout);
    if (count && !bytes[count - 1]) fflush(stdout);
}

bool bsctl_hw_latch(const uint8_t codes[BSCTL_ELEMENTS]) {
    seed = 1;
    for (uint32_t n = 0; n < BSCTL_ELEMENTS; n++) {
        if (codes[n] >> BSCTL_BITS) abort();
        seed = seed * 31 + codes[n];
    }
    return works();
}

bool bsctl_hw_capture(const int8_t chips[BSCTL_SAMPLES], int16_t iq[2 * BSCTL_SAMPLES]) {
    uint32_t state = seed;
    int sum = 0;
    for (int n = 0; n < 2 * BSCTL_SAMPLES; n++) {
        state = state * 1664525 + 1013904223;
        iq[n] = (int16_t)((int32_t)(state >> 16) - 32768);
    }
    /* One pattern in eight instead gets the samples that make the sum of the taps largest. */
    for (int n = 0; seed % 8 == 0 && n < BSCTL_SAMPLES; n++) {
        sum += chips[n] - (n >= BSCTL_GOLAY_TAPS ? chips[n - BSCTL_GOLAY_TAPS] : 0);
        iq[2 * n] = sum > 0 ? INT16_MIN : INT16_MAX;
    }
    return works();
}

void bsctl_hw_safe(void) {}

const char *bsctl_hw_identity(void) { return "fuzzing port"; }

int main(void) {
    uint32_t now_ms = UINT32_MAX - 100; /* The clock soon wraps around. */
    bsctl_init();
    bsctl_poll(now_ms);
    for (int byte; (byte = getchar()) != EOF;) {
        bsctl_receive((uint8_t)byte);
        if (!byte) bsctl_poll(++now_ms);
    }
    return 0;
}
