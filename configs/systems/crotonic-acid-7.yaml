format: 1
name: crotonic-acid-7
description: 13C-labelled crotonic acid with its protons. M is the methyl protons as one spin.
source: >-
  examples/decomposition/src/MolCrotonic7.m in the GitHub repository mduschenes/simulation
  (Apache-2.0). Offsets are its shifts less its carriers of 16165.30 Hz and 3086.5 Hz. The labels,
  and a field of 700 MHz for 1H, are inferred from the numbers.
spectrometer: 700 MHz
carriers: {13C: 91.84 ppm, 1H: 4.409 ppm}
qubits:
  C1: {species: 13C, offset: 13177.173 Hz}
  C2: {species: 13C, offset: 5426.473 Hz}
  C3: {species: 13C, offset: 9296.9998 Hz}
  C4: {species: 13C, offset: -13174.1953 Hz}
  Ha: {species: 1H, offset: 1777.058 Hz}
  Hb: {species: 1H, offset: 1002.9945 Hz}
  M: {species: 1H, offset: -1773.686 Hz}
J:
  C1-C2: 72.4 Hz
  C1-C3: 1.4 Hz
  C1-C4: 7.1 Hz
  C2-C3: 69.7 Hz
  C2-C4: 1.6 Hz
  C3-C4: 41.6 Hz
  C1-Ha: 6.5 Hz
  C1-Hb: 3.3 Hz
  C1-M: -0.9 Hz
  C2-Ha: -1.8 Hz
  C2-Hb: 162.9 Hz
  C2-M: 6.6 Hz
  C3-Ha: 156 Hz
  C3-Hb: -0.7 Hz
  C3-M: -7.1 Hz
  C4-Ha: 3.96 Hz
  C4-Hb: 6.2 Hz
  C4-M: 127.5 Hz
  Ha-Hb: 15.5 Hz
  Ha-M: 6.9 Hz
  Hb-M: -1.7 Hz
initial: thermal
