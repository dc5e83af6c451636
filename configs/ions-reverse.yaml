format: 1
name: ions-reverse
description: Evolve freely for 10 ms, then backwards. The start returns at a duration of 10 ms.
instrument: ../instruments/awg5208-ions.yaml
system: systems/three-ions.yaml
prepare: {A: +x, B: +x, C: +x}
steps:
  - task: free
    duration: 10 ms
  - task: reverse
measure: [A.x, B.x, C.x]
sweep:
  duration: {start: 1 ms, stop: 20 ms, points: 20}
