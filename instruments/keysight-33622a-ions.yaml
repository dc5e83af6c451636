format: 1
name: keysight-33622a-ions
description: Keysight 33622A with an I/Q mixer, for 171Yb+ ions in a field gradient.
backend: keysight
model: 33622A

instrument:
  type: labdriver.backends.keysight.driver.Keysight33622AArb
  # address: TCPIP::<host>::INSTR     # set this to run with --hardware

sample_rate: 250 MS/s
output_range: 750 mV          # peak to peak
interpolation: none
trigger: internal             # external: every shot waits for the Ext Trig input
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

markers:                      # the sync output is the readout trigger; there is no gate
  readout_length: 1 µs

safety:                       # examples: put in what your amplifier bears
  amplitude: 375 mV
  longest_pulse: 1 ms
  duty_cycle: 90 %
  shortest_repetition_delay: 1 ms

limits:                       # docs/keysight.md says which are unconfirmed
  sample_rate: 1 GS/s
  amplitude: 10 V
  granularity: 1
  shortest_waveform: 32
  memory: 4000000             # 64000000 with the memory option
  steps: 512
  repeats: 1000000
  sequences: 32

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
