"""The spins at the end of a timeline."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from labdriver.errors import InputError
from labdriver.spins import fid
from labdriver.spins.ising import HEAVIEST_TERM, Ising
from labdriver.spins.limits import require_draw
from labdriver.spins.network import Group, position
from labdriver.spins.operators import Array
from labdriver.spins.parts import Part
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Axis, Term


@dataclass(frozen=True, eq=False)
class Member:
    """One member of the ensemble: its further z terms in Hz, and its independent parts."""

    shifts: Array
    parts: tuple[Part, ...]
    ising: Ising | None

    def whole_parts(self, wanted: Array) -> list[Part]:
        """Full states that cover at least the `wanted` qubits."""
        return [*self.parts, *(self.ising.clusters(wanted) if self.ising else ())]

    def expect(self, factors: dict[int, Axis], thermal: bool) -> float:
        parts: list[Part | Ising] = [*self.parts]
        if len(factors) > HEAVIEST_TERM:
            parts = [*self.whole_parts(np.array(list(factors)))]
        elif self.ising:
            parts.append(self.ising)
        values = []
        for part in parts:
            if own := {q: axis for q, axis in factors.items() if q in part.qubits}:
                values.append(part.expect(own))
        # To first order in the polarisation, independent thermal spins share no correlations.
        return 0.0 if thermal and len(values) > 1 else float(np.prod(values))


@dataclass(frozen=True, eq=False)
class State:
    """The mean over the ensemble, in the qubits' own frames. Get one from `simulate.evolve`.

    Attributes:
        end: The length of the timeline, as `schedule.exact` gives it.
        groups: One for each of a member's `parts`.
        in_full: Evolves again, if this state was found by a shortcut that gives no signal.
    """

    system: SpinSystem
    members: tuple[Member, ...]
    groups: tuple[Group, ...]
    end: int
    in_full: Callable[[], State] | None

    @property
    def _thermal(self) -> bool:
        return self.system.initial == "thermal"

    @cached_property
    def _full(self) -> State:
        return self.in_full() if self.in_full else self

    def expect(self, term: Term) -> float:
        """The mean of a product of Pauli matrices; a thermal start has each z scaled to 1."""
        factors = {position(self.system, name): axis for name, axis in term.factors}
        return float(np.mean([member.expect(factors, self._thermal) for member in self.members]))

    def populations(self) -> NDArray[np.float64]:
        """The z-basis probabilities; the first qubit is most significant and bit 0 is +z.

        After a thermal start they sum to 1 and reproduce `expect`, but may be negative.
        """
        n = len(self.system.qubits)
        require_draw(n, thermal=False)
        total = sum(self._joint(member.whole_parts(np.arange(n))) for member in self.members)
        return np.asarray(total / len(self.members))

    def _joint(self, parts: Sequence[Part]) -> Array:
        own = [part.populations() for part in parts]
        if self._thermal:
            joint = 1 + reduce(np.add.outer, [len(p) * p - 1 for p in own])
            joint /= joint.size
        else:
            joint = reduce(np.multiply.outer, own)
        order = np.argsort(np.concatenate([part.qubits for part in parts]))
        return np.asarray(joint.reshape((2,) * len(order)).transpose(order).ravel())

    def draw(self, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        """Bits measured along z, of shape (shots, qubits). Each shot takes a member at random."""
        n = len(self.system.qubits)
        if self._thermal and n > 1:
            raise InputError(
                "a thermal start gives scaled means and no single shots; "
                "leave out shots, or use initial: ground",
                ("system", "initial"),
            )
        bits = np.empty((shots, n), np.uint8)
        chosen = rng.integers(len(self.members), size=shots)
        for index in np.unique(chosen):
            rows = np.flatnonzero(chosen == index)
            for part in self.members[index].whole_parts(np.arange(n)):
                weights = part.populations().clip(0)
                drawn = rng.choice(len(weights), len(rows), p=weights / weights.sum())
                shifts = np.arange(len(part.qubits))[::-1]
                bits[rows[:, None], part.qubits] = drawn[:, None] >> shifts & 1
        return bits

    def signal(self, qubits: Iterable[str], step: float, points: int) -> NDArray[np.complex128]:
        """The free-induction signal Σ_q (<X_q> + i<Y_q>) at 0, step, 2·step... after the end.

        It is in the carrier's frame: a qubit at offset ν gives exp(+2πiνt), with t counted from
        the start of the timeline.
        """
        if points < 0 or not 0 < step < np.inf:
            raise InputError(
                f"a signal of {points} points {step} s apart is not possible; "
                "use 0 or more points and a positive step"
            )
        wanted = [position(self.system, name) for name in qubits]
        total = np.zeros(points, complex)
        for member in self._full.members:
            for group, part in zip(self._full.groups, member.parts, strict=True):
                if len(sites := np.flatnonzero(np.isin(group.qubits, wanted))):
                    shifts = member.shifts[group.qubits]
                    total += fid.signal(group, shifts, part, self.end, sites, step, points)
        return np.asarray(total / len(self.members), np.complex128)
