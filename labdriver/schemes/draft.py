"""Frames and weights on their way to becoming a scheme."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from labdriver.schemes.frames import Codes, pulses_by_row


@dataclass(frozen=True, eq=False)
class Draft:
    """Intervals that have no qubit names and no certificate yet."""

    codes: Codes
    weights: tuple[Fraction, ...]
    construction: str
    lower_bound: float | None = None

    @classmethod
    def equal(cls, codes: Codes, construction: str) -> Draft:
        """Equal intervals that take the wanted time."""
        return cls(codes, (Fraction(1, codes.shape[1]),) * codes.shape[1], construction)

    @cached_property
    def overhead(self) -> Fraction:
        return sum(self.weights, Fraction(0))

    @property
    def pulse_count(self) -> int:
        return int(pulses_by_row(self.codes).sum())

    def with_rows(self, rows: Sequence[int]) -> Draft:
        """Give qubit i the frames of row `rows[i]`."""
        return replace(self, codes=self.codes[list(rows)])

    def with_intervals(self, order: Sequence[int]) -> Draft:
        weights = tuple(self.weights[a] for a in order)
        return replace(self, codes=self.codes[:, list(order)], weights=weights)

    def merged(self) -> Draft:
        """Join neighbouring intervals that have the same frames."""
        changes = (self.codes[:, 1:] != self.codes[:, :-1]).any(axis=0)
        if changes.all():
            return self
        starts = [0, *(np.flatnonzero(changes) + 1).tolist()]
        spans = pairwise([*starts, len(self.weights)])
        weights = tuple(sum(self.weights[a:b], Fraction(0)) for a, b in spans)
        return replace(self, codes=self.codes[:, starts], weights=weights)

    def mirrored(self) -> Draft:
        """The intervals and then their mirror image, in the same total time.

        A cycle that reads the same backwards has no odd orders in its average Hamiltonian.
        """
        halves = tuple(weight / 2 for weight in self.weights)
        codes = np.hstack([self.codes, self.codes[:, ::-1]])
        name = f"{self.construction}, mirrored"
        return Draft(codes, halves + halves[::-1], name, self.lower_bound).merged()
