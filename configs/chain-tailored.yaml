format: 1
name: chain-tailored
description: Reverse a chain of six qubits. Knowing that it is a chain makes that far quicker.
instrument: ideal
system:
  qubits: [q1, q2, q3, q4, q5, q6]
  zz: {q1-q2: 50 Hz, q2-q3: 45 Hz, q3-q4: 55 Hz, q4-q5: 48 Hz, q5-q6: 52 Hz}
prepare: {q1: +x, q2: +x, q3: +x}
duration: 5 ms
steps:
  - task: reverse
    method: tailored
measure: [q1.x, q1.y, q3.x]
