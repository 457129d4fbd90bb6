version: 1
name: serial-32x32-mcu
description: The array of serial-32x32, with the reference firmware on a 168 MHz Cortex-M4

array:
  driver: serial
  shape: [32, 32]
  bits: 6
  carrier_hz: 28e9
  pitch_mm: [5.353, 5.353]
  wiring: {tile: [8, 8]}
  settle_us: 87   # 77 to latch 6,144 bits over four SPI lines at 20 MHz, and 10 to settle
  options:
    baud: 921600
    abilities: [shifts, correlation]
    beam_memory: 2   # matrices in each of the two codebook slots
    cpu_mhz: 168     # shifting, correlating and building beams take this core's time

receiver:
  driver: serial
  feedback: coherent
  golay: {length: 128, taps: 64, chip_rate_hz: 100e6}

loop:
  period_ms: 25
  budgets_ms: {load: 1.7, probe: 18, decide: 2, apply: 3.3}

# Its emulated elements are perfect, so that what the wire costs shows against sim-32x32.
