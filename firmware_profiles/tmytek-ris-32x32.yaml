version: 1
name: tmytek-ris-32x32
description: TMYTEK's 28 GHz surface, measured with a Copper Mountain network analyser

array:
  driver: tmytek-ris
  shape: [32, 32]
  bits: 1
  carrier_hz: 28e9
  pitch_mm: [5.4, 5.4]   # from the maker's example; bsctl warns if the surface reports another
  # The maker does not say which corner comes first. This assumes the top left, seen from the
  # front. If `bsctl calibrate` gains much over the feed below, or directions are mirrored, flip.
  wiring: {flip_rows: true, flip_columns: true}
  settle_us: 10000   # the maker states no update rate
  feed: {position_m: [0.15, 0.4, 0]}   # from the middle of the surface; measure your own
  complement: true
  # To connect without a scan of the network, give the serial number as the port, and the address
  # and device type that TMYTEK's own tools show:
  # options: {address: HOST, device_type: NUMBER}

receiver:
  driver: scpi
  feedback: coherent
  options:
    # For taps, sweep a band around the carrier: for example span_hz: 100e6 with points: 65.
    span_hz: 0
    points: 2   # the fewest that these analysers sweep
    setup:   # an analyser keeps its last user's settings, so set all that matter
      - "TRIG:SOUR BUS"
      - "INIT1:CONT ON"
      - "CALC1:PAR1:DEF S21"
      - "CALC1:PAR1:SEL"
      - "SENS1:SWE:TYPE LIN"
      - "SENS1:SWE:POIN {points}"
      - "SENS1:FREQ:STAR {start_hz}"
      - "SENS1:FREQ:STOP {stop_hz}"
      - "SENS1:AVER OFF"
      - "SOUR1:POW -10"
      - "OUTP ON"
      - "FORM:DATA ASC"
    read_band: ["SENS1:FREQ:STAR?", "SENS1:FREQ:STOP?"]
    trigger: ["TRIG:SING"]
    fetch: "CALC1:DATA:SDAT?"
    finish: ["OUTP OFF", "INIT1:CONT OFF", "TRIG:SOUR INT"]

loop:
  period_ms: 0
  budgets_ms: {load: 1, probe: 10000, decide: 2, apply: 200}

simulation:
  impairments:
    phase_error_deg: 20   # an example of the spread between a surface's elements
    gain_error_db: 1
