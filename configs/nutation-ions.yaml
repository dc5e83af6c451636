format: 1
name: nutation-ions
description: Fit the pi pulse of an AWG channel, and print the rabi_per_volt line to change.
instrument: ../instruments/awg5208-ions.yaml
system:
  qubits:
    A: {species: 171Yb+, offset: 3.06 MHz}
calibrate: nutation
steps:
  - task: rotate
    axis: x
measure: [A.z]
sweep:
  angle: {start: 30, stop: 720, points: 24}
shots: 500
seed: 1
# sample: {amplitude_error: 5%}     # try it: a simulated drive that differs from the profile
