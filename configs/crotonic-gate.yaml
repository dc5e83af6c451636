format: 1
name: crotonic-gate
description: A controlled phase between C1 and C2, alone, to export or to inspect.
instrument: ../instruments/bruker-neo.yaml
system: systems/crotonic-acid-4.yaml
duration: 6.906077 ms     # 1/(2J)
steps:
  - task: select
    terms: [C1.z*C2.z]
measure: [C1.x]           # needs no readout pulse, so the program is the gate and nothing else
