version: 1
name: serial-32x32-2bit
description: A 2-bit array on bsctl's serial protocol that only stores matrices and returns samples

array:
  driver: serial
  shape: [32, 32]
  bits: 2
  carrier_hz: 28e9
  pitch_mm: [5.353, 5.353]
  states:   # an example: put your own measurements here
    phase_deg: [0, 84, 177, 275]
    gain_db: [0, -0.6, -1.1, -0.4]
  wiring: {order: columns, serpentine: true}
  settle_us: 50
  options:
    baud: 921600
    abilities: []
    beam_memory: 32

receiver:
  driver: serial
  feedback: coherent
  golay: {length: 32, taps: 16, chip_rate_hz: 20e6}

loop:
  period_ms: 200
  budgets_ms: {load: 40, probe: 140, decide: 2, apply: 15}

simulation:
  impairments:   # an example of what is left after a factory's calibration
    phase_error_deg: 10
    gain_error_db: 0.5
