format: 1
name: phase-sense-shapes
description: Find the sense of the phases within shapes. Run phase-sense.yaml first.
instrument: ../instruments/bruker-neo.yaml
system: systems/crotonic-acid-4.yaml
calibrate: phase-sense
prepare: {C2: +x}         # a spin well off the carrier, with no other at the opposite offset
duration: 1 ms
steps:
  - task: free
measure: [C2.x]
