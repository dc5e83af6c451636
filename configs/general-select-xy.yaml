format: 1
name: general-select-xy
description: Keep the one term A.x*B.y, at full strength, out of 36.
instrument: ../instruments/awg5208-ions.yaml
system: systems/three-ions-general.yaml
steps:
  - task: select
    terms: [A.x*B.y]
    cycles: 6
    symmetric: true
measure: [A.z, A.y*B.y, C.z]
sweep:
  duration: {start: 10 ms, stop: 30 ms, points: 5}
