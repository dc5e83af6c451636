"""Short ±1 sequences that no formula gives, by length. scripts/search_seeds.py found them.

Each is written in hexadecimal. After a leading 1 that marks the length, bit 0 is + and bit 1 is -.
"""

GOLAY = {10: ("704", "4d4")}
WILLIAMSON = {23: ("be331f", "8a9254", "b940a7", "cde1ec")}
BASE = {
    7: ("16", "18", "a", "8"),
    13: ("dc", "be", "5a", "48"),
    47: ("951845b0", "95183a4f", "1ee40", "1b4e4"),
    59: ("490332b8", "56fccd47", "304b70ea", "3ae1da40"),
}
CIRCULANT = {43: ("af1c4ec0ab6", "cb140cc0a34", "91d011dfd1d", "b4c8531f58b")}
