format: 1
name: ideal
description: No instrument. Perfect pulses about x, y and z that take no time, on any qubit.
backend: ideal
