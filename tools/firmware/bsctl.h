/* The device's side of bsctl's serial protocol, versions 1 and 2. It is C99 and uses no heap.
 * Compile bsctl.c, which includes the other bsctl_*.h files, together with your port. */
#ifndef BSCTL_H
#define BSCTL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "bsctl_config.h"

#define BSCTL_ELEMENTS ((uint32_t)BSCTL_ROWS * BSCTL_COLUMNS)
#define BSCTL_SAMPLES (2 * (BSCTL_GOLAY_LENGTH + BSCTL_GOLAY_TAPS))

/* Call once at power-up. It puts the array in its safe state. */
void bsctl_init(void);

/* Call with each byte that arrives, from the main loop: a request is answered before it returns. */
void bsctl_receive(uint8_t byte);

/* Call from the main loop, whether or not a byte has arrived, with a clock that counts milliseconds
 * and may wrap around. This runs the watchdog; a port that never calls it has none. */
void bsctl_poll(uint32_t now_ms);

/* Your port provides these five functions. Returning false reports a hardware fault to the host. */

/* Send bytes to the host. */
void bsctl_hw_send(const uint8_t *bytes, size_t count);

/* Latch one code an element, in wiring order, and return once the array has settled. */
bool bsctl_hw_latch(const uint8_t codes[BSCTL_ELEMENTS]);

/* Have `chips` (each -1, 0 or 1) sent, and store what arrives as I, Q, I, Q..., one pair a chip.
 * The first arrival should lie about four samples in. Not called without BSCTL_RECEIVER. */
bool bsctl_hw_capture(const int8_t chips[BSCTL_SAMPLES], int16_t iq[2 * BSCTL_SAMPLES]);

/* Stop radiating, or do whatever else is safe. All codes have just been set to 0. */
void bsctl_hw_safe(void);

/* Return text that tells this device from others of its kind. Up to 64 bytes are sent. */
const char *bsctl_hw_identity(void);

#endif
