format: 1
name: bruker-neo
description: >-
  A Bruker Avance Neo with a 1H/13C/19F probe. Pulse lengths, powers and limits are examples:
  replace them with your probe's. docs/bruker.md explains each key.
backend: bruker

instrument:
  type: labdriver.backends.bruker.driver.BrukerSpectrometer
  # address: host:port of TopSpin's web service, or the exchange folder
topspin:
  link: api                 # or exchange, for a TopSpin without the Python API
  version: "4"
  # home: the folder that holds exp/stan/nmr
  # data: the folder of your datasets
  dataset: labdriver
timeout: 20 s

channels:
  - species: 1H
    frequency: 500.13 MHz   # of 0 ppm; a system's `spectrometer` takes its place
    p90: 8 us
    power: 15 W
    max_power: 25 W
    parameter_set: labdriver_1H
    selective: {shape: gaussian}    # or hermite, sinc, or file: my.shape; optional length
  - species: 13C
    frequency: 125.757789 MHz
    p90: 10 us
    power: 90 W
    max_power: 150 W
    parameter_set: labdriver_13C
    selective: {shape: gaussian}
  - species: 19F
    frequency: 470.592377 MHz
    p90: 10 us
    power: 20 W
    max_power: 50 W
    parameter_set: labdriver_19F
    selective: {shape: gaussian}

# Unconfirmed. phase-sense.yaml and phase-sense-shapes.yaml determine them.
phase_sense: positive
shape_phase_sense: positive

corrections: {bloch_siegert: cancel, delays: true, senses: true, idle_pair: true}
acquisition: {scans: 4, time: 0.25 s, dead_time: 10 us}
repetition_delay: 10 s
t1_multiple: 5

safety:
  longest_pulse: 100 ms
  duty_cycle: 5%
  shortest_repetition_delay: 1 s

# Unconfirmed, but for the 64 slots.
limits:
  tick: 12.5 ns
  shortest_event: 25 ns
  shape_step: 500 ns
  switching_delay: 4 us
  slots: 64
  phase_steps: 36000
