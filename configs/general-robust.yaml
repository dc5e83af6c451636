format: 1
name: general-robust
description: As ions-robust, for a Hamiltonian whose terms do not commute.
instrument: ../instruments/awg5208-ions.yaml
system: systems/three-ions-general.yaml
prepare: {A: +x, B: +y}
duration: 10 ms
steps:
  - task: decouple
    cycles: 2
measure: [A.x, B.y, C.z]
sample: {amplitude_error: 3 %}
