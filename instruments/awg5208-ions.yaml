format: 1
name: awg5208-ions
description: Tektronix AWG5208 with an I/Q mixer, for 171Yb+ ions in a field gradient.
backend: tektronix
model: AWG5208

instrument:
  type: qcodes.instrument_drivers.tektronix.TektronixAWG5208
  # address: TCPIP::<host>::INSTR     # set this to run with --hardware

sample_rate: 250 MS/s
output_range: 750 mV          # peak to peak
trigger: internal             # external: every shot waits for trigger input A
repetition_delay: 5 ms

channels:
  - species: 171Yb+
    i: 1
    q: 2
    rabi_per_volt: 2.5 MHz/V  # measure this: here a π pulse peaks at 40 mV
    sideband: upper
    max_offset: 10 MHz
    max_tones: 8

pulses:
  pi_length: 10 µs
  shape: hann

markers:
  gate: {output: 1, marker: 1}
  readout: {output: 2, marker: 1}
  gate_lead: 200 ns
  gate_lag: 100 ns
  readout_length: 1 µs

safety:                       # examples: put in what your amplifier bears
  amplitude: 375 mV
  longest_pulse: 1 ms
  duty_cycle: 90 %
  shortest_repetition_delay: 1 ms

limits:                       # docs/tektronix.md says which are unconfirmed
  sample_rate: 2.5 GS/s
  amplitude: 1.5 V            # 750 mV without the DC option
  granularity: 1
  shortest_waveform: 2400
  memory: 2000000000
  steps: 16383
  repeats: 1048576

readout:
  reading: shots              # a row for each shot, with a column for each ion
  # On hardware, name the detector. A photon counter, for example:
  # instrument: {type: my_lab.drivers.PhotonCounter, address: "TCPIP::<host>::INSTR"}
  # shots_parameter: repetitions
  # arm: arm
  # parameter: counts
  # up: 0.2                   # mean counts of a dark ion
  # down: 12                  # and of a bright one
  # threshold: 2.5
