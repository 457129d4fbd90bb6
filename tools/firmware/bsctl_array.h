/* A part of bsctl.c: the codebook slots, the element table, and latching codes. */

enum { SPARE_SLOT, ELEMENT_TABLE, SPARE_TRIMS }; /* the areas that WRITE can fill */

#define MATRIX_BYTES ((BSCTL_ELEMENTS * BSCTL_BITS + 7) / 8)
#define SLOT_BYTES(matrices, shifts) (4 + 4 * (uint32_t)(shifts) + (matrices) * MATRIX_BYTES)
#define CODE_MASK ((1u << BSCTL_BITS) - 1)
#define HAS_TABLE (BSCTL_MOST_SHIFTS || BSCTL_MOST_WAVES)
#define HAS_SPARE_TRIMS (BSCTL_SPARE_TRIMS && HAS_TABLE)

/* One byte for each position on the wire, which can also be worked on four at a time. */
typedef union {
    uint8_t bytes[BSCTL_ELEMENTS];
    uint32_t words[(BSCTL_ELEMENTS + 3) / 4];
} wired;

static uint8_t slots[2][SLOT_BYTES(BSCTL_BEAM_MEMORY, BSCTL_MOST_SHIFTS)];
static uint8_t running; /* The other slot is the spare. */
static bool has_codebook;
static uint32_t codebook_crc;

static wired codes, trims;
static uint16_t element_at[BSCTL_ELEMENTS]; /* for each position on the wire */
static bool table_is_checked;
static uint8_t spare_trims[MATRIX_BYTES];

static uint8_t by_rows[BSCTL_ELEMENTS]; /* the next codes, before wiring and trims */

/* A stored matrix, unpacked once for all its shifts. Each row is there twice, so that a row under
 * any shift is one piece. */
static uint8_t base[BSCTL_ROWS][2 * BSCTL_COLUMNS];
static const uint8_t *base_source;

static uint8_t code_at(const uint8_t *matrix, uint32_t index) {
    const uint32_t first = index * BSCTL_BITS, last = first + BSCTL_BITS - 1;
    const uint32_t pair = (uint32_t)matrix[first / 8] << 8 | matrix[last / 8];
    return (uint8_t)(pair >> (16 - BSCTL_BITS - first % 8) & CODE_MASK);
}

/* Eight codes fill whole bytes, so within such a group every shift is a constant. */
static void unpack(uint8_t *unpacked, const uint8_t *matrix) {
    for (uint32_t left = BSCTL_ELEMENTS / 8; left; left--, unpacked += 8, matrix += BSCTL_BITS) {
        uint8_t group[BSCTL_BITS];
        memcpy(group, matrix, BSCTL_BITS);
        UNROLLED
        for (uint32_t n = 0; n < 8; n++) unpacked[n] = code_at(group, n);
    }
    for (uint32_t n = 0; n != BSCTL_ELEMENTS % 8; n++) unpacked[n] = code_at(matrix, n);
}

static status latch(void) { return bsctl_hw_latch(codes.bytes) ? DONE : HARDWARE_FAULT; }

static status latch_matrix(const uint8_t *matrix) {
    unpack(codes.bytes, matrix);
    return latch();
}

/* Put `by_rows` in wiring order, add the trims, and latch the result. */
static status latch_by_rows(void) {
    const uint32_t top_bits = 0x80808080u;
    /* GCC would address by_rows from a nearby variable, which costs an addition an element. */
    const uint8_t *volatile hidden = by_rows;
    const uint8_t *source = hidden;
    if (!table_is_checked) { /* WRITE may split an entry, so it cannot check one itself. */
        for (uint32_t n = 0; n < BSCTL_ELEMENTS; n++) element_at[n] %= BSCTL_ELEMENTS;
        table_is_checked = true;
    }
    UNROLLED
    for (uint32_t n = 0; n < BSCTL_ELEMENTS; n++) codes.bytes[n] = source[element_at[n]];
    UNROLLED
    for (uint32_t n = 0; n < (BSCTL_ELEMENTS + 3) / 4; n++) {
        const uint32_t four = codes.words[n], added = trims.words[n];
        /* Only codes of 8 bits could carry into their neighbours. */
        codes.words[n] = BSCTL_BITS < 8
            ? (four + added) & CODE_MASK * 0x01010101u
            : ((four & ~top_bits) + (added & ~top_bits)) ^ ((four ^ added) & top_bits);
    }
    return latch();
}

static void unpack_base(const uint8_t *matrix) {
    unpack(by_rows, matrix);
    for (uint32_t row = 0; row < BSCTL_ROWS; row++) {
        memcpy(base[row], by_rows + row * BSCTL_COLUMNS, BSCTL_COLUMNS);
        memcpy(base[row] + BSCTL_COLUMNS, by_rows + row * BSCTL_COLUMNS, BSCTL_COLUMNS);
    }
    base_source = matrix;
}

