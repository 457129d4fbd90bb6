/* Frames, the handshake and the watchdog. The parts are included rather than linked, so that the
 * compiler can drop the code and the memory of each ability that is switched off. */
#include "bsctl.h"

#include <string.h>

#include "bsctl_bytes.h"
#include "bsctl_array.h"
#include "bsctl_waves.h"
#include "bsctl_sounding.h"
#include "bsctl_round.h"

enum { HELLO = 1, WRITE, SWAP, PROBE, APPLY, MEASURE, READ, SAFE, ROUND, WATCHDOG };
enum { REPLY = 0x80, REFUSED = 0xFF };

/* A configuration that cannot work stops the compiler at the line that names the reason. */
#define REQUIRE(reason, condition) typedef char reason[(condition) ? 1 : -1]
REQUIRE(payload_holds_a_matrix, BSCTL_MOST_PAYLOAD >= ROUND_BYTES + 1 + MATRIX_BYTES);
REQUIRE(payload_is_128_to_65535, BSCTL_MOST_PAYLOAD >= 128 && BSCTL_MOST_PAYLOAD < 65536);
REQUIRE(bits_are_1_to_8, BSCTL_BITS >= 1 && BSCTL_BITS <= 8);
REQUIRE(at_most_65536_elements, BSCTL_ELEMENTS <= 65536);
REQUIRE(at_most_63_waves, BSCTL_MOST_WAVES <= 63);
REQUIRE(at_most_256_taps, BSCTL_GOLAY_TAPS <= 256 && BSCTL_MOST_TAPS < 256);
REQUIRE(taps_need_correlation, BSCTL_CORRELATION || !BSCTL_MOST_TAPS);
REQUIRE(floats_have_32_bits, sizeof(float) == 4);

static uint8_t request[HEADER + BSCTL_MOST_PAYLOAD + CRC];
static uint32_t request_size, answered_crc;
static uint8_t block_left; /* of the COBS block that is arriving */
static bool zero_is_due, too_long, greeted;

static struct {
    uint32_t limit_ms; /* The host sets it, and 0 is off. */
    uint32_t heard_ms;
    bool has_clock, was_fed, has_tripped;
} watchdog;

/* Requests */

static status hello(uint8_t host_version) {
    const bool is_old = BSCTL_VERSION_1 && host_version < 2;
    const char *identity = bsctl_hw_identity();
    uint32_t abilities = (BSCTL_MOST_SHIFTS ? 1 : 0) | (BSCTL_CORRELATION ? 2 : 0);
    if (BSCTL_RECEIVER) abilities |= 4;
    if (!is_old) abilities |= (watchdog.has_clock ? 8 : 0) | (HAS_SPARE_TRIMS ? 16 : 0);
    greeted = true;
    if (watchdog.limit_ms) be_safe(); /* No watchdog will guard the last host's beam from now on. */
    watchdog.limit_ms = 0;
    watchdog.has_tripped = false;
    put(is_old ? 1 : 2, 1);
    put(BSCTL_ROWS, 2);
    put(BSCTL_COLUMNS, 2);
    put(BSCTL_BITS, 1);
    put(abilities, 1);
    put(BSCTL_BEAM_MEMORY, 2);
    put(BSCTL_MOST_SHIFTS, 2);
    put(BSCTL_MOST_PAYLOAD, 2);
    put(BSCTL_GOLAY_LENGTH, 2);
    put(BSCTL_GOLAY_TAPS, 2);
    put_float(0); /* The noise variance is not known. */
    if (!is_old) {
        put(BSCTL_MOST_WAVES, 1);
        put(BSCTL_MOST_TAPS, 1);
    }
    for (int n = 0; n < 64 && identity[n]; n++) put((uint8_t)identity[n], 1);
    return DONE;
}

static status act(uint8_t kind, const uint8_t *in, uint32_t size) {
    const bool old_readings = BSCTL_VERSION_1 && BSCTL_RECEIVER;
    if (kind != HELLO && kind != SAFE) {
        if (!greeted) return RESTARTED;
        if (watchdog.has_tripped) { /* The host must learn that its beam is gone. */
            watchdog.has_tripped = false;
            return WATCHDOG_TRIPPED;
        }
    }
    switch (kind) {
    case HELLO:
        return size >= 1 ? hello(in[0]) : MALFORMED;
    case WRITE:
        return size >= 5 ? write_area(in[0], get(in + 1, 4), in + 5, size - 5) : MALFORMED;
    case SWAP:
        if (size != 8 && size != 12) return MALFORMED;
        return swap(get(in, 4), get(in + 4, 4), size == 12 ? in + 8 : NULL);
    case PROBE:
        if (!old_readings) return UNSUPPORTED;
        if (size != 13) return MALFORMED;
        return probe(get(in + 4, 4), get(in + 8, 2), get(in + 10, 2), in[12]);
    case APPLY:
        return size == MATRIX_BYTES ? latch_matrix(in) : MALFORMED;
    case MEASURE:
        if (!old_readings) return UNSUPPORTED;
        return size == 5 ? measure(in[4]) : MALFORMED;
    case READ:
        return put_codes();
    case SAFE:
        watchdog.limit_ms = 0;
        return be_safe();
    case ROUND:
        if (!BSCTL_RECEIVER) return UNSUPPORTED;
        return size >= ROUND_BYTES ? run_round(in, size) : MALFORMED;
    case WATCHDOG:
        if (!watchdog.has_clock) return UNSUPPORTED;
        if (size != 4) return MALFORMED;
        watchdog.limit_ms = get(in, 4);
        return DONE;
    default:
        return UNSUPPORTED;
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
    const uint32_t size = request_size - CRC, crc = get(request + size, CRC);
    if (crc != crc32(0, request, size) || request[2] & REPLY) return;
    watchdog.was_fed = true;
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
        put(crc32(0, reply, reply_size), CRC);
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

void bsctl_poll(uint32_t now_ms) {
    if (!BSCTL_WATCHDOG) return;
    watchdog.has_clock = true;
    if (watchdog.was_fed) { /* Counting from here leaves out the time spent on the request. */
        watchdog.was_fed = false;
        watchdog.heard_ms = now_ms;
    }
    if (!watchdog.limit_ms || watchdog.has_tripped) return;
    if (now_ms - watchdog.heard_ms > watchdog.limit_ms) {
        watchdog.has_tripped = true;
        reply_size = 0; /* The last reply may say that a beam is latched, so it is not repeated. */
        be_safe();
    }
}

void bsctl_init(void) {
    greeted = has_codebook = false;
    reply_size = watchdog.limit_ms = 0;
    make_crc_table();
    if (BSCTL_RECEIVER) make_frame();
    if (BSCTL_RECEIVER && BSCTL_MOST_WAVES) make_phasors();
    if (HAS_TABLE) reset_table();
    be_safe();
}
