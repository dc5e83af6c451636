"""Complementary sequences: ±1 rows whose autocorrelations add to zero at every shift but 0."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from labdriver.designs import seeds
from labdriver.designs.fields import galois_field, prime_power

Signs = NDArray[np.int8]


def decode(seed: tuple[str, ...]) -> list[Signs]:
    """The sequences of an entry in `seeds`.

    >>> [row.tolist() for row in decode(("9", "6"))]
    [[1, 1, -1], [-1, 1]]
    """
    return [np.array([1 - 2 * int(b) for b in f"{int(text, 16):b}"[1:]], np.int8) for text in seed]


def has_golay_pair(length: int) -> bool:
    """Whether `length` is 2^a 10^b."""
    return length == 1 or any(length % f == 0 and has_golay_pair(length // f) for f in (10, 2))


def golay_pair(length: int) -> list[Signs]:
    """Two aperiodic complementary sequences, by Turyn's product of shorter pairs."""
    if length == 1:
        return [np.ones(1, np.int8)] * 2
    c, d = decode(seeds.GOLAY[10]) if length % 10 == 0 else np.array([[1, 1], [1, -1]], np.int8)
    a, b = golay_pair(length // len(c))
    same, differ = (c + d) // 2, (c - d) // 2
    return [
        (np.kron(same, a) + np.kron(differ, b[::-1])).astype(np.int8),
        (np.kron(same, b) - np.kron(differ, a[::-1])).astype(np.int8),
    ]


def has_t_sequences(length: int) -> bool:
    return length == 1 or length in seeds.BASE or has_golay_pair(length - 1)


def t_sequences(length: int) -> Signs:
    """Four complementary rows of 0 and ±1, of which exactly one is non-zero at each place."""
    one = np.ones(1, np.int8)
    if length in seeds.BASE:
        a, b, c, d = decode(seeds.BASE[length])
    else:
        a, b, c, d = one, one, *(golay_pair(length - 1) if length > 1 else [one[:0]] * 2)
    rows = np.zeros((4, length), np.int8)
    rows[:2, : len(a)] = (a + b) // 2, (a - b) // 2
    rows[2:, len(a) :] = (c + d) // 2, (c - d) // 2
    return rows


def has_williamson(length: int) -> bool:
    turyn = length % 2 == 1 and prime_power(2 * length - 1) is not None
    return length == 1 or length in seeds.WILLIAMSON or turyn


def williamson(length: int) -> Signs:
    """Four symmetric rows that are complementary under cyclic shifts."""
    if length == 1:
        return np.ones((4, 1), np.int8)
    if length in seeds.WILLIAMSON:
        return np.array(decode(seeds.WILLIAMSON[length]))
    return _turyn_williamson(length)


def _turyn_williamson(length: int) -> Signs:
    """Turyn's rows, for a prime power q = 2 · length - 1.

    In GF(q²) = GF(q)[x], with x² a non-square, take a fourth power δ whose first power in GF(q)
    is δ^length. With δ^r = aᵣ x + bᵣ the rows are χ(a) twice, with ±1 in place of χ(0), and χ(b)
    twice.
    """
    field = galois_field(2 * length - 1)
    non_square = field.powers[1]

    def times(u: tuple[int, int], v: tuple[int, int]) -> tuple[int, int]:
        (xx, x1), (x2, plain) = field.multiply(np.array(u)[:, None], v)
        return int(field.add(x1, x2)), int(field.add(field.multiply(xx, non_square), plain))

    for constant in field.elements.tolist():
        square = times((1, constant), (1, constant))
        delta, powers = times(square, square), [(0, 1)]
        while (following := times(powers[-1], delta))[0]:
            powers.append(following)
        if len(powers) == length:
            break
    rows = field.character(np.array(powers).T)[[0, 0, 1, 1]]
    rows[:2, 0] = 1, -1
    return rows
