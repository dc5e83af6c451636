format: 1
name: loschmidt-echo
description: >-
  Evolve under a random Hamiltonian for 20 ms, then backwards. The scheme is told only how many
  qubits there are, yet the start returns at a duration of 20 ms.
instrument: ideal
system: systems/three-ions-general.yaml
prepare: {A: +x, B: +y}
steps:
  - task: free
    duration: 20 ms
  - task: reverse
    cycles: 200
    symmetric: true
measure: [A.x, B.y, C.z]
sweep:
  duration: {start: 0 ms, stop: 40 ms, points: 21}
