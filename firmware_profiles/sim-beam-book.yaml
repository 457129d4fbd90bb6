version: 1
name: sim-beam-book
description: A simulated radio with 256 stored beams, on a street with moving cars

array:
  driver: sim
  beams: 256
  shape: [8, 8]     # the array behind the beams
  weights: grid     # leave this out, and the beams are learned from sweeps
  carrier_hz: 28e9
  settle_us: 1

receiver:
  driver: sim

loop:
  period_ms: 25
  budgets_ms: {load: 0.5, probe: 15, decide: 5, apply: 2}

simulation:
  snr_db: 10
  street: traffic
  wideband: true    # a power reading is the mean over the band
  turnaround_ms: 0.02
