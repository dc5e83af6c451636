"""The sizes past which input is refused. Each is far above real use."""

FILE_BYTES = 32 * 2**20
NESTING = 32
YAML_VALUES = 200_000
PYTHON_VALUES = 3_000_000
TABLE_CELLS = 1_500_000
TABLE_ROWS = 600_000
NUMBER_LENGTH = 100
QUBITS = 10_000
STEPS = 10_000
CYCLES = 10**9
SHOTS = 10**9
SWEEP_POINTS = 1_000_000
ENSEMBLE = 100_000
SECONDS = 10**6
HERTZ = 10**15
DEGREES = 10**6
PPM = 10**6
PROBLEMS = 200

LOWEST_SPECTROMETER = 1e5
"""In Hz. A lower base frequency is taken for one whose unit was left out."""
