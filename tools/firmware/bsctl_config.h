/* Your device. These values must agree with its profile; the defaults are serial-32x32's. */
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
#ifndef BSCTL_MOST_SHIFTS /* 0 leaves out the ability, and 3 bytes of RAM an element */
#define BSCTL_MOST_SHIFTS 128
#endif
#ifndef BSCTL_RECEIVER /* 0 for an array that is paired with another receiver */
#define BSCTL_RECEIVER 1
#endif
#ifndef BSCTL_CORRELATION
#define BSCTL_CORRELATION BSCTL_RECEIVER
#endif
#ifndef BSCTL_GOLAY_LENGTH /* 32, 64 or 128 */
#define BSCTL_GOLAY_LENGTH 128
#endif
#ifndef BSCTL_GOLAY_TAPS
#define BSCTL_GOLAY_TAPS 64
#endif
#ifndef BSCTL_MOST_PAYLOAD /* must hold a packed matrix, and one probe's samples plus 8 bytes */
#define BSCTL_MOST_PAYLOAD 2048
#endif

#endif
