format: 1
name: three-ions-general
description: Three ions with all nine couplings on each pair and all three fields on each ion.
source: Made up. The coefficients are uniform random numbers between -40 and 40 Hz.
qubits:
  A: {species: 171Yb+, offset: -3.06 MHz}
  B: {species: 171Yb+, offset: 0 Hz}
  C: {species: 171Yb+, offset: 3.06 MHz}
terms:
  A.x: 10.0 Hz
  A.y: 31.8 Hz
  A.z: 22.1 Hz
  B.x: -22.0 Hz
  B.y: -16.0 Hz
  B.z: 29.9 Hz
  C.x: -39.6 Hz
  C.y: 25.7 Hz
  C.z: 23.8 Hz
  A.x*B.x: -2.6 Hz
  A.x*B.y: -15.8 Hz
  A.x*B.z: -17.7 Hz
  A.y*B.x: -19.6 Hz
  A.y*B.y: -4.4 Hz
  A.y*B.z: 0.4 Hz
  A.z*B.x: 4.3 Hz
  A.z*B.y: 39.6 Hz
  A.z*B.z: 23.4 Hz
  A.x*C.x: 9.8 Hz
  A.x*C.y: 39.1 Hz
  A.x*C.z: -22.8 Hz
  A.y*C.x: -27.2 Hz
  A.y*C.y: 9.0 Hz
  A.y*C.z: -36.5 Hz
  A.z*C.x: -37.1 Hz
  A.z*C.y: 1.2 Hz
  A.z*C.z: -2.7 Hz
  B.x*C.x: 33.4 Hz
  B.x*C.y: 10.3 Hz
  B.x*C.z: 1.1 Hz
  B.y*C.x: -0.3 Hz
  B.y*C.y: -20.2 Hz
  B.y*C.z: -39.1 Hz
  B.z*C.x: -24.6 Hz
  B.z*C.y: 15.4 Hz
  B.z*C.z: -24.0 Hz
