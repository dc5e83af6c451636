"""Qubits and their always-on Hamiltonian."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from labdriver.spins.terms import Term

Model = Literal["zz", "general"]


@dataclass(frozen=True)
class Qubit:
    """A spin ½, addressed at its channel's carrier plus `offset` (Hz). Times are in seconds."""

    name: str
    species: str = ""
    offset: float = 0.0
    t1: float | None = None
    t2: float | None = None


@dataclass(frozen=True)
class Carrier:
    """Where an NMR channel sits: `ppm` on a scale whose zero is at `base` Hz."""

    base: float
    ppm: float


@dataclass(frozen=True)
class SpinSystem:
    """H = Σ 2π f · (product of I), over one- and two-qubit `terms` with coefficients f in Hz.

    The terms hold in the qubits' own rotating frames.

    Attributes:
        model: The terms that universal schemes must handle: z and zz, or all of them.
        initial: Every qubit +z, or the high-temperature deviation Σ Iz. Values from a thermal
            start are scaled so that each qubit's z is 1 at the start.
        scalar: The zz terms that are NMR scalar couplings. Between spins of one species these
            come with flip-flop terms.
        carriers: By species, where the system was given on a ppm scale.
    """

    qubits: tuple[Qubit, ...]
    terms: Mapping[Term, float] = field(default_factory=dict)
    model: Model = "zz"
    initial: Literal["ground", "thermal"] = "ground"
    scalar: frozenset[Term] = frozenset()
    carriers: Mapping[str, Carrier] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(qubit.name for qubit in self.qubits)

    @cached_property
    def index(self) -> Mapping[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def transverse(self) -> frozenset[str]:
        """The qubits that may have an x or y term, for which a frame shift is no z pulse."""
        if self.model == "general":
            return frozenset(self.names)
        return frozenset(name for term in self.terms for name, axis in term.factors if axis != "z")

    def qubit(self, name: str) -> Qubit:
        return self.qubits[self.index[name]]
