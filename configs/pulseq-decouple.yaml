format: 1
name: pulseq-decouple
description: Decouple two protons with selective pulses, from a Pulseq file.
instrument: ../instruments/pulseq-1h.yaml
system:
  source: Ha and Hb of systems/crotonic-acid-7.yaml, with the carrier between them.
  qubits:
    Ha: {species: 1H, offset: 387.03 Hz}
    Hb: {species: 1H, offset: -387.03 Hz}
  J:
    Ha-Hb: 15.5 Hz
  initial: thermal
prepare: {Ha: +x}
duration: 30 ms
steps:
  - task: decouple
measure: [Ha.x, Ha.y*Hb.z]
sweep:
  duration: {start: 20 ms, stop: 60 ms, points: 5}
