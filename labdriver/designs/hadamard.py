"""Hadamard matrices: entries ±1 and H Hᵀ = m I."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import count
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from labdriver.designs.fields import galois_field, prime_power

Signs = NDArray[np.int8]


@dataclass(frozen=True)
class Recipe:
    name: str
    build: Callable[[], Signs]


def hadamard(order: int) -> Signs:
    found = recipe(order)
    if found is None:
        raise ValueError(f"no construction of a Hadamard matrix of order {order}")
    matrix = found.build()
    matrix = matrix * matrix[0]
    return matrix * matrix[:, :1]


def next_order(least: int) -> int:
    return next(order for order in count(max(least, 1)) if recipe(order))


@cache
def recipe(order: int) -> Recipe | None:
    if order & (order - 1) == 0:
        return Recipe("Sylvester", lambda: sylvester(order))
    if order % 4:
        return None
    if prime_power(order - 1):
        return Recipe("Paley I", lambda: _paley_one(order - 1))
    if order % 8 == 4 and prime_power(order // 2 - 1):
        return Recipe("Paley II", lambda: _paley_two(order // 2 - 1))
    for a in range(2, isqrt(order) + 1):
        if order % a == 0 and recipe(a) and recipe(order // a):
            return Recipe("Kronecker", lambda: np.kron(hadamard(a), hadamard(order // a)))
    return None


def sylvester(order: int) -> Signs:
    index = np.arange(order, dtype=np.uint16)
    return 1 - 2 * (np.bitwise_count(index[:, None] & index) & 1).astype(np.int8)


def _conference(q: int) -> Signs:
    field = galois_field(q)
    matrix = np.zeros((q + 1, q + 1), np.int8)
    matrix[0, 1:] = 1
    matrix[1:, 0] = 1 if q % 4 == 1 else -1
    matrix[1:, 1:] = field.character(field.add(field.elements[:, None], field.elements, -1))
    return matrix


def _paley_one(q: int) -> Signs:
    return _conference(q) + np.eye(q + 1, dtype=np.int8)


def _paley_two(q: int) -> Signs:
    c, one = _conference(q), np.eye(q + 1, dtype=np.int8)
    return np.block([[c + one, c - one], [c - one, -c - one]])
