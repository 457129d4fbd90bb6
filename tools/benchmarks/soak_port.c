/* The desktop port, with hooks that write to standard error what they latched and what they let the
 * firmware hear. The path drifts, and jumps back now and then. Each tap is a whole number, with
 * noise of its own, so a correct firmware and a correct host arrive at exactly these numbers. */
#define bsctl_hw_latch air_latch
#define bsctl_hw_capture air_capture
#include "../firmware/desktop.c"
#undef bsctl_hw_latch
#undef bsctl_hw_capture

#include <stdlib.h>

#define CAPTURES_TO_JUMP 1000
#define DRIFT_A_CAPTURE 1e-3f /* in radians from one column to the next */
#define NOISE 30

static struct {
    uint32_t is_capture;
    uint8_t codes[BSCTL_ELEMENTS];
    int16_t taps[2 * BSCTL_GOLAY_TAPS];
} event;

static bool logged(uint32_t is_capture) {
    event.is_capture = is_capture;
    return write(STDERR_FILENO, &event, sizeof event) == sizeof event;
}

static void move_the_path(void) {
    static uint32_t captures;
    phasor turns[BSCTL_COLUMNS];
    if (++captures % CAPTURES_TO_JUMP == 0) make_air();
    for (int column = 0; column < BSCTL_COLUMNS; column++) {
        turns[column] = at_phase(-DRIFT_A_CAPTURE * (column - BSCTL_COLUMNS / 2), 1);
    }
    for (uint32_t position = 0; position < BSCTL_ELEMENTS; position++) {
        const uint32_t tile = position / (TILE * TILE) % (BSCTL_COLUMNS / TILE);
        const phasor a = arriving[position], b = turns[tile * TILE + position % TILE];
        arriving[position].real = a.real * b.real - a.imag * b.imag;
        arriving[position].imag = a.real * b.imag + a.imag * b.real;
    }
}

bool bsctl_hw_latch(const uint8_t codes[BSCTL_ELEMENTS]) {
    for (uint32_t n = 0; n < BSCTL_ELEMENTS; n++) event.codes[n] = codes[n];
    return air_latch(codes) && logged(false);
}

bool bsctl_hw_capture(const int8_t chips[BSCTL_SAMPLES], int16_t iq[2 * BSCTL_SAMPLES]) {
    for (int n = 0; n < 2 * BSCTL_GOLAY_TAPS; n++) event.taps[n] = rand() % (2 * NOISE + 1) - NOISE;
    event.taps[2 * FIRST_ARRIVAL] += lroundf(heard.real / 2);
    event.taps[2 * FIRST_ARRIVAL + 1] += lroundf(heard.imag / 2);
    for (int n = 0; n < 2 * BSCTL_SAMPLES; n++) iq[n] = 0;
    for (int chip = 0; chip <= BSCTL_SAMPLES - BSCTL_GOLAY_TAPS; chip++) {
        for (int n = 0; n < 2 * BSCTL_GOLAY_TAPS; n++) iq[2 * chip + n] += chips[chip] * event.taps[n];
    }
    move_the_path();
    return logged(true);
}
