format: 1
name: chloroform-reverse
description: Free evolution, undone by as much reversed evolution.
instrument: ../instruments/bruker-neo.yaml
system: systems/chloroform.yaml
prepare: {H: +x}
duration: 2 ms
steps:
  - task: free
  - task: reverse
measure: [H.x, H.y*C.z]
sweep:
  duration: {start: 1 ms, stop: 10 ms, points: 10}
