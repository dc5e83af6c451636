format: 1
name: three-ions
description: Three 171Yb+ ions in a static field gradient, which addresses and couples them.
source: >-
  Computed for an axial frequency of 130 kHz and a gradient of 19 T/m. The 15 Hz on A stands for a
  carrier that is slightly off.
qubits:
  A: {species: 171Yb+, offset: -3.06 MHz}
  B: {species: 171Yb+, offset: 0 Hz}
  C: {species: 171Yb+, offset: 3.06 MHz}
terms:
  A.z*B.z: -68.2 Hz
  B.z*C.z: -68.2 Hz
  A.z*C.z: -48.4 Hz
  A.z: 15 Hz
