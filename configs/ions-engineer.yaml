format: 1
name: ions-engineer
description: Make a chain with couplings of opposite sign out of three fully coupled ions.
instrument: ../instruments/awg5208-ions.yaml
system: systems/three-ions.yaml
prepare: {A: +x, B: +x, C: +x}
steps:
  - task: engineer
    target: {A.z*B.z: 40 Hz, B.z*C.z: -20 Hz}
measure: [A.x, B.x, C.x]
sweep:
  duration: {start: 2 ms, stop: 30 ms, points: 15}
