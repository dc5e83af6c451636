format: 1
name: crotonic-select
description: Keep the coupling of C1 and C2, with selective pulses on one channel.
instrument: ../instruments/bruker-neo.yaml
system: systems/crotonic-acid-4.yaml
prepare: {C2: +x}
duration: 7 ms
steps:
  - task: select
    terms: [C1.z*C2.z]
measure: [C2.x, C2.y*C1.z]
sweep:
  duration: {start: 5 ms, stop: 29 ms, points: 13}
