# make desktop      builds the example for this computer.
# make cortex_m.elf builds the example for a Cortex-M4, with arm-none-eabi-gcc.
# make qemu         runs that in QEMU, which prints the port to give to bsctl.
# Options go in CONFIG, as in: make desktop CONFIG="-DBSCTL_BITS=4"

CFLAGS = -std=c99 -pedantic -Wall -Wextra -O2
CORE = -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
FIRMWARE = bsctl.c $(wildcard *.h)

desktop: desktop.c $(FIRMWARE)
	$(CC) $(CFLAGS) $(CONFIG) bsctl.c desktop.c -lm -o $@

cortex_m.elf: cortex_m.c cortex_m.ld $(FIRMWARE)
	arm-none-eabi-gcc $(CFLAGS) $(CONFIG) $(CORE) -nostartfiles -T cortex_m.ld \
		bsctl.c cortex_m.c -lm -o $@

qemu: cortex_m.elf
	qemu-system-arm -M mps2-an386 -display none -monitor none -serial pty -kernel $<

.PHONY: qemu
