format: 1
name: nutation-nmr
description: Fit the pi pulse of a spectrometer channel, and print the p90 line to change.
instrument: ../instruments/bruker-neo.yaml
system: systems/chloroform.yaml
calibrate: nutation
steps:
  - task: rotate
    axis: x
    qubits: [H]           # or [C], measuring C.y
measure: [H.y]
sweep:
  angle: {start: 45, stop: 720, points: 16}
# sample: {amplitude_error: 5%}     # try it: a simulated probe that differs from the profile
