version: 1
name: serial-32x32
description: A 6-bit array on bsctl's serial protocol that shifts and correlates as fast as an FPGA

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
  # Probing needs its budget only with taps, and applying only for a beam that goes as a matrix.
  budgets_ms: {load: 3, probe: 11, decide: 1, apply: 11.5}

simulation:
  impairments:   # an example of what is left after a factory's calibration
    phase_error_deg: 10
    gain_error_db: 0.5
