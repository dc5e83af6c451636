format: 1
name: hdawg-ions
description: Zurich Instruments HDAWG8 with an I/Q mixer, for up to 8 171Yb+ ions.
backend: hdawg

instrument:
  type: labdriver.backends.hdawg.instrument.Hdawg
  # For --hardware, set the device's serial and the computer that runs the LabOne data server:
  # address: devNNNN
  # init: {host: NAME}
model: HDAWG8
sample_rate: 160 MS/s         # 16 samples, the sequencer's grid, are 100 ns

channels:
  - species: 171Yb+
    core: 0                   # Wave 1 is I, Wave 2 is Q, Mark 1 the gate, Mark 2 the readout trigger
    range: 1 V
    rabi_per_volt: 1 MHz/V    # a π pulse peaks at 0.1 V, so 8 tones fit
    sideband: upper
    max_offset: 10 MHz
    max_tones: 8
    delay: 0 s
    mixer: {gain: 1, phase: 0}

pulses:
  pi_length: 10 us
  shape: hann

markers:
  gate_lead: 500 ns
  gate_lag: 500 ns
  readout_length: 1 us

trigger: internal
repetition_delay: 10 ms

safety:                       # examples: set what your amplifier and trap can bear
  amplitude: 0.95 V
  longest_pulse: 500 us
  duty_cycle: 0.9

limits:                       # of one AWG core; lengths are in samples
  granularity: 16
  shortest: 32
  memory: 67108864            # up to 500000000 with the ME option
  cache: 262144
  instructions: 16384
  table_entries: 1024
  table_wait: 262128          # unconfirmed

readout:
  reading: shots              # a row for each shot, with a column for each ion
