/* What the example ports have in place of an array and a receiver. The array is wired in tiles of
 * 8x8, and hears one path from azimuth 60 and elevation -10 degrees, with no noise. A port for a
 * real device replaces this file with its own latch, capture and safe functions. */
#include <math.h>

#include "bsctl.h"

#define PI 3.14159265358979323846
#define TILE 8
#define FIRST_ARRIVAL 4
#define STATES (1 << BSCTL_BITS)

typedef struct {
    float real, imag;
} phasor;

static phasor arriving[BSCTL_ELEMENTS], states[STATES], heard;

static phasor at_phase(double radians, double size) {
    return (phasor){(float)(size * cos(radians)), (float)(size * sin(radians))};
}

static void make_air(void) {
    const double up = sin(-10 * PI / 180), along = cos(-10 * PI / 180) * cos(60 * PI / 180);
    const uint32_t tiles_across = (BSCTL_COLUMNS + TILE - 1) / TILE;
    for (uint32_t position = 0; position < BSCTL_ELEMENTS; position++) {
        uint32_t tile = position / (TILE * TILE), within = position % (TILE * TILE);
        uint32_t row = tile / tiles_across * TILE + within / TILE;
        uint32_t column = tile % tiles_across * TILE + within % TILE;
        arriving[position] = at_phase(PI * (row * up + column * along), 32767.0 / BSCTL_ELEMENTS);
    }
    for (int code = 0; code < STATES; code++) states[code] = at_phase(-2 * PI * code / STATES, 1);
}

bool bsctl_hw_latch(const uint8_t codes[BSCTL_ELEMENTS]) {
    heard = (phasor){0, 0};
    for (uint32_t position = 0; position < BSCTL_ELEMENTS; position++) {
        const phasor a = arriving[position], b = states[codes[position]];
        heard.real += a.real * b.real - a.imag * b.imag;
        heard.imag += a.real * b.imag + a.imag * b.real;
    }
    return true;
}

bool bsctl_hw_capture(const int8_t chips[BSCTL_SAMPLES], int16_t iq[2 * BSCTL_SAMPLES]) {
    const long in_phase = lroundf(heard.real), quadrature = lroundf(heard.imag);
    for (int n = 0; n < BSCTL_SAMPLES; n++) {
        int chip = n >= FIRST_ARRIVAL ? chips[n - FIRST_ARRIVAL] : 0;
        iq[2 * n] = (int16_t)(chip * in_phase);
        iq[2 * n + 1] = (int16_t)(chip * quadrature);
    }
    return true;
}

void bsctl_hw_safe(void) {}
