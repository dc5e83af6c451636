format: 1
name: chloroform-decouple
description: Decoupling stops the oscillation at J.
instrument: ../instruments/bruker-neo.yaml
system: systems/chloroform.yaml
prepare: {H: +x}
duration: 2 ms
steps:
  - task: decouple
    cycles: 4
measure: [H.x, H.y*C.z]
sweep:
  duration: {start: 1 ms, stop: 14 ms, points: 14}   # at 3/J, free evolution inverts the lines
