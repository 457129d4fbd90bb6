/* An example port, for a desktop. The wire is standard input and output. The array is wired in
 * tiles of 8×8, and hears one path from azimuth 60° and elevation -10°, with no noise. */
#include <math.h>
#include <stdio.h>

#include "bsctl.h"

#define PI 3.14159265358979323846
#define TILE 8
#define FIRST_ARRIVAL 4

static double in_phase, quadrature;

void bsctl_hw_send(const uint8_t *bytes, size_t count) {
    fwrite(bytes, 1, count, stdout);
    if (count && !bytes[count - 1]) fflush(stdout);
}

bool bsctl_hw_latch(const uint8_t codes[BSCTL_ELEMENTS]) {
    const double up = sin(-10 * PI / 180), along = cos(-10 * PI / 180) * cos(60 * PI / 180);
    in_phase = quadrature = 0;
    for (uint32_t position = 0; position < BSCTL_ELEMENTS; position++) {
        uint32_t tile = position / (TILE * TILE), within = position % (TILE * TILE);
        uint32_t row = tile / (BSCTL_COLUMNS / TILE) * TILE + within / TILE;
        uint32_t column = tile % (BSCTL_COLUMNS / TILE) * TILE + within % TILE;
        double phase = PI * (row * up + column * along) - 2 * PI * codes[position] / (1 << BSCTL_BITS);
        in_phase += cos(phase) * INT16_MAX / BSCTL_ELEMENTS;
        quadrature += sin(phase) * INT16_MAX / BSCTL_ELEMENTS;
    }
    return true;
}

bool bsctl_hw_capture(const int8_t chips[BSCTL_SAMPLES], int16_t iq[2 * BSCTL_SAMPLES]) {
    for (int n = 0; n < BSCTL_SAMPLES; n++) {
        int chip = n >= FIRST_ARRIVAL ? chips[n - FIRST_ARRIVAL] : 0;
        iq[2 * n] = (int16_t)lround(chip * in_phase);
        iq[2 * n + 1] = (int16_t)lround(chip * quadrature);
    }
    return true;
}

void bsctl_hw_safe(void) {}

const char *bsctl_hw_identity(void) { return "desktop example"; }

int main(void) {
    bsctl_init();
    for (int byte; (byte = getchar()) != EOF;) bsctl_receive((uint8_t)byte);
    return 0;
}
