format: 1
name: qblox-ions
description: Two Qblox QCMs, added into one I/Q mixer, for up to 8 171Yb+ ions.
backend: qblox
model: QCM

instrument:
  type: qblox_instruments.Cluster
  # address: the cluster's IP address or host name; needed for --hardware

sample_rate: 1 GS/s
channels:
  - species: 171Yb+
    outputs:                      # O1 is I and O2 is Q; five qubits or fewer need only the first
      - {slot: 2, output: 1}
      - {slot: 4, output: 1}
    rabi_per_volt: 400 kHz/V      # an example: measure your own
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
  amplitude: 2.4 V
  longest_pulse: 1 ms
  duty_cycle: 90 %
  shortest_repetition_delay: 1 ms

limits:
  amplitude: 2.5 V
  sequencers: 6
  instructions: 16384
  waveform_samples: 16384
  grid: 1 ns                      # 4 ns for firmware that needs it

readout:
  reading: shots                  # a row for each shot, with a column for each ion
  # On hardware, name the detector as in awg5208-ions.yaml.
