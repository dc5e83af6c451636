"""What the scheduler must know of an instrument."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class PulseRules:
    """The time grid and the pulse lengths.

    Attributes:
        tick: The grid in seconds. None stands for no grid and pulses that take no time.
        length: The ticks that a rotation of a qubit by a positive angle in degrees takes.
        gap: The fewest ticks between two pulses that follow one another.
        real_z: The qubits whose z rotations must be played as two π pulses in the plane.
        needs_loops: Many cycles must be loops, even if that moves pulses by a further half tick.
    """

    tick: Fraction | None
    length: Callable[[str, float], int]
    gap: int = 0
    real_z: frozenset[str] = frozenset()
    needs_loops: bool = False


def exact(value: float) -> Fraction:
    """The decimal that a float was typed as.

    >>> exact(1e-5)
    Fraction(1, 100000)
    """
    return Fraction(repr(float(value)))
