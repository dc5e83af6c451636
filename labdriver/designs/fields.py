"""Arithmetic in the finite fields GF(q), on arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike, NDArray

Elements = NDArray[np.int32]


def prime_power(q: int) -> tuple[int, int] | None:
    """The prime p and the exponent k with q = p^k, if there are any.

    >>> prime_power(27), prime_power(12)
    ((3, 3), None)
    """
    if q < 2:
        return None
    p = next((d for d in range(2, isqrt(q) + 1) if q % d == 0), q)
    k = 0
    while q % p == 0:
        q, k = q // p, k + 1
    return (p, k) if q == 1 else None


@dataclass(frozen=True, eq=False)
class Field:
    """GF(p^k). An element is an integer whose digits in base p are a polynomial's coefficients.

    Attributes:
        powers: g^0, g^1, …, g^(q-2) for a generator g of the non-zero elements.
        logarithms: The inverse of `powers`. The entry for 0 has no meaning.
    """

    p: int
    k: int
    powers: Elements
    logarithms: Elements

    @property
    def elements(self) -> Elements:
        return np.arange(self.p**self.k, dtype=np.int32)

    def add(self, a: ArrayLike, b: ArrayLike, times: int = 1) -> Elements:
        """a + times · b, for an integer `times`."""
        a, b = np.asarray(a, np.int32), np.asarray(b, np.int32)
        total = np.zeros(np.broadcast_shapes(a.shape, b.shape), np.int32)
        for place in (self.p**digit for digit in range(self.k)):
            total += (a // place + times * (b // place)) % self.p * place
        return total

    def multiply(self, a: ArrayLike, b: ArrayLike) -> Elements:
        a, b = np.asarray(a, np.int32), np.asarray(b, np.int32)
        product = self.powers[(self.logarithms[a] + self.logarithms[b]) % len(self.powers)]
        return np.where((a == 0) | (b == 0), 0, product)

    def character(self, a: ArrayLike) -> NDArray[np.int8]:
        """χ(a) for odd q: 0 for zero, 1 for a square and -1 otherwise."""
        table = (1 - 2 * (self.logarithms % 2)).astype(np.int8)
        table[0] = 0
        return table[np.asarray(a, np.int32)]


@lru_cache(maxsize=32)
def galois_field(q: int) -> Field:
    """GF(q), as polynomials modulo the first x^k - r(x) under which x generates the field.

    >>> int(galois_field(4).multiply(2, 3))
    1
    """
    factors = prime_power(q)
    if factors is None:
        raise ValueError(f"there is no field of order {q}, which is not a prime power")
    p, k = factors
    places = p ** np.arange(k)
    digits = np.arange(q)[:, None] // places % p
    shifted = np.roll(digits, 1, axis=1)
    shifted[:, 0] = 0
    for remainder in digits[digits[:, 0] != 0]:
        times_x = ((shifted + digits[:, -1:] * remainder) % p @ places).tolist()
        powers = [1]
        while (following := times_x[powers[-1]]) != 1:
            powers.append(following)
        if len(powers) == q - 1:
            break
    logarithms = np.zeros(q, np.int32)
    logarithms[powers] = np.arange(q - 1)
    return Field(p, k, np.array(powers, np.int32), logarithms)
