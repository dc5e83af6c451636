"""Keep every interval of a linear program's solution long enough for its pulses.

A weight must be 0 or at least the floor, which is no linear constraint. Intervals that come out
too short are dropped or held at the floor, and the program is solved again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labdriver.schemes.frames import Signs
from labdriver.schemes.solvers import Floats, least_time

Mask = NDArray[np.bool_]

# From this many constraints the search is less thorough, to stay quick.
_SMALL = 60
_ROUNDS = 12


def long_enough(matrix: Signs, target: Floats, start: Floats, floor: float) -> Floats | None:
    """Weights that are 0 or at least `floor`, near the optimal `start`, if any are found."""
    program, best = _Floored(matrix, target, floor), None
    # Each dive drops the intervals below its share of the floor, and lengthens the others.
    is_small = len(target) < _SMALL
    shares = (1.0, 0.5, 0.0) if is_small else (0.0,)
    for weights in (found for share in shares for found in program.dive(start, share)):
        if weights.sum() <= start.sum() * (1 + 1e-7):
            return weights
        if best is None or weights.sum() < best.sum():
            best = weights
    return program.thinned(best) if best is not None and is_small else best


@dataclass(frozen=True, eq=False)
class _Floored:
    matrix: Signs
    target: Floats
    floor: float

    def solve(self, allowed: Mask, held: Mask) -> Floats | None:
        """The best weights on the `allowed` columns, with those `held` at the floor or above."""
        weights = np.where(held, self.floor, 0.0)
        rest = self.target - self.matrix @ weights
        if np.abs(rest).max() < 1e-12:
            return weights
        found = least_time(self.matrix[:, allowed], rest) if allowed.any() else None
        if found is None:
            return None
        weights[allowed] += found[0]
        return weights

    def dive(self, weights: Floats, share: float) -> Iterator[Floats]:
        allowed, held, best = np.ones(len(weights), bool), np.zeros(len(weights), bool), np.inf
        for _ in range(_ROUNDS):
            used = weights > 0
            short = used & (weights < self.floor * (1 - 1e-12))
            if not short.any():
                yield weights
                return
            # With every interval in use held and no others allowed, none can come out short.
            if (closed := self.solve(used, used)) is not None:
                best = min(best, closed.sum())
                yield closed
            dropped = short & (weights < share * self.floor)
            held = held | short
            following = self.solve(allowed & ~dropped, held & ~dropped) if dropped.any() else None
            if following is None:
                following = self.solve(allowed, held)
            else:
                allowed, held = allowed & ~dropped, held & ~dropped
            if following is None or following.sum() >= best:
                return
            weights = following

    def thinned(self, weights: Floats) -> Floats:
        """Drop, one at a time, the intervals at the floor that the scheme is shorter without."""
        for column in np.flatnonzero(np.isclose(weights, self.floor, atol=0)):
            others = (weights > 0) & (np.arange(len(weights)) != column)
            thinner = self.solve(others, others)
            if thinner is not None and thinner.sum() <= weights.sum() * (1 + 1e-12):
                weights = thinner
        return weights
