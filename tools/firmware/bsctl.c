#include "bsctl.h"

#include <string.h>

enum { HELLO = 1, WRITE, SWAP, PROBE, APPLY, MEASURE, READ, SAFE, REPLY = 0x80, REFUSED = 0xFF };
typedef enum { DONE, RESTARTED, UNSUPPORTED, MALFORMED, WRONG_CODEBOOK, HARDWARE_FAULT } status;

#define HEADER 3u /* the sequence number and the kind */
#define CRC 4u
#define MATRIX_BYTES ((BSCTL_ELEMENTS * BSCTL_BITS + 7) / 8)
#define SLOT_BYTES(matrices, shifts) (4 + 4 * (uint32_t)(shifts) + (matrices) * MATRIX_BYTES)
#define TABLE_BYTES (BSCTL_MOST_SHIFTS ? 3 * BSCTL_ELEMENTS : 1)
#define CODE_MASK ((1u << BSCTL_BITS) - 1)
#define NOT_A_NUMBER 0x7FC00000u

typedef char payload_holds_a_matrix[BSCTL_MOST_PAYLOAD >= MATRIX_BYTES ? 1 : -1];
typedef char payload_holds_hello[BSCTL_MOST_PAYLOAD >= 128 && BSCTL_MOST_PAYLOAD < 65536 ? 1 : -1];
typedef char floats_have_32_bits[sizeof(float) == 4 ? 1 : -1];

static uint8_t request[HEADER + BSCTL_MOST_PAYLOAD + CRC], reply[HEADER + BSCTL_MOST_PAYLOAD + CRC];
static uint32_t request_size, reply_size, answered_crc;
static uint8_t block_left; /* of the COBS block that is arriving */
static bool zero_is_due, too_long, greeted;

static uint8_t slots[2][SLOT_BYTES(BSCTL_BEAM_MEMORY, BSCTL_MOST_SHIFTS)], table[TABLE_BYTES];
static uint8_t running; /* the other slot is the spare */
static bool has_codebook;
static uint32_t codebook_crc;

static uint8_t codes[BSCTL_ELEMENTS];
static int8_t chips[BSCTL_SAMPLES];
static int16_t iq[2 * BSCTL_SAMPLES], tap_sums[BSCTL_SAMPLES];

/* Bytes */

static uint32_t get(const uint8_t *bytes, unsigned size) {
    uint32_t value = 0;
    while (size--) value = value << 8 | bytes[size];
    return value;
}

static void put(uint32_t value, unsigned size) {
    for (; size--; value >>= 8) reply[reply_size++] = (uint8_t)value;
}

static void put_float(float value) {
    uint32_t bits;
    memcpy(&bits, &value, 4);
    put(bits, 4);
}

