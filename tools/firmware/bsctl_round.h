/* A part of bsctl.c: the request ROUND, which measures a part of the codebook and then beams. */

enum { SUM, SAMPLES, STRONGEST_TAPS, SAME_TAPS };                    /* what a reading holds */
enum { AS_LATCHED = 0, CURVED = 64, WAVE_COUNT = 63, MATRIX = 128 }; /* a beam's first byte */

#define ROUND_BYTES 14u    /* of a request, before its beams */
#define READING_MASK 0x7Fu /* The top bit begins an episode, which only an emulator needs. */
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))
#define MOST_VALUES GREATER(BSCTL_MOST_PAYLOAD / 4, BSCTL_GOLAY_TAPS)

/* The taps to return are chosen from this many readings, which are held whole until then. */
#define PREVIEW LESSER(MOST_VALUES / BSCTL_GOLAY_TAPS, 8)

typedef struct {
    uint8_t reading;
    uint32_t width;   /* the complex values of one reading in the reply */
    uint32_t count;   /* the readings that were asked for */
    uint32_t taken;   /* the readings so far */
    uint32_t preview; /* how many of them choose the taps; 0 if the taps are settled */
} round_state;

static int32_t values[2 * MOST_VALUES]; /* They wait here until their shared scale is known. */
static uint64_t energies[BSCTL_GOLAY_TAPS];
static uint8_t kept[AT_LEAST_ONE(BSCTL_MOST_TAPS)];
static uint32_t kept_count;

static bool has_taps(const round_state *round) {
    return BSCTL_MOST_TAPS && round->reading >= STRONGEST_TAPS;
}

/* Set `kept` to the taps with the most energy, in rising order. The earlier tap wins a tie. */
static void choose_taps(uint32_t count) {
    bool chosen[BSCTL_GOLAY_TAPS] = {false};
    for (uint32_t n = 0; n < count; n++) {
        uint32_t best = 0;
        while (chosen[best]) best++;
        for (uint32_t tap = best + 1; tap < BSCTL_GOLAY_TAPS; tap++) {
            if (energies[tap] > energies[best] && !chosen[tap]) best = tap;
        }
        chosen[best] = true;
    }
    kept_count = 0;
    for (uint32_t tap = 0; tap < BSCTL_GOLAY_TAPS; tap++) {
        if (chosen[tap]) kept[kept_count++] = (uint8_t)tap;
    }
}

static void store_kept(uint32_t reading, const int32_t *taps) {
    int32_t *target = values + 2 * reading * kept_count;
    for (uint32_t n = 0; n < kept_count; n++) {
        *target++ = taps[2 * kept[n]];
        *target++ = taps[2 * kept[n] + 1];
    }
}

static void store_taps(const round_state *round) {
    const int32_t *taps = find_taps();
    for (uint32_t tap = 0; tap < BSCTL_GOLAY_TAPS; tap++) {
        const int64_t real = taps[2 * tap], imag = taps[2 * tap + 1];
        energies[tap] += (uint64_t)(real * real + imag * imag);
    }
    if (round->taken >= round->preview) {
        store_kept(round->taken, taps);
        return;
    }
    memcpy(values + 2 * BSCTL_GOLAY_TAPS * round->taken, taps, 2 * BSCTL_GOLAY_TAPS * sizeof *taps);
    if (round->taken + 1 == round->preview) {
        choose_taps(round->width);
        for (uint32_t n = 0; n < round->preview; n++) {
            store_kept(n, values + 2 * BSCTL_GOLAY_TAPS * n);
        }
    }
}

/* Measure what is latched. */
static status take_reading(round_state *round) {
    int32_t *target = values + 2 * round->width * round->taken;
    if (capture()) return HARDWARE_FAULT;
    if (has_taps(round)) store_taps(round);
    else if (BSCTL_CORRELATION && round->reading == SUM) sum_taps(target);
    else for (uint32_t n = 0; n < 2 * BSCTL_SAMPLES; n++) target[n] = iq[n];
    round->taken++;
    return DONE;
}

/* Append the mean power of the dropped taps, and then the numbers of the kept ones. */
static void put_taps(const round_state *round) {
    const float unit = 4.0f * BSCTL_GOLAY_LENGTH * BSCTL_GOLAY_LENGTH;
    const uint32_t dropped = (BSCTL_GOLAY_TAPS - kept_count) * round->count;
    float energy = 0;
    for (uint32_t n = 0; n < kept_count; n++) energies[kept[n]] = 0;
    for (uint32_t tap = 0; tap < BSCTL_GOLAY_TAPS; tap++) energy += (float)energies[tap];
    if (dropped) put_float(energy / (unit * (float)dropped));
    else put(NOT_A_NUMBER, 4);
    for (uint32_t n = 0; n < kept_count; n++) put(kept[n], 1);
}

/* Append the shared exponent, and then each part in 16 bits, rounded to the nearest. */
static void put_values(const round_state *round) {
    const uint32_t parts = 2 * round->width * round->count;
    uint32_t largest = 0, shift = 0;
    for (uint32_t n = 0; n < parts; n++) {
        if (magnitude(values[n]) > largest) largest = magnitude(values[n]);
    }
    while ((largest + ((uint32_t)1 << shift >> 1)) >> shift > INT16_MAX) shift++;
    put(round->reading == SAMPLES ? shift : shift - (GOLAY_STEPS + 1), 1);
    for (uint32_t n = 0; n < parts; n++) {
        const uint32_t size = (magnitude(values[n]) + ((uint32_t)1 << shift >> 1)) >> shift;
        put(values[n] < 0 ? 0 - size : size, 2);
    }
}

