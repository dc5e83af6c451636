format: 1
name: chloroform
description: 13C-labelled chloroform, with both spins on resonance.
source: >-
  J, t1, t2 and the field of 11.7 T are from src/molecules.js in the GitHub repository
  siridech-bo/CiRA-QuantumSim, which cites quant-ph/0405050 and quant-ph/0604112.
qubits:
  H: {species: 1H, t1: 20 s, t2: 7.5 s}
  C: {species: 13C, t1: 20 s, t2: 0.30 s}
J:
  H-C: 215.5 Hz
initial: thermal
