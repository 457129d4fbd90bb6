version: 1
name: adalm-phaser
description: The ADALM-Phaser's line of eight elements, listening to the kit's free-running source

array:
  driver: phaser
  shape: [1, 8]
  bits: 7
  carrier_hz: 10.525e9   # bsctl finds the source, and tells you if it is far from this
  pitch_mm: [14, 14]     # as in the maker's examples; its Python class says 15
  # The maker does not say at which end element 1 is. `bsctl calibrate` finds out.
  wiring: {flip_columns: false}
  options:
    # For coherent probes, switch the source off, connect an antenna to the board's OUT2 (some of
    # the maker's sources say OUT1), and set `transmitter: pluto` here and `feedback: coherent` below.
    transmitter: source
    rx_gain_db: 10

receiver:
  driver: phaser
  feedback: power
  golay: {length: 128, taps: 64, chip_rate_hz: 20e6}   # only for `transmitter: pluto`

loop:
  period_ms: 0   # as fast as the network allows
  episodes: 200
  budgets_ms: {load: 1, probe: 1000, decide: 5, apply: 100}

simulation:
  snr_db: 20
  impairments:   # one real kit's phases; the maker allows 90° between neighbours
    element_phase_deg: [0, 17, 87, 8, 155, -174, 155, -113]
    gain_error_db: 1
