"""The largest families of orthogonal Schur sets that can be built for each length."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import count

import numpy as np

from labdriver.designs.generalized import generalized_hadamard, has_generalized_hadamard, kronecker
from labdriver.designs.schur import SchurArray, Symbols, level, sylvester_array


def compose(array: SchurArray, generalized: Symbols) -> SchurArray:
    """Appendix B: from H(m) with n Schur sets and GH(4, λ), H(4λm) with 4λn Schur sets.

    The rows of H(m) outside its sets, the all-plus row among them, are multiplied with the first
    coordinates of the generalized matrix. The result's all-plus row is left out, as the input's is.
    """
    outside = np.vstack([np.ones((1, array.sets.shape[1]), np.int8), array.spare])
    spare = np.kron(outside, level(generalized)[::3]).astype(np.int8, copy=False)[1:]
    name = f"{array.construction} × GH(4, {len(generalized) // 4})"
    return SchurArray(kronecker(array.sets, generalized), spare, name)


@cache
def capacity(length: int) -> int:
    """How many Schur sets `schur_array` finds for a length.

    >>> [capacity(length) for length in (4, 16, 32, 48, 64, 128, 192)]
    [1, 5, 9, 13, 21, 41, 61]
    """
    if length.bit_count() == 1:
        return max((length - (1 if length.bit_length() % 2 else 5)) // 3, 0)
    if length % 4:
        return 0
    if length % 16 == 0 and has_generalized_hadamard(length // 16):
        return length // 4 + capacity(length // 4)
    if length % 8 == 0:
        return capacity(length // 2)
    return 1


def schur_array(length: int) -> SchurArray:
    """`capacity(length)` Schur sets, with any spare rows that are known.

    Appendix B on H(4) gives `length`/4 sets, and its other rows repeat four times.
    Any array of a quarter of the length can take their place, which adds its sets to the paper's.
    Those come first, so that a row of the first set times one of the second lies in a third.
    """
    if length.bit_count() == 1:
        return sylvester_array(length.bit_length() - 1)
    none = np.zeros((0, length), np.int8)
    if length % 16 == 0 and has_generalized_hadamard(length // 16):
        generalized = generalized_hadamard(length // 16)
        outer = compose(sylvester_array(2), generalized).sets
        # Where one set is all that fits, a row of the generalized matrix brings the paper's five
        # rows with it: the sum of the first two outer sets.
        inner = schur_array(length // 4).sets if capacity(length // 4) > 1 else generalized[1:2]
        name = f"Schur sets from GH(4, {length // 16})"
        return SchurArray(np.vstack([np.tile(inner, 4), outer]), none, name)
    if length % 8 == 0:
        half = schur_array(length // 2)
        return SchurArray(np.tile(half.sets, 2), none, f"{half.construction}, twice")
    return SchurArray(np.resize(np.arange(4, dtype=np.uint8), (1, length)), none, "one Schur set")


def useful_lengths() -> Iterator[int]:
    """The lengths, without end, that hold more sets than any shorter one or are powers of two."""
    most = 0
    for length in count(1):
        if capacity(length) > most or length.bit_count() == 1:
            most = max(most, capacity(length))
            yield length
