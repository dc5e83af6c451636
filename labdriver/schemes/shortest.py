"""Keep every interval of a linear program's solution long enough for its pulses.

A weight must be 0 or at least the floor, which is no linear constraint. Intervals that come out
too short are dropped or held at the floor, and the program is solved again.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from labdriver.schemes.frames import Signs
from labdriver.schemes.solvers import LARGE, Floats, least_time

Mask = NDArray[np.bool_]


def long_enough(matrix: Signs, target: Floats, start: Floats, floor: float) -> Floats | None:
    """Weights that are 0 or at least `floor`, near the optimal `start`, if any are found."""
    # Each search drops the intervals below its share of the floor, and lengthens the others.
    shares = (1.0, 0.5, 0.0) if len(target) < LARGE else (0.0,)
    found = (w for share in shares for w in _dive(matrix, target, start, floor, share))
    return min(found, key=lambda weights: round(float(weights.sum()), 9), default=None)


def _dive(
    matrix: Signs, target: Floats, weights: Floats, floor: float, share: float
) -> Iterator[Floats]:
    def solve(allowed: Mask, held: Mask) -> Floats | None:
        base = floor * held
        rest = target - matrix @ base
        if np.abs(rest).max() < 1e-12:
            return base
        found = least_time(matrix[:, allowed], rest) if allowed.any() else None
        if found is None:
            return None
        base[allowed] += found[0]
        return base

    allowed, held, best = np.ones(len(weights), bool), np.zeros(len(weights), bool), np.inf
    for _ in range(12 if len(target) < LARGE else 4):
        used = weights > 0
        short = used & (weights < floor * (1 - 1e-12))
        if not short.any():
            yield weights
            return
        # With every interval in use held and no others allowed, none can come out short.
        if (closed := solve(used, used)) is not None:
            best = min(best, closed.sum())
            yield closed
        dropped = short & (weights < share * floor)
        following = solve(allowed & ~dropped, held | short & ~dropped) if dropped.any() else None
        if following is None:
            dropped[:] = False
            following = solve(allowed, held | short)
        if following is None or following.sum() >= best:
            return
        allowed, held, weights = allowed & ~dropped, held | short & ~dropped, following
