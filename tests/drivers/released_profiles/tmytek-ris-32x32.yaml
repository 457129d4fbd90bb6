version: 1
name: tmytek-ris-32x32
description: TMYTEK's 28 GHz surface, measured with a Copper Mountain network analyser

array:
  driver: tmytek-ris
  shape: [32, 32]
  bits: 1
  carrier_hz: 28e9
  pitch_mm: [5, 5]
  # The maker does not say which corner comes first. This assumes the top left, seen from the
  # front. If `bsctl calibrate` gains much over the feed below, or directions are mirrored, flip.
  wiring: {flip_rows: true, flip_columns: true}
  settle_us: 10000   # the maker states no update rate
  feed: {position_m: [0.15, 0.4, 0]}   # from the middle of the surface; measure your own
  complement: true

receiver:
  driver: scpi
  feedback: coherent
  options:
    setup:
      - "CALC1:PAR1:DEF S21"
      - "CALC1:PAR1:SEL"
      - "SENS1:SWE:POIN 2"
      - "SENS1:FREQ:CENT {carrier_hz}"
      - "SENS1:FREQ:SPAN 0"
      - "FORM:DATA ASC"
      - "TRIG:SOUR BUS"
    trigger: ["TRIG:SING"]
    fetch: "CALC1:DATA:SDAT?"
    points: 2
    finish: ["TRIG:SOUR INT"]

loop:
  period_ms: 0
  budgets_ms: {load: 1, probe: 10000, decide: 2, apply: 200}
