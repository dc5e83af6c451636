format: 1
name: general-decouple
description: Stop a Hamiltonian whose terms do not commute. The error falls as the cycles get shorter.
instrument: ../instruments/awg5208-ions.yaml
system: systems/three-ions-general.yaml
prepare: {A: +x, B: +y}
duration: 20 ms
steps:
  - task: decouple
measure: [A.x, B.y, C.z]
sweep:
  cycles: [1, 2, 4, 8]
