/* Describe your device here, or with -D. The defaults match the profile serial-32x32-mcu.
 * Setting an ability to 0 leaves out its code and its memory; the host then does without it. */
#ifndef BSCTL_CONFIG_H
#define BSCTL_CONFIG_H

#ifndef BSCTL_ROWS
#define BSCTL_ROWS 32
#endif
#ifndef BSCTL_COLUMNS
#define BSCTL_COLUMNS 32
#endif
#ifndef BSCTL_BITS
#define BSCTL_BITS 6
#endif
#ifndef BSCTL_BEAM_MEMORY /* matrices in each of the two codebook slots */
#define BSCTL_BEAM_MEMORY 2
#endif
#ifndef BSCTL_MOST_SHIFTS /* shifts in a codebook; the profile's ability `shifts` */
#define BSCTL_MOST_SHIFTS 128
#endif
#ifndef BSCTL_RECEIVER /* 0 for an array that is paired with another receiver */
#define BSCTL_RECEIVER 1
#endif
#ifndef BSCTL_CORRELATION /* the profile's ability `correlation`; without it, samples are sent */
#define BSCTL_CORRELATION BSCTL_RECEIVER
#endif
#ifndef BSCTL_GOLAY_LENGTH /* 32, 64 or 128 */
#define BSCTL_GOLAY_LENGTH 128
#endif
#ifndef BSCTL_GOLAY_TAPS
#define BSCTL_GOLAY_TAPS 64
#endif
#ifndef BSCTL_MOST_TAPS /* how many taps of a reading can be returned; with 0, only their sum */
#define BSCTL_MOST_TAPS (BSCTL_CORRELATION ? 16 : 0)
#endif
#ifndef BSCTL_MOST_WAVES /* how many waves a beam can be built from, up to 63 */
#define BSCTL_MOST_WAVES (BSCTL_RECEIVER ? 16 : 0)
#endif
#ifndef BSCTL_SPARE_TRIMS /* take new trims while the old ones stay in use */
#define BSCTL_SPARE_TRIMS 1
#endif
#ifndef BSCTL_WATCHDOG /* go to the safe state when the host falls silent; see bsctl_poll */
#define BSCTL_WATCHDOG 1
#endif
#ifndef BSCTL_VERSION_1 /* also serve hosts that speak only version 1 of the protocol */
#define BSCTL_VERSION_1 1
#endif
#ifndef BSCTL_MOST_PAYLOAD /* must hold a packed matrix, or one probe's samples, plus 15 bytes */
#define BSCTL_MOST_PAYLOAD 2048
#endif

#endif
