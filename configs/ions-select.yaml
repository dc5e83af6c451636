format: 1
name: ions-select
description: Keep the coupling between A and B, and remove everything else.
instrument: ../instruments/awg5208-ions.yaml
system: systems/three-ions.yaml
prepare: {A: +x, B: +x}
duration: 5 ms
steps:
  - task: select
    terms: [A.z*B.z]
measure: [A.x, A.y*B.z]
sweep:
  duration: {start: 1 ms, stop: 20 ms, points: 20}
