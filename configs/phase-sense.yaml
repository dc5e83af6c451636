format: 1
name: phase-sense
description: Find the sense in which the console counts the phases of pulses.
instrument: ../instruments/bruker-neo.yaml
system: systems/chloroform.yaml
calibrate: phase-sense
prepare: {H: +x}
duration: 0.1 ms
steps:
  - task: free
measure: [H.x]