static status latch_shifted(const uint8_t *matrix, const uint8_t *shift) {
    const uint32_t down = get(shift, 2) % BSCTL_ROWS, right = get(shift + 2, 2) % BSCTL_COLUMNS;
    if (base_source != matrix) unpack_base(matrix);
    for (uint32_t row = 0; row < BSCTL_ROWS; row++) {
        const uint8_t *source = base[(row + BSCTL_ROWS - down) % BSCTL_ROWS];
        memcpy(by_rows + row * BSCTL_COLUMNS, source + BSCTL_COLUMNS - right, BSCTL_COLUMNS);
    }
    return latch_by_rows();
}

/* Say whether the running codebook is the one with this CRC, and has these probes. */
static status check_probes(uint32_t crc, uint32_t first, uint32_t count) {
    const uint32_t matrices = get(slots[running], 2), shifts = get(slots[running] + 2, 2);
    if (!has_codebook || crc != codebook_crc) return WRONG_CODEBOOK;
    return count && first + count <= matrices * AT_LEAST_ONE(shifts) ? DONE : MALFORMED;
}

static status latch_probe(uint32_t probe) {
    const uint8_t *slot = slots[running];
    const uint32_t shifts = get(slot + 2, 2);
    if (!BSCTL_MOST_SHIFTS || !shifts) return latch_matrix(slot + SLOT_BYTES(probe, 0));
    const uint8_t *shift = slot + 4 + 4 * (probe % shifts);
    return latch_shifted(slot + SLOT_BYTES(probe / shifts, shifts), shift);
}

static status be_safe(void) {
    memset(&codes, 0, sizeof codes);
    status latched = latch();
    bsctl_hw_safe();
    return latched;
}

/* An entry of the table is three bytes: the element, low byte first, and the trim. */
static void write_table(uint32_t offset, const uint8_t *bytes, uint32_t size) {
    table_is_checked = false;
    for (; size--; offset++, bytes++) {
        uint16_t *element = &element_at[offset / 3];
        if (offset % 3 == 0) *element = (uint16_t)((*element & 0xFF00u) | *bytes);
        else if (offset % 3 == 1) *element = (uint16_t)((*element & 0xFFu) | (uint32_t)*bytes << 8);
        else trims.bytes[offset / 3] = *bytes & CODE_MASK;
    }
}

static status write_area(uint8_t area, uint32_t offset, const uint8_t *bytes, uint32_t size) {
    uint32_t room;
    if (area == SPARE_SLOT) room = sizeof slots[0];
    else if (area == ELEMENT_TABLE && HAS_TABLE) room = 3 * BSCTL_ELEMENTS;
    else if (area == SPARE_TRIMS && HAS_SPARE_TRIMS) room = MATRIX_BYTES;
    else return UNSUPPORTED;
    if (offset > room || size > room - offset) return MALFORMED;
    if (area == SPARE_SLOT) memcpy(slots[!running] + offset, bytes, size);
    if (area == ELEMENT_TABLE && HAS_TABLE) write_table(offset, bytes, size);
    if (area == SPARE_TRIMS && HAS_SPARE_TRIMS) memcpy(spare_trims + offset, bytes, size);
    return DONE;
}

/* Run the spare slot. If `trims_crc` is given, the spare trims take effect with it. */
static status swap(uint32_t length, uint32_t crc, const uint8_t *trims_crc) {
    const uint8_t *spare = slots[!running];
    const uint32_t matrices = get(spare, 2), shifts = get(spare + 2, 2);
    if (trims_crc) {
        if (!HAS_SPARE_TRIMS) return UNSUPPORTED;
        if (crc32(0, spare_trims, MATRIX_BYTES) != get(trims_crc, 4)) return WRONG_CODEBOOK;
    }
    if (length > sizeof slots[0] || crc32(0, spare, length) != crc) return WRONG_CODEBOOK;
    if (!matrices || matrices > BSCTL_BEAM_MEMORY || shifts > BSCTL_MOST_SHIFTS) return MALFORMED;
    if (length != SLOT_BYTES(matrices, shifts)) return MALFORMED;
    if (trims_crc) unpack(trims.bytes, spare_trims);
    running = !running;
    has_codebook = true;
    codebook_crc = crc;
    base_source = NULL;
    return DONE;
}

static status put_codes(void) {
    uint32_t window = 0, bits = 0;
    for (uint32_t n = 0; n < BSCTL_ELEMENTS; n++) {
        window = window << BSCTL_BITS | codes.bytes[n];
        bits += BSCTL_BITS;
        if (bits >= 8) put(window >> (bits -= 8), 1);
    }
    if (bits) put(window << (8 - bits), 1);
    return DONE;
}

/* Until the host sends a table, the wire runs row by row and nothing is trimmed. */
static void reset_table(void) {
    for (uint32_t n = 0; n < BSCTL_ELEMENTS; n++) element_at[n] = (uint16_t)n;
    memset(&trims, 0, sizeof trims);
}