static uint32_t crc32(const uint8_t *bytes, uint32_t size) {
    uint32_t crc = 0xFFFFFFFFu;
    while (size--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

static uint8_t unpack(const uint8_t *matrix, uint32_t index) {
    uint32_t first = index * BSCTL_BITS, last = first + BSCTL_BITS - 1;
    unsigned pair = (unsigned)matrix[first / 8] << 8 | matrix[last / 8];
    return (uint8_t)(pair >> (16 - BSCTL_BITS - first % 8) & CODE_MASK);
}

/* Sounding */

static void make_frame(void) {
    static const uint8_t delays[3][7] = {{1, 4, 8, 2, 16}, {2, 1, 4, 8, 16, 32}, {1, 8, 2, 4, 16, 32, 64}};
    static const char *const signs[3] = {"-+-+-", "++--+-", "----+--"};
    const int length = BSCTL_GOLAY_LENGTH, pair = length / 64;
    int8_t a[BSCTL_GOLAY_LENGTH] = {1}, b[BSCTL_GOLAY_LENGTH] = {1};
    for (int step = 0; signs[pair][step]; step++) {
        for (int n = length - 1; n >= 0; n--) {
            int now = signs[pair][step] == '+' ? a[n] : -a[n];
            int delayed = n >= delays[pair][step] ? b[n - delays[pair][step]] : 0;
            a[n] = (int8_t)(now + delayed);
            b[n] = (int8_t)(now - delayed);
        }
    }
    for (int n = 0; n < length; n++) {
        chips[n] = a[length - 1 - n];
        chips[length + BSCTL_GOLAY_TAPS + n] = b[length - 1 - n];
    }
    /* Correlating at every tap and summing the taps is one product with these sums. */
    for (int n = 0; n < BSCTL_SAMPLES; n++) {
        int sum = 0;
        for (int tap = 0; tap < BSCTL_GOLAY_TAPS && tap <= n; tap++) sum += chips[n - tap];
        tap_sums[n] = (int16_t)sum;
    }
}

static status check_readings(uint32_t count, uint8_t correlate) {
    uint32_t size = correlate ? 8 : 4 + 4 * BSCTL_SAMPLES;
    if (!BSCTL_RECEIVER || (correlate && !BSCTL_CORRELATION)) return UNSUPPORTED;
    return reply_size - HEADER + count * size <= BSCTL_MOST_PAYLOAD ? DONE : MALFORMED;
}

static status put_reading(uint8_t correlate) {
    if (!bsctl_hw_capture(chips, iq)) return HARDWARE_FAULT;
    if (correlate) {
        for (int part = 0; part < 2; part++) {
            int64_t sum = 0;
            for (int n = 0; n < BSCTL_SAMPLES; n++) sum += (int32_t)tap_sums[n] * iq[2 * n + part];
            put_float((float)sum / (2 * BSCTL_GOLAY_LENGTH));
        }
    } else {
        put_float(1);
        for (int n = 0; n < 2 * BSCTL_SAMPLES; n++) put((uint16_t)iq[n], 2);
    }
    return DONE;
}

/* Matrices */

static status latch(void) { return bsctl_hw_latch(codes) ? DONE : HARDWARE_FAULT; }

static status latch_matrix(const uint8_t *matrix) {
    for (uint32_t position = 0; position < BSCTL_ELEMENTS; position++) {
        codes[position] = unpack(matrix, position);
    }
    return latch();
}

static status latch_shifted(const uint8_t *matrix, const uint8_t *shift) {
    uint32_t up = BSCTL_ROWS - get(shift, 2) % BSCTL_ROWS;
    uint32_t left = BSCTL_COLUMNS - get(shift + 2, 2) % BSCTL_COLUMNS;
    for (uint32_t position = 0; position != TABLE_BYTES / 3; position++) {
        uint32_t element = get(table + 3 * position, 2);
        uint32_t row = (element / BSCTL_COLUMNS + up) % BSCTL_ROWS;
        uint32_t column = (element + left) % BSCTL_COLUMNS;
        unsigned code = unpack(matrix, row * BSCTL_COLUMNS + column) + table[3 * position + 2];
        codes[position] = (uint8_t)(code & CODE_MASK);
    }
    return latch();
}

static status be_safe(void) {
    memset(codes, 0, sizeof codes);
    status latched = latch();
    bsctl_hw_safe();
    return latched;
}

/* Requests */

static status hello(void) {
    const char *identity = bsctl_hw_identity();
    greeted = true;
    put(1, 1);
    put(BSCTL_ROWS, 2);
    put(BSCTL_COLUMNS, 2);
    put(BSCTL_BITS, 1);
    put((BSCTL_MOST_SHIFTS ? 1 : 0) | (BSCTL_CORRELATION ? 2 : 0) | (BSCTL_RECEIVER ? 4 : 0), 1);
    put(BSCTL_BEAM_MEMORY, 2);
    put(BSCTL_MOST_SHIFTS, 2);
    put(BSCTL_MOST_PAYLOAD, 2);
    put(BSCTL_GOLAY_LENGTH, 2);
    put(BSCTL_GOLAY_TAPS, 2);
    put_float(0); /* the noise variance is not known */
    for (int n = 0; n < 64 && identity[n]; n++) put((uint8_t)identity[n], 1);
    return DONE;
}

static status write_area(uint8_t area, uint32_t offset, const uint8_t *bytes, uint32_t size) {
    uint32_t room = area ? sizeof table : sizeof slots[0];
    if (area > (BSCTL_MOST_SHIFTS ? 1 : 0)) return UNSUPPORTED;
    if (offset > room || size > room - offset) return MALFORMED;
    memcpy((area ? table : slots[!running]) + offset, bytes, size);
    return DONE;
}

static status swap(uint32_t length, uint32_t crc) {
    const uint8_t *spare = slots[!running];
    uint32_t matrices = get(spare, 2), shifts = get(spare + 2, 2);
    if (length > sizeof slots[0] || crc32(spare, length) != crc) return WRONG_CODEBOOK;
    if (!matrices || matrices > BSCTL_BEAM_MEMORY || shifts > BSCTL_MOST_SHIFTS) return MALFORMED;
    if (length != SLOT_BYTES(matrices, shifts)) return MALFORMED;
    running = !running;
    has_codebook = true;
    codebook_crc = crc;
    return DONE;
}

static status probe(uint32_t crc, uint32_t first, uint32_t count, uint8_t correlate) {
    const uint8_t *slot = slots[running];
    uint32_t shifts = get(slot + 2, 2), each = shifts ? shifts : 1;
    status result = check_readings(count, correlate);
    if (result) return result;
    if (!has_codebook || crc != codebook_crc) return WRONG_CODEBOOK;
    if (!count || first + count > get(slot, 2) * each) return MALFORMED;
    for (uint32_t n = first; n < first + count && !result; n++) {
        const uint8_t *matrix = slot + SLOT_BYTES(n / each, shifts);
        result = shifts ? latch_shifted(matrix, slot + 4 + 4 * (n % each)) : latch_matrix(matrix);
        if (!result) result = put_reading(correlate);
    }
    return result;
}

static status measure(uint8_t correlate) {
    put(NOT_A_NUMBER, 4); /* only an emulator knows the loss */
    status result = check_readings(1, correlate);
    return result ? result : put_reading(correlate);
}

static status read_codes(void) {
    memset(reply + reply_size, 0, MATRIX_BYTES);
    for (uint32_t bit = 0; bit < BSCTL_ELEMENTS * BSCTL_BITS; bit++) {
        unsigned set = codes[bit / BSCTL_BITS] >> (BSCTL_BITS - 1 - bit % BSCTL_BITS) & 1;
        reply[reply_size + bit / 8] |= (uint8_t)(set << (7 - bit % 8));
    }
    reply_size += MATRIX_BYTES;
    return DONE;
}

static status act(uint8_t kind, const uint8_t *in, uint32_t size) {
    if (!greeted && kind != HELLO && kind != SAFE) return RESTARTED;
    switch (kind) {
    case HELLO: return size >= 1 ? hello() : MALFORMED;
    case WRITE: return size >= 5 ? write_area(in[0], get(in + 1, 4), in + 5, size - 5) : MALFORMED;
    case SWAP: return size == 8 ? swap(get(in, 4), get(in + 4, 4)) : MALFORMED;
    case PROBE: return size == 13 ? probe(get(in + 4, 4), get(in + 8, 2), get(in + 10, 2), in[12]) : MALFORMED;
    case APPLY: return size == MATRIX_BYTES ? latch_matrix(in) : MALFORMED;
    case MEASURE: return size == 5 ? measure(in[4]) : MALFORMED;
    case READ: return read_codes();
    case SAFE: return be_safe();
    default: return UNSUPPORTED;
    }
}

/* Frames */

static void send_reply(void) {
    const uint8_t zero = 0;
    bsctl_hw_send(&zero, 1);
    for (uint32_t start = 0;;) {
        uint8_t run = 0;
        while (run < 254 && start + run < reply_size && reply[start + run]) run++;
        uint8_t code = (uint8_t)(run + 1);
        bsctl_hw_send(&code, 1);
        bsctl_hw_send(reply + start, run);
        if (start + run == reply_size) break;
        start += run < 254 ? code : run;
    }
    bsctl_hw_send(&zero, 1);
}

static void answer(void) {
    uint32_t size = request_size - CRC, crc = get(request + size, CRC);
    if (crc != crc32(request, size) || request[2] & REPLY) return;
    /* A request that comes again gets the same reply, and is not acted on again. */
    if (!reply_size || crc != answered_crc || memcmp(reply, request, 2)) {
        answered_crc = crc;
        reply_size = 0;
        put(get(request, 2), 2);
        put(request[2] | REPLY, 1);
        status result = act(request[2], request + HEADER, size - HEADER);
        if (result) {
            reply_size = 2;
            put(REFUSED, 1);
            put(result, 1);
        }
        put(crc32(reply, reply_size), CRC);
    }
    send_reply();
}

static void keep(uint8_t byte) {
    if (request_size < sizeof request) request[request_size++] = byte;
    else too_long = true;
}

void bsctl_receive(uint8_t byte) {
    if (!byte) {
        if (!too_long && !block_left && request_size >= HEADER + CRC) answer();
        request_size = block_left = 0;
        too_long = zero_is_due = false;
    } else if (block_left) {
        keep(byte);
        block_left--;
    } else {
        if (zero_is_due) keep(0);
        block_left = (uint8_t)(byte - 1);
        zero_is_due = byte != 0xFF;
    }
}

void bsctl_init(void) {
    make_frame();
    for (uint32_t position = 0; position != TABLE_BYTES / 3; position++) {
        table[3 * position] = (uint8_t)position;
        table[3 * position + 1] = (uint8_t)(position >> 8);
    }
    be_safe();
}
