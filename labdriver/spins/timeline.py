"""What happens to the spins in one shot, as the simulator takes it.

Times are in seconds and count from the start of the timeline. Evolution is exp(-iHt).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labdriver.spins.terms import Term


@dataclass(frozen=True)
class Rotation:
    """exp(-iθ(cos φ Ix + sin φ Iy)), or exp(-iθ Iz) when `phase` is None. Angles in degrees."""

    angle: float
    phase: float | None


@dataclass(frozen=True)
class Delay:
    """Evolution under the system's Hamiltonian, or under `terms` in its place."""

    duration: float
    terms: Mapping[Term, float] | None = None


@dataclass(frozen=True)
class Kick:
    """Instantaneous rotations, by qubit name, each in its qubit's own frame."""

    rotations: Mapping[str, Rotation]


@dataclass(frozen=True, eq=False)
class Field:
    """The field on one channel, which all of `qubits` feel.

    `samples` holds the complex Rabi frequency Ω in Hz, in the frame of the channel's carrier.
    A qubit at offset ν sees w(t) = Ω(t) exp(-2πi ν t), as H = 2π (Re w Ix + Im w Iy).
    """

    qubits: tuple[str, ...]
    samples: NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Drive:
    """Fields of equal length, each sample held for `step`, with the couplings going on."""

    step: float
    fields: tuple[Field, ...]

    @property
    def duration(self) -> float:
        return self.step * len(self.fields[0].samples)


@dataclass(frozen=True, eq=False)
class Repeat:
    """The same as `body` written out `count` times."""

    count: int
    body: Timeline


Timeline = tuple[Delay | Kick | Drive | Repeat, ...]
