format: 1
name: qblox-rf-ions
description: Two Qblox QCM-RFs, added into one amplifier, for up to 8 171Yb+ ions.
backend: qblox
model: QCM-RF

instrument:
  type: qblox_instruments.Cluster
  # address: the cluster's IP address or host name; needed for --hardware

sample_rate: 1 GS/s
channels:
  - species: 171Yb+
    outputs:                      # five qubits or fewer need only the first
      - {slot: 2, output: 1}
      - {slot: 4, output: 1}
    lo_frequency: 12.6428 GHz     # an example: the qubits' offsets count from it
    rabi_per_volt: 1 MHz/V        # an example: measure your own, with 1 V for full scale
    max_offset: 10 MHz
    max_tones: 8

pulses:
  pi_length: 10 µs
  shape: hann

markers:
  slot: 2
  gate: 1                         # M1 to the amplifier's gate
  readout: 2                      # M2 to the detector's trigger
  gate_lead: 200 ns
  gate_lag: 100 ns
  readout_length: 1 µs

trigger: internal                 # external: every shot waits for the cluster's trigger input
repetition_delay: 5 ms

safety:                           # examples: set what your amplifier and antenna can bear
  amplitude: 0.96 V
  longest_pulse: 1 ms
  duty_cycle: 90 %
  shortest_repetition_delay: 1 ms

limits:
  amplitude: 1 V                  # stands for full scale at the internal mixer
  sequencers: 6
  instructions: 16384
  waveform_samples: 16384
  grid: 1 ns                      # 4 ns for firmware that needs it

readout:
  reading: shots                  # a row for each shot, with a column for each ion
  # On hardware, name the detector as in awg5208-ions.yaml.
