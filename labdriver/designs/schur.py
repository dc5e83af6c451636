"""Schur sets: three sign rows whose entry-wise product is all +1 (Appendix A of the paper).

A Schur set is stored as one row over the group Z₂ × Z₂, written 0 to 3 with XOR as its operation.
Its three sign rows come from bit 0, from bit 1 and from their sum. Rows whose Schur sets are
orthogonal to each other and to the all-plus row form an orthogonal array OA(N, k, 4, 2).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labdriver.designs.hadamard import sylvester
from labdriver.designs.sequences import Signs

Symbols = NDArray[np.uint8]
Triple = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class SchurArray:
    """Mutually orthogonal sign rows with zero sums and a first column of +1.

    Attributes:
        sets: One row of symbols for each Schur set.
        spare: Further sign rows that belong to no set.
    """

    sets: Symbols
    spare: Signs
    construction: str


def level(sets: Symbols) -> Signs:
    """The paper's leveling: each row of symbols becomes its three sign rows.

    >>> level(np.array([[0, 1, 2, 3]], np.uint8)).tolist()
    [[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]
    """
    bits = np.stack([sets & 1, sets >> 1, (sets ^ sets >> 1) & 1], axis=1)
    return 1 - 2 * bits.reshape(-1, sets.shape[1]).astype(np.int8)


def pack(first: Signs, second: Signs) -> Symbols:
    """The symbols of the Schur sets that have these first and second rows."""
    return np.asarray((first < 0) + np.uint8(2) * (second < 0), np.uint8)


def schur_partition(r: int) -> tuple[list[Triple], list[int]]:
    """Split the non-zero r-bit strings into triples with XOR zero, and a remainder.

    There are (2^r - 1)/3 triples for even r and (2^r - 5)/3 for odd r ≥ 3. The remainder is then
    w₁ … w₄, with k₁ = w₁ ⊕ w₂ = w₃ ⊕ w₄ and k₂ = w₁ ⊕ w₃ for the last triple (k₁, k₂, k₃).

    >>> schur_partition(3)
    ([(1, 4, 5)], [2, 3, 6, 7])
    """
    if r < 2:
        return [], [1] * r
    if r == 3:
        return [(0b001, 0b100, 0b101)], [0b010, 0b011, 0b110, 0b111]
    triples, remainder = schur_partition(r - 2)
    a, b, c = (prefix << r - 2 for prefix in (0b01, 0b10, 0b11))
    grown = [
        triple
        for i, j, k in (triples[:-1] if remainder else triples)
        for triple in (
            (a | i, b | j, c | k),
            (a | j, b | k, c | i),
            (a | k, b | i, c | j),
            (i, j, k),
        )
    ]
    if not remainder:
        return [*grown, (a, b, c)], []
    # The paper's remainder and last triple; the other 24 strings make eight triples.
    k1, k2, k3 = triples[-1]
    free = {prefix | s for prefix in (0, a, b, c) for s in (k1, k2, *remainder)}
    eight = _split_into_triples(frozenset(free))
    assert eight is not None
    return [*grown, *eight, (c, a | k3, b | k3)], [k3, c | k3, a, b]


def _split_into_triples(strings: frozenset[int]) -> list[Triple] | None:
    if not strings:
        return []
    first, *others = sorted(strings)
    for second in others:
        triple = (first, second, first ^ second)
        if triple[2] > second and triple[2] in strings:
            rest = _split_into_triples(strings.difference(triple))
            if rest is not None:
                return [triple, *rest]
    return None


def sylvester_array(r: int) -> SchurArray:
    """The rows of H(2)^⊗r, but for the first, as Schur sets and spare rows."""
    triples, remainder = schur_partition(r)
    matrix = sylvester(2**r)
    first, second, _ = np.array(triples, np.intp).reshape(-1, 3).T
    sets = pack(matrix[first], matrix[second])
    return SchurArray(sets, matrix[remainder], f"Schur sets of H({2**r}), Sylvester")
