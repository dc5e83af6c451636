format: 1
name: trichloroethylene
description: 13C-labelled trichloroethylene. Its carbons are only 8 J apart, so strongly coupled.
source: >-
  Matlab_codes/molecules/tricloro.m in the GitHub repository Coffee4MePlz/NMR_QubitControl, which
  does not give the field.
qubits:
  H: {species: 1H}
  C1: {species: 13C, offset: -415 Hz}
  C2: {species: 13C, offset: 415 Hz}
J:
  H-C1: 201 Hz
  H-C2: 8 Hz
  C1-C2: 103 Hz
initial: thermal
