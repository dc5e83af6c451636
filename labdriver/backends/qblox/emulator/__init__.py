"""A cluster that executes the Q1ASM it is given. It knows the cables, never the pulses."""
