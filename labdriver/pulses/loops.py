"""Folds the cycles of a scheme into loops whose period is a whole number of ticks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

# Fewer cycles than this fit any instrument as they are.
_MANY_CYCLES = 100
_MOST_DRIFT = Fraction(1, 2)


@dataclass(frozen=True)
class Fold:
    """`cycles` are played `count` times, `period` ticks apart, and end `drift` ticks off."""

    cycles: range
    count: int
    period: int
    drift: Fraction

    @property
    def end(self) -> int:
        return self.cycles.start + self.count * len(self.cycles)


def folds(cycles: int, ticks: Fraction, may_drift: bool) -> list[Fold]:
    """Loops over the first of `cycles` cycles, each `ticks` long. The rest are written out.

    Where no few cycles last a whole number of ticks, some nearly do, by Dirichlet's theorem. A loop
    over those runs until it is half a tick off, and the next starts at the right time again. Of N
    cycles, some √N are then written.

    >>> [(fold.cycles, fold.count, fold.period) for fold in folds(9, Fraction(201, 2), True)]
    [(range(0, 2), 4, 201)]
    >>> [(fold.cycles, fold.count) for fold in folds(999, Fraction(100_001, 1000), True)]
    [(range(0, 1), 501), (range(501, 502), 498)]
    """
    size, enough = ticks.denominator, 2 * math.isqrt(cycles)
    if may_drift and cycles >= _MANY_CYCLES and size > enough:
        size = min(range(1, enough), key=lambda size: _written(cycles, ticks, size))
    found: list[Fold] = []
    period, start = round(size * ticks), 0
    while (count := min((cycles - start) // size, _most_repeats(cycles, size * ticks))) > 1:
        drift = (count - 1) * abs(size * ticks - period)
        found.append(Fold(range(start, start + size), count, period, drift))
        start = found[-1].end
    return found


def _most_repeats(cycles: int, ticks: Fraction) -> int:
    miss = abs(ticks - round(ticks))
    return 1 + _MOST_DRIFT // miss if miss else cycles


def _written(cycles: int, ticks: Fraction, size: int) -> int:
    loops = math.ceil(cycles // size / _most_repeats(cycles, size * ticks))
    return loops * size + cycles % size
