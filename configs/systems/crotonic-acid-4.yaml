format: 1
name: crotonic-acid-4
description: The four carbons of 13C-labelled crotonic acid, from carboxyl (C1) to methyl (C4).
source: >-
  examples/decomposition/src/MolCrotonic7.m in the GitHub repository mduschenes/simulation
  (Apache-2.0). Offsets are its shifts less its carrier of 16165.30 Hz. The labels, and a field of
  700 MHz for 1H, are inferred from the numbers.
spectrometer: 700 MHz
carriers: {13C: 91.84 ppm}
qubits:
  C1: {species: 13C, offset: 13177.173 Hz}
  C2: {species: 13C, offset: 5426.473 Hz}
  C3: {species: 13C, offset: 9296.9998 Hz}
  C4: {species: 13C, offset: -13174.1953 Hz}
J:
  C1-C2: 72.4 Hz
  C1-C3: 1.4 Hz
  C1-C4: 7.1 Hz
  C2-C3: 69.7 Hz
  C2-C4: 1.6 Hz
  C3-C4: 41.6 Hz
initial: thermal
