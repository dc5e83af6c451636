"""A shot before it has a time grid: preparation, steps and readout."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from labdriver.schemes.scheme import Scheme
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Rotation

PulseStyle = Literal["plain", "alternating", "bb1", "knill"]

PREPARATIONS: Mapping[str, Rotation | None] = {
    "+x": Rotation(90, 90),
    "-x": Rotation(90, 270),
    "+y": Rotation(90, 180),
    "-y": Rotation(90, 0),
    "+z": None,
    "-z": Rotation(180, 0),
}
"""The rotation that takes a qubit from +z to each state."""


@dataclass(frozen=True)
class Evolution:
    """`cycles` repeats of a scheme that share `duration` seconds of wanted evolution."""

    scheme: Scheme
    duration: float
    cycles: int = 1
    style: PulseStyle = "plain"


@dataclass(frozen=True)
class Rotate:
    """Simultaneous rotations, by qubit name."""

    rotations: Mapping[str, Rotation]
    style: PulseStyle = "plain"


@dataclass(frozen=True)
class Sequence:
    """What is played before the readout. `style` is that of preparation and readout pulses."""

    prepare: Mapping[str, Rotation]
    steps: tuple[Evolution | Rotate, ...]
    style: PulseStyle = "plain"


@dataclass(frozen=True)
class Readout:
    """The rotations that end a shot, and the observables which that shot gives."""

    observables: tuple[Term, ...]
    rotations: Mapping[str, Rotation] = field(default_factory=dict)
