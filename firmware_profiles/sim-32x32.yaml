version: 1
name: sim-32x32
description: A simulated 32×32 array on ray-traced channels

array:
  driver: sim
  shape: [32, 32]   # rows along z, columns along x; half a wavelength apart
  bits: 6
  carrier_hz: 28e9
  settle_us: 1

receiver:
  driver: sim
  feedback: coherent
  golay: {length: 128, taps: 64, chip_rate_hz: 100e6}

loop:
  period_ms: 5
  budgets_ms: {load: 0.5, probe: 2, decide: 1, apply: 1}

simulation:   # docs/reference/profiles.md has further keys, such as a receiver at a distance
  snr_db: 10
  impairments:
    phase_error_deg: 0       # each element is off by up to this; 180 is uniformly random
    gain_error_db: 0         # standard deviation over the elements
    dead_share: 0
    state_error_deg: 0       # standard deviation over the phase states
    coupling_db: null        # between neighbours, such as -15
    pattern_exponent: 0      # an element's power gain is the cosine from broadside to this power
    drift_deg: 0             # each element's phase swings slowly by up to this
    frequency_offset_hz: 0
    phase_noise_deg: 0       # standard deviation of the step from probe to probe
