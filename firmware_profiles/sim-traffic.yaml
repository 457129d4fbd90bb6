version: 1
name: sim-traffic
description: A simulated 32×32 array on a street with moving cars

array:
  driver: sim
  shape: [32, 32]   # rows along z, columns along x; half a wavelength apart
  bits: 6
  carrier_hz: 28e9
  settle_us: 10     # so that a probe takes 14 µs

receiver:
  driver: sim
  feedback: coherent
  golay: {length: 128, taps: 64, chip_rate_hz: 100e6}

loop:
  period_ms: 5
  budgets_ms: {load: 0.5, probe: 2, decide: 1, apply: 1}

simulation:   # docs/reference/profiles.md has further keys
  street: traffic
  snr_db: 10
  turnaround_ms: 1   # from the end of one round to the start of the next
