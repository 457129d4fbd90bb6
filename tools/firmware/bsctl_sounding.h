/* A part of bsctl.c: the Golay frame, and correlating what arrives with it. Results are
 * 2 * BSCTL_GOLAY_LENGTH times the channel, and fit 32 bits for any samples and up to 256 taps. */

#define GOLAY_STEPS (BSCTL_GOLAY_LENGTH == 128 ? 7 : BSCTL_GOLAY_LENGTH == 64 ? 6 : 5)
#define HALF_FRAME (BSCTL_GOLAY_LENGTH + BSCTL_GOLAY_TAPS)

/* The recursion by which IEEE 802.11ad defines its pairs has a delay and a sign at each step. */
#if BSCTL_GOLAY_LENGTH == 128
static const int8_t delays[] = {1, 8, 2, 4, 16, 32, 64}, signs[] = {-1, -1, -1, -1, 1, -1, -1};
#elif BSCTL_GOLAY_LENGTH == 64
static const int8_t delays[] = {2, 1, 4, 8, 16, 32}, signs[] = {1, 1, -1, -1, 1, -1};
#elif BSCTL_GOLAY_LENGTH == 32
static const int8_t delays[] = {1, 4, 8, 2, 16}, signs[] = {-1, 1, -1, 1, -1};
#else
#error "BSCTL_GOLAY_LENGTH must be 32, 64 or 128."
#endif

static int8_t chips[BSCTL_SAMPLES];
static int16_t iq[2 * BSCTL_SAMPLES], tap_sums[BSCTL_SAMPLES];

static void make_frame(void) {
    const int length = BSCTL_GOLAY_LENGTH;
    int8_t a[BSCTL_GOLAY_LENGTH] = {1}, b[BSCTL_GOLAY_LENGTH] = {1};
    for (int step = 0; step < GOLAY_STEPS; step++) {
        for (int n = length - 1; n >= 0; n--) {
            int now = signs[step] * a[n], delayed = n >= delays[step] ? b[n - delays[step]] : 0;
            a[n] = (int8_t)(now + delayed);
            b[n] = (int8_t)(now - delayed);
        }
    }
    for (int n = 0; n < length; n++) {
        chips[n] = a[length - 1 - n];
        chips[HALF_FRAME + n] = b[length - 1 - n];
    }
    /* Correlating at every tap and summing the taps is one product with these sums. */
    for (int n = 0, sum = 0; BSCTL_CORRELATION && n < BSCTL_SAMPLES; n++) {
        sum += chips[n] - (n >= BSCTL_GOLAY_TAPS ? chips[n - BSCTL_GOLAY_TAPS] : 0);
        tap_sums[n] = (int16_t)sum;
    }
}

static status capture(void) { return bsctl_hw_capture(chips, iq) ? DONE : HARDWARE_FAULT; }

/* Store the sum of the capture's taps as a real and an imaginary part. */
static void sum_taps(int32_t parts[2]) {
    int32_t real = 0, imag = 0;
    UNROLLED
    for (uint32_t n = 0; n < BSCTL_SAMPLES; n++) {
        real += (int32_t)tap_sums[n] * iq[2 * n];
        imag += (int32_t)tap_sums[n] * iq[2 * n + 1];
    }
    parts[0] = real;
    parts[1] = imag;
}

/* Return the capture's taps as real, imaginary, real, and so on. Running the pair's recursion
 * backwards takes a twelfth of the additions that correlating at each tap would. */
static const int32_t *find_taps(void) {
    static int32_t halves[2][2 * HALF_FRAME];
    int32_t *a = halves[0], *b = halves[1];
    uint32_t size = 2 * (HALF_FRAME - 1);
    UNROLLED
    for (uint32_t n = 0; n < size; n++) {
        a[n] = iq[n];
        b[n] = iq[2 * HALF_FRAME + n];
    }
    for (int step = GOLAY_STEPS - 1; step >= 0; step--) {
        const int32_t sign = signs[step];
        UNROLLED
        for (uint32_t n = 0; n < size; n++) {
            const int32_t x = a[n], y = b[n];
            a[n] = sign * (x + y);
            b[n] = x - y;
        }
        a += 2 * delays[step];
        size -= 2 * (uint32_t)delays[step];
    }
    UNROLLED
    for (uint32_t n = 0; n < 2 * BSCTL_GOLAY_TAPS; n++) b[n] += a[n];
    return b;
}
