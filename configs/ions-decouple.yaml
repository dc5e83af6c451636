format: 1
name: ions-decouple
description: Stop all evolution. Each value is the mean of 200 shots.
instrument: ../instruments/awg5208-ions.yaml
system: systems/three-ions.yaml
prepare: {A: +x, B: +x, C: +x}
steps:
  - task: decouple
    cycles: 2
measure: [A.x, A.y, B.x, C.x]
sweep:
  duration: {start: 2 ms, stop: 20 ms, points: 10}
shots: 200
seed: 1
