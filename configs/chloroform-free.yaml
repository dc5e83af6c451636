format: 1
name: chloroform-free
description: The proton's signal oscillates as cos(pi J t).
instrument: ../instruments/bruker-neo.yaml
system: systems/chloroform.yaml
prepare: {H: +x}
duration: 2 ms
steps:
  - task: free
measure: [H.x, H.y*C.z]
sweep:
  duration: {start: 0.5 ms, stop: 10 ms, points: 20}
