version: 1
name: text-radio
description: A radio that selects one of 64 beams by a line of text, and an SCPI power meter

array:
  driver: text-radio
  beams: 64
  carrier_hz: 28e9
  settle_us: 100
  options:   # These commands are examples. Copy this profile, and put in your radio's own.
    setup: ["tx on"]
    select: "beam {index}"
    reply: "OK"
    finish: ["tx off"]

receiver:
  driver: scpi-power
  options:   # for a Keysight power meter or USB sensor
    setup:   # an instrument keeps its last user's settings, so set all that matter
      - "INIT:CONT OFF"
      - "TRIG:SOUR IMM"
      - "UNIT:POW DBM"
      - "SENS:AVER:STAT OFF"
      - "SENS:FREQ {carrier_hz}"
    fetch: "READ?"
    finish: ["INIT:CONT ON"]
    # For a spectrum analyser, take the last line out of setup, and add these:
    #   - "FREQ:CENT {carrier_hz}"
    #   - "FREQ:SPAN 1000000"
    #   - "CALC:MARK1:STAT ON"
    # trigger: ["INIT:IMM", "CALC:MARK1:MAX"]
    # fetch: "CALC:MARK1:Y?"

loop:
  period_ms: 0
  episodes: 200
  budgets_ms: {load: 1, probe: 5000, decide: 5, apply: 100}

simulation:
  impairments:   # an example of what is left after a factory's calibration
    phase_error_deg: 10
    gain_error_db: 0.5
