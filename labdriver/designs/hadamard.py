"""Hadamard matrices: square, with entries ±1 and H Hᵀ = m I.

An order is 1, 2 or a multiple of 4. The constructions here reach 234 of the 250 multiples of 4
up to 1000, and every one up to 264.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from labdriver.designs import seeds
from labdriver.designs.fields import galois_field, prime_power
from labdriver.designs.sequences import (
    Signs,
    decode,
    has_t_sequences,
    has_williamson,
    t_sequences,
    williamson,
)


@dataclass(frozen=True)
class Recipe:
    """A way to build one order, found without building it."""

    name: str
    build: Callable[[], Signs]


def hadamard(order: int) -> Signs:
    """A normalized Hadamard matrix: its first row and column are all +1.

    >>> hadamard(2).tolist()
    [[1, 1], [1, -1]]
    """
    found = recipe(order)
    if found is None:
        raise ValueError(f"no Hadamard matrix of order {order}; the next is {next_order(order)}")
    matrix = found.build().astype(np.int8)
    matrix *= matrix[0].copy()
    matrix *= matrix[:, :1].copy()
    return matrix


def next_order(least: int) -> int:
    """h(n), the smallest order that can be built and is at least n.

    >>> next_order(9), next_order(665)
    (12, 672)
    """
    return next(order for order in count(max(least, 1)) if recipe(order))


@cache
def recipe(order: int) -> Recipe | None:
    """The first construction that reaches `order`."""
    if order < 1 or (order > 2 and order % 4):
        return None
    if order.bit_count() == 1:
        return Recipe("Sylvester", partial(sylvester, order))
    if prime_power(order - 1):
        return Recipe("Paley I", partial(_paley_one, order - 1))
    if order % 8 == 4 and prime_power(order // 2 - 1):
        return Recipe("Paley II", partial(_paley_two, order // 2 - 1))
    for a in range(2, isqrt(order) + 1):
        if order % a == 0 and recipe(a) and recipe(order // a):
            return Recipe("Kronecker product", partial(_kronecker, a, order // a))
    q = order // 4
    if q % 4 == 1 and prime_power(q) and recipe(q - 1):
        return Recipe("Miyamoto", partial(_miyamoto, q))
    if q in seeds.CIRCULANT:
        return Recipe("Goethals-Seidel", partial(_from_circulants, q))
    for t in range(1, q + 1):
        if q % t == 0 and has_t_sequences(t) and has_williamson(q // t):
            name = "Cooper-Wallis" if t > 1 else "Williamson"
            return Recipe(name, partial(_cooper_wallis, t, q // t))
    return None


def sylvester(order: int) -> Signs:
    """H(2)^⊗r, whose entry in row i and column j is (-1)^(i·j) for r-bit strings i and j."""
    index = np.arange(order, dtype=np.uint16)
    return parity_signs(index[:, None] & index)


def parity_signs(bits: NDArray[np.integer]) -> Signs:
    """-1 where an odd number of bits is set, and +1 elsewhere."""
    return np.asarray(1 - 2 * (np.bitwise_count(bits) & 1).astype(np.int8))


def _kronecker(a: int, b: int) -> Signs:
    return np.kron(hadamard(a), hadamard(b)).astype(np.int8, copy=False)


def _conference(q: int) -> Signs:
    """χ(x - y) over GF(q), with a border: zero on the diagonal and C Cᵀ = q I."""
    field = galois_field(q)
    matrix = np.zeros((q + 1, q + 1), np.int8)
    matrix[0, 1:] = 1
    matrix[1:, 0] = 1 if q % 4 == 1 else -1
    for start in range(0, q, 256):  # In blocks, as field elements are wider than signs.
        differences = field.add(field.elements[start : start + 256, None], field.elements, -1)
        matrix[1 + start : 257 + start, 1:] = field.character(differences)
    return matrix


def _paley_one(q: int) -> Signs:
    return _conference(q) + np.eye(q + 1, dtype=np.int8)


def _paley_two(q: int) -> Signs:
    c, one = _conference(q), np.eye(q + 1, dtype=np.int8)
    return np.block([[c + one, c - one], [c - one, -c - one]])


def _miyamoto(q: int) -> Signs:
    """Order 4q from GF(q) and a Hadamard matrix K of order q - 1.

    With C = χ(x - y) on the non-zero elements, U = diag(C, C) and V = [[I, K], [-Kᵀ, I]], the rows
    of [[U + V, U - V], [U - V, U + V]] fall into four classes, by the copy of C and by χ(x). Rows
    of one class have inner product -4 and others 0, which a border of width 4 puts right.
    """
    conference, k, one = _conference(q), hadamard(q - 1), np.eye(q - 1, dtype=np.int8)
    c, non_square = conference[2:, 2:], conference[1, 2:] < 0
    u, v = np.block([[c, 0 * c], [0 * c, c]]), np.block([[one, k], [-k.T, one]])
    classes = np.tile(np.concatenate([non_square, 2 + non_square]), 2)
    left, top = sylvester(4), 1 - 2 * np.eye(4, dtype=np.int8)
    corner = top * left[1] @ left // 2
    core = np.block([[u + v, u - v], [u - v, u + v]])
    return np.block([[corner, top[:, classes]], [left[classes], core]])


def _circulant(row: Signs) -> Signs:
    index = np.arange(len(row))
    return np.asarray(row[index - index[:, None]])


def _goethals_seidel(a: Signs, b: Signs, c: Signs, d: Signs) -> Signs:
    """The array for four (block) circulant matrices with A Aᵀ + B Bᵀ + C Cᵀ + D Dᵀ = 4 v I."""
    br, cr, dr = (matrix[:, ::-1] for matrix in (b, c, d))
    bt, ct, dt = (matrix.T[:, ::-1] for matrix in (b, c, d))
    return np.block([[a, br, cr, dr], [-br, a, dt, -ct], [-cr, -dt, a, bt], [-dr, ct, -bt, a]])


def _from_circulants(length: int) -> Signs:
    return _goethals_seidel(*map(_circulant, decode(seeds.CIRCULANT[length])))


def _cooper_wallis(t: int, w: int) -> Signs:
    """Order 4tw from T-sequences of length t and Williamson matrices of order w."""
    supports = [_circulant(row) for row in t_sequences(t)]
    a, b, c, d = map(_circulant, williamson(w))
    quaternion = [(a, b, c, d), (-b, a, d, -c), (-c, -d, a, b), (-d, c, -b, a)]
    blocks = (np.asarray(sum(map(np.kron, supports, row)), np.int8) for row in quaternion)
    return _goethals_seidel(*blocks)
