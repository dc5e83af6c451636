format: 1
name: nutation-pulseq
description: Fit the pi pulse of a Pulseq console, and print the line to change.
instrument: ../instruments/pulseq-1h.yaml
system:
  qubits:
    H: {species: 1H}      # any single line, on resonance
  initial: thermal
calibrate: nutation
steps:
  - task: rotate
    axis: x
measure: [H.y]
sweep:
  angle: {start: 30, stop: 720, points: 24}
