/* A part of bsctl.c: building a beam from waves. The host repeats this arithmetic bit for bit and
 * compares checksums, so a faster version must give exactly the same codes. */

#define FLAT_WAVE_BYTES 6u
#define CURVED_WAVE_BYTES 12u
#define NO_WAVE 0x80008000u /* Each half of a sum of waves is offset, so that it stays positive. */

/* Phases are in 2^-32 turns, so that they wrap around by themselves. */
typedef struct {
    uint32_t amplitude, phase, down, across, down_down, down_across, across_across;
} wave;

/* Along a row a wave's phase is a parabola, which two additions an element follow exactly. */
typedef struct {
    uint32_t phase, step, growth;
} parabola;

/* round(127 sin(2 pi n / 256)) */
static const uint8_t quarter_sine[65] = {
    0, 3, 6, 9, 12, 16, 19, 22, 25, 28, 31, 34, 37, 40, 43, 46, 49, 51, 54, 57, 60, 63, 65, 68, 71,
    73, 76, 78, 81, 83, 85, 88, 90, 92, 94, 96, 98, 100, 102, 104, 106, 107, 109, 111, 112, 113,
    115, 116, 117, 118, 120, 121, 122, 122, 123, 124, 125, 125, 126, 126, 126, 127, 127, 127, 127,
};

/* round(atan(n / 64)), in 1024ths of a turn */
static const uint8_t arctangent[65] = {
    0, 3, 5, 8, 10, 13, 15, 18, 20, 23, 25, 28, 30, 33, 35, 38, 40, 42, 45, 47, 49, 52, 54, 56, 58,
    61, 63, 65, 67, 69, 71, 74, 76, 78, 80, 82, 84, 85, 87, 89, 91, 93, 95, 96, 98, 100, 102, 103,
    105, 106, 108, 110, 111, 113, 114, 116, 117, 119, 120, 121, 123, 124, 125, 127, 128,
};

/* The cosine is in the upper 16 bits and the sine in the lower, so one product scales both. */
static uint32_t phasors[256];

/* The codes of a lone wave depend only on its phase, so they need no sum and no division. */
static uint8_t lone_codes[256];

static uint32_t sine(uint32_t step) {
    uint32_t within = step % 128, size = quarter_sine[within <= 64 ? within : 128 - within];
    return step & 128 ? 0 - size : size;
}

static uint32_t get_signed(const uint8_t *bytes) { return (get(bytes, 2) ^ 0x8000u) - 0x8000u; }

static wave read_wave(const uint8_t *bytes, bool curved) {
    wave read = {0};
    read.amplitude = bytes[0];
    read.phase = ((uint32_t)bytes[1] << 24) + 0x800000u; /* Half a step rounds to the nearest. */
    read.down = get(bytes + 2, 2) << 16;
    read.across = get(bytes + 4, 2) << 16;
    if (curved) {
        read.down_down = get_signed(bytes + 6) << 12;
        read.down_across = get_signed(bytes + 8) << 12;
        read.across_across = get_signed(bytes + 10) << 12;
    }
    return read;
}

static parabola along_row(const wave *own, uint32_t row) {
    const uint32_t r = row - BSCTL_ROWS / 2, c = 0 - (uint32_t)(BSCTL_COLUMNS / 2);
    const uint32_t bend = own->across_across, slope = own->across + own->down_across * r;
    const uint32_t middle = own->phase + (own->down + own->down_down * r) * r;
    return (parabola){middle + (slope + bend * c) * c, slope + bend * (2 * c + 1), 2 * bend};
}

/* Return the top 8 bits of the phase, and move on by one element. */
static uint32_t next_phase(parabola *along) {
    const uint32_t phase = along->phase;
    along->phase += along->step;
    along->step += along->growth;
    return phase >> 24;
}

/* Return the code nearest to the phase of a sum. */
static uint8_t code_of_sum(uint32_t sum) {
    const int32_t real = (int32_t)(sum >> 16) - 0x8000, imag = (int32_t)(sum & 0xFFFF) - 0x8000;
    const uint32_t x = magnitude(real), y = magnitude(imag);
    uint32_t angle = 0;
    if (y > x) angle = 256u - arctangent[(128 * x / y + 1) / 2];
    else if (x) angle = arctangent[(128 * y / x + 1) / 2];
    if (real < 0) angle = 512 - angle;
    if (imag < 0) angle = 1024 - angle;
    return (uint8_t)((angle + (512u >> BSCTL_BITS)) >> (10 - BSCTL_BITS) & CODE_MASK);
}

static void make_phasors(void) {
    for (uint32_t step = 0; step < 256; step++) {
        phasors[step] = (sine(step + 64) << 16) + sine(step);
        lone_codes[step] = code_of_sum(NO_WAVE + phasors[step]);
    }
}

static void build_lone_row(uint8_t *built, const wave *lone, uint32_t row) {
    parabola along = along_row(lone, row);
    UNROLLED
    for (uint32_t n = 0; n < BSCTL_COLUMNS; n++) built[n] = lone_codes[next_phase(&along)];
}

/* The amplitudes must sum to at most 255, so that each half of a sum fits its 16 bits. */
static void build_row(uint8_t *built, const wave *waves, uint32_t count, uint32_t row) {
    static uint32_t sums[BSCTL_COLUMNS];
    UNROLLED
    for (uint32_t n = 0; n < BSCTL_COLUMNS; n++) sums[n] = NO_WAVE;
    for (; count; count--, waves++) {
        const uint32_t size = waves->amplitude;
        parabola along = along_row(waves, row);
        UNROLLED
        for (uint32_t n = 0; n < BSCTL_COLUMNS; n++) sums[n] += size * phasors[next_phase(&along)];
    }
    for (uint32_t n = 0; n < BSCTL_COLUMNS; n++) built[n] = code_of_sum(sums[n]);
}

static status latch_waves(const uint8_t *bytes, uint32_t count, bool curved) {
    static wave waves[AT_LEAST_ONE(BSCTL_MOST_WAVES)];
    for (uint32_t n = 0; n < count; n++) {
        waves[n] = read_wave(bytes + n * (curved ? CURVED_WAVE_BYTES : FLAT_WAVE_BYTES), curved);
    }
    for (uint32_t row = 0; row < BSCTL_ROWS; row++) {
        uint8_t *built = by_rows + row * BSCTL_COLUMNS;
        if (count == 1 && waves[0].amplitude) build_lone_row(built, waves, row);
        else build_row(built, waves, count, row);
    }
    return latch_by_rows();
}