static uint32_t wave_bytes(uint8_t form) {
    return form & CURVED ? CURVED_WAVE_BYTES : FLAT_WAVE_BYTES;
}

/* Return the size of the beam whose first byte is `form`. */
static uint32_t beam_bytes(uint8_t form) {
    return 1 + (form == MATRIX ? MATRIX_BYTES : (form & WAVE_COUNT) * wave_bytes(form));
}

static status check_beam(const uint8_t *beam, uint32_t room) {
    const uint32_t waves = *beam & WAVE_COUNT;
    uint32_t amplitudes = 0;
    if (*beam > MATRIX || *beam == CURVED || beam_bytes(*beam) > room) return MALFORMED;
    if (waves > BSCTL_MOST_WAVES) return UNSUPPORTED;
    for (uint32_t n = 0; n < waves; n++) amplitudes += beam[1 + n * wave_bytes(*beam)];
    return amplitudes <= 255 ? DONE : MALFORMED;
}

static status latch_beam(const uint8_t *beam) {
    if (*beam == MATRIX) return latch_matrix(beam + 1);
    if (*beam == AS_LATCHED || !BSCTL_MOST_WAVES) return DONE;
    return latch_waves(beam + 1, *beam & WAVE_COUNT, *beam & CURVED);
}

/* Fill in `round`, and check all of the request, so that a refused one latches nothing. */
static status check_round(round_state *round, const uint8_t *in, uint32_t size) {
    const uint32_t probes = get(in + 10, 2), taps = in[13];
    uint32_t others = 1 + (size > ROUND_BYTES ? 8 : 0); /* the reply's bytes besides its values */
    status result;
    round->reading = in[12] & READING_MASK;
    if (round->reading > SAME_TAPS) return UNSUPPORTED;
    if (round->reading == SUM && !BSCTL_CORRELATION) return UNSUPPORTED;
    round->width = round->reading == SAMPLES ? BSCTL_SAMPLES : 1;
    if (round->reading >= STRONGEST_TAPS) {
        if (!BSCTL_MOST_TAPS || taps > BSCTL_MOST_TAPS) return UNSUPPORTED;
        if (!taps || taps > BSCTL_GOLAY_TAPS) return MALFORMED;
        if (round->reading == SAME_TAPS && taps != kept_count) return MALFORMED;
        round->width = taps;
        others += 4 + taps;
    }
    round->count = probes;
    for (uint32_t at = ROUND_BYTES; at < size; at += beam_bytes(in[at]), round->count++) {
        if ((result = check_beam(in + at, size - at))) return result;
    }
    if (!round->count) return MALFORMED;
    if (others + 4 * round->width * round->count > BSCTL_MOST_PAYLOAD) return MALFORMED;
    if (round->reading == STRONGEST_TAPS) round->preview = LESSER(round->count, PREVIEW);
    return probes ? check_probes(get(in + 4, 4), get(in + 8, 2), probes) : DONE;
}

static status run_round(const uint8_t *in, uint32_t size) {
    const uint32_t first = get(in + 8, 2), probes = get(in + 10, 2);
    uint32_t checksum = 0;
    round_state round = {0};
    status result = check_round(&round, in, size);
    if (result) return result;
    if (has_taps(&round)) memset(energies, 0, sizeof energies);
    for (uint32_t probe = first; probe < first + probes; probe++) {
        if (latch_probe(probe) || take_reading(&round)) return HARDWARE_FAULT;
    }
    for (uint32_t at = ROUND_BYTES; at < size; at += beam_bytes(in[at])) {
        if (latch_beam(in + at) || take_reading(&round)) return HARDWARE_FAULT;
        checksum = crc32(checksum, codes.bytes, BSCTL_ELEMENTS);
    }
    if (size > ROUND_BYTES) {
        put(checksum, 4);
        put(NOT_A_NUMBER, 4); /* Only an emulator knows the beam's loss. */
    }
    if (has_taps(&round)) put_taps(&round);
    put_values(&round);
    return DONE;
}

/* Version 1 measures with PROBE and MEASURE, and has a float or a scale in every reading. */

static status check_old_readings(uint32_t count, uint8_t correlate) {
    const uint32_t size = correlate ? 8 : 4 + 4 * BSCTL_SAMPLES;
    if (correlate && !BSCTL_CORRELATION) return UNSUPPORTED;
    return reply_size - HEADER + count * size <= BSCTL_MOST_PAYLOAD ? DONE : MALFORMED;
}

static status put_old_reading(uint8_t correlate) {
    if (capture()) return HARDWARE_FAULT;
    if (BSCTL_CORRELATION && correlate) {
        int32_t parts[2];
        sum_taps(parts);
        put_float((float)parts[0] / (2 * BSCTL_GOLAY_LENGTH));
        put_float((float)parts[1] / (2 * BSCTL_GOLAY_LENGTH));
    } else {
        put_float(1);
        for (uint32_t n = 0; n < 2 * BSCTL_SAMPLES; n++) put((uint16_t)iq[n], 2);
    }
    return DONE;
}

static status probe(uint32_t crc, uint32_t first, uint32_t count, uint8_t correlate) {
    status result = check_old_readings(count, correlate);
    if (!result) result = check_probes(crc, first, count);
    for (uint32_t n = first; n < first + count && !result; n++) {
        result = latch_probe(n);
        if (!result) result = put_old_reading(correlate);
    }
    return result;
}

static status measure(uint8_t correlate) {
    put(NOT_A_NUMBER, 4);
    status result = check_old_readings(1, correlate);
    return result ? result : put_old_reading(correlate);
}
