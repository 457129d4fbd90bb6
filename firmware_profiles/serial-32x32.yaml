version: 1
name: serial-32x32
description: A 6-bit array on bsctl's serial protocol that shifts and correlates by itself

array:
  driver: serial
  shape: [32, 32]
  bits: 6
  carrier_hz: 28e9
  pitch_mm: [5.353, 5.353]
  wiring: {tile: [8, 8]}
  settle_us: 10
  options:
    baud: 921600
    abilities: [shifts, correlation]
    beam_memory: 2   # matrices in each of the two codebook slots

receiver:
  driver: serial
  feedback: coherent
  golay: {length: 128, taps: 64, chip_rate_hz: 100e6}

loop:
  period_ms: 20
  budgets_ms: {load: 3, probe: 4.5, decide: 1, apply: 11.5}
