version: 1
name: open-source-ris
description: The 16×16 OpenSourceRIS, measured with a Keysight PNA network analyser

array:
  driver: open-source-ris
  shape: [16, 16]
  bits: 1
  carrier_hz: 5.53e9   # where the two states are furthest apart; at 5.875 GHz they are 92° apart
  pitch_mm: [13, 20]
  states: {phase_deg: [0, 180]}
  wiring: {flip_rows: true, flip_columns: true}   # it counts from the top left, seen from the front
  feed: {position_m: [0.2, 0.5, 0]}   # from the middle of the board; measure your own
  complement: true

receiver:
  driver: scpi
  feedback: coherent
  options:
    # For taps, sweep a band around the carrier: for example span_hz: 100e6 with points: 65.
    span_hz: 0
    points: 1
    setup:   # an analyser keeps its last user's settings, so set all that matter
      - "SENS1:SWE:MODE HOLD"
      - "TRIG:SOUR IMM"
      - "CALC1:PAR:DEL:ALL"
      - "CALC1:PAR:EXT 'bsctl',S21"
      - "CALC1:PAR:SEL 'bsctl'"
      - "SENS1:SWE:TYPE LIN"
      - "SENS1:SWE:POIN {points}"
      - "SENS1:FREQ:STAR {start_hz}"
      - "SENS1:FREQ:STOP {stop_hz}"
      - "SENS1:AVER OFF"
      - "SOUR1:POW -10"
      - "OUTP ON"
      - "FORM ASC,0"
    read_band: ["SENS1:FREQ:STAR?", "SENS1:FREQ:STOP?"]
    trigger: ["SENS1:SWE:MODE SING"]
    fetch: "CALC1:DATA? SDATA"
    finish: ["OUTP OFF", "SENS1:SWE:MODE HOLD"]

loop:
  period_ms: 0   # about 0.6 s an episode at 40 probes, plus the analyser's sweeps
  episodes: 200
  budgets_ms: {load: 1, probe: 1000, decide: 2, apply: 20}

simulation:
  snr_db: 10
  impairments:
    phase_error_deg: 20   # an example of the spread between a surface's elements
    gain_error_db: 1
    leak_db: 10           # the part of the link that no pattern changes
