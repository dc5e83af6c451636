format: 1
name: ions-robust
description: Pulses that are 3% too strong. `labdriver compare` shows which variant minds least.
instrument: ../instruments/awg5208-ions.yaml
system: systems/three-ions.yaml
prepare: {A: +y, B: +y, C: +y}
duration: 20 ms
steps:
  - task: decouple
    cycles: 4
measure: [A.y, B.y, C.y]
sample: {amplitude_error: 3 %}
