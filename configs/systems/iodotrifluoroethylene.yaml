format: 1
name: iodotrifluoroethylene
description: The three fluorines of iodotrifluoroethylene.
source: >-
  Matlab_codes/molecules/trifluor1.m and trifluorland.m in the GitHub repository
  Coffee4MePlz/NMR_QubitControl.
qubits:
  F1: {species: 19F, offset: 11833.8 Hz, t2: 0.217 s}
  F2: {species: 19F, offset: 0 Hz, t2: 0.344 s}
  F3: {species: 19F, offset: -17324.1 Hz, t2: 0.118 s}
J:
  F1-F2: 69.86 Hz
  F1-F3: 47.65 Hz
  F2-F3: -128.1 Hz
initial: thermal
