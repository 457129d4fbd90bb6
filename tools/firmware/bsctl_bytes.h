/* A part of bsctl.c: reading requests, writing replies, and checksums. */

typedef enum {
    DONE,
    RESTARTED,
    UNSUPPORTED,
    MALFORMED,
    WRONG_CODEBOOK,
    HARDWARE_FAULT,
    WATCHDOG_TRIPPED
} status;

#define HEADER 3u /* the sequence number and the kind */
#define CRC 4u
#define NOT_A_NUMBER 0x7FC00000u
#define AT_LEAST_ONE(size) ((size) > 0 ? (size) : 1) /* C has no empty arrays. */

/* On a small core, counting and branching take half the time of a short loop. */
#if defined(__GNUC__) && (__GNUC__ >= 8 || defined(__clang__)) && !defined(__OPTIMIZE_SIZE__) && \
    !defined(__SANITIZE_ADDRESS__)
#define UNROLLED _Pragma("GCC unroll 8")
#else
#define UNROLLED
#endif

static uint8_t reply[HEADER + BSCTL_MOST_PAYLOAD + CRC];
static uint32_t reply_size, crc_table[256];

/* Return the little-endian number of `size` bytes. */
static uint32_t get(const uint8_t *bytes, unsigned size) {
    uint32_t value = 0;
    while (size--) value = value << 8 | bytes[size];
    return value;
}

/* Append a little-endian number of `size` bytes to the reply. */
static void put(uint32_t value, unsigned size) {
    for (; size--; value >>= 8) reply[reply_size++] = (uint8_t)value;
}

static void put_float(float value) {
    uint32_t bits;
    memcpy(&bits, &value, 4);
    put(bits, 4);
}

static uint32_t magnitude(int32_t value) {
    return value < 0 ? 0 - (uint32_t)value : (uint32_t)value;
}

static void make_crc_table(void) {
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
        crc_table[byte] = crc;
    }
}

/* Continue zlib's CRC-32 from `crc`, which is 0 at the start. */
static uint32_t crc32(uint32_t crc, const uint8_t *bytes, uint32_t size) {
    crc = ~crc;
    UNROLLED
    for (uint32_t n = 0; n < size; n++) crc = crc >> 8 ^ crc_table[(crc ^ bytes[n]) & 0xFF];
    return ~crc;
}
