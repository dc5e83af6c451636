"""A spin system as arrays, taken apart into groups of qubits that do not interact."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labdriver.errors import InputError
from labdriver.spins.cache import digest
from labdriver.spins.operators import Array, classes, components, transverse
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import AXES, Term


def position(system: SpinSystem, name: str) -> int:
    """The index of the qubit `name`."""
    if name not in system.index:
        known = ", ".join(system.names[:12]) + (", ..." if len(system.names) > 12 else "")
        raise InputError(f"there is no qubit {name!r}; the system has {known}")
    return system.index[name]


@dataclass(frozen=True, eq=False)
class Terms:
    """H = Σ values[k] σ_first[k] σ_second[k] in rad/s, with sites numbered 3·qubit + axis.

    A one-qubit term has `first` equal to `second`; otherwise `first` is the lower.
    """

    first: Array
    second: Array
    values: Array

    @classmethod
    def read(cls, system: SpinSystem, terms: Mapping[Term, float]) -> Terms:
        sites = {
            (name, axis): 3 * q + k
            for name, q in system.index.items()
            for k, axis in enumerate(AXES)
        }
        products = [term.factors for term in terms]
        try:
            first = np.array([sites[factors[0]] for factors in products], int)
            second = np.array([sites[factors[-1]] for factors in products], int)
        except KeyError as missing:
            position(system, missing.args[0][0])
            raise
        if max(map(len, products), default=0) > 2:
            raise InputError(
                f"'{Term(max(products, key=len))}' acts on more than two qubits; "
                "a Hamiltonian's terms act on one or two",
                ("system", "terms"),
            )
        values = np.fromiter(terms.values(), float) * np.where(first == second, np.pi, np.pi / 2)
        if not np.isfinite(values).all():
            raise InputError("every coefficient must be a finite number", ("system", "terms"))
        kept = values != 0
        return cls(np.minimum(first, second)[kept], np.maximum(first, second)[kept], values[kept])

    def matrix(self, qubits: Array) -> Array:
        """The terms of `qubits` (sorted, and coupled to no others), as `operators` takes them."""
        own = qubits.take(qubits.searchsorted(self.first // 3), mode="clip") == self.first // 3
        sites = (3 * qubits[:, None] + np.arange(3)).ravel()
        matrix = np.zeros((len(sites), len(sites)))
        rows, columns = sites.searchsorted(self.first[own]), sites.searchsorted(self.second[own])
        matrix[rows, columns] = self.values[own]
        return matrix


@dataclass(frozen=True, eq=False)
class Group:
    """Qubits that interact, directly or through others.

    Attributes:
        qubits: Their positions in the system.
        offsets: In Hz.
        recovery: 1/T1.
        decay: 1/T2.
        hamiltonians: The system's, then those that waits put in its place.
        flip_flop: The upper-triangular coefficients of XX + YY in the carrier's frame, in rad/s.
    """

    qubits: Array
    offsets: Array
    recovery: Array
    decay: Array
    hamiltonians: tuple[Array, ...]
    flip_flop: Array
    thermal: bool

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal for groups that pulses move alike."""
        rates = self.offsets, self.recovery, self.decay
        return digest(self.hamiltonians[0], self.flip_flop, rates, self.thermal)

    @cached_property
    def relaxes(self) -> bool:
        return bool(self.decay.any())

    @cached_property
    def transverse(self) -> Array:
        return transverse(self.hamiltonians[0])

    @cached_property
    def leaders(self) -> Array:
        """For each qubit, the first of those that flip-flop terms connect it to."""
        return components(len(self.qubits), *np.nonzero(self.flip_flop))

    @cached_property
    def has_static_frame(self) -> bool:
        """Whether the Hamiltonian of a wait is constant in some rotating frame."""
        return not (self.transverse & (self.offsets != self.offsets[self.leaders])).any()

    @cached_property
    def strength(self) -> float:
        """The root sum of squares of all but the z terms, in rad/s."""
        squares = np.square(self.hamiltonians[0])
        np.fill_diagonal(squares[2::3, 2::3], 0)
        return float(np.sqrt(squares.sum() + 2 * np.square(self.flip_flop).sum()))

    @cached_property
    def fastest(self) -> float:
        """About the highest frequency of an undriven qubit in the carrier's frame, in Hz."""
        strength = np.abs(self.hamiltonians[0]).sum() + 2 * np.abs(self.flip_flop).sum()
        return float(np.abs(self.offsets).max() + strength / np.pi + self.decay.max())


def _rates(qubit: Qubit) -> tuple[float, float]:
    for key, time in (("t1", qubit.t1), ("t2", qubit.t2)):
        if time is not None and not time > 0:
            where = ("system", "qubits", qubit.name, key)
            raise InputError(f"{time:g} s is not allowed; use a positive time", where)
    recovery = 1 / qubit.t1 if qubit.t1 else 0.0
    decay = 1 / qubit.t2 if qubit.t2 else recovery / 2
    if decay < recovery / 2 * (1 - 1e-12):
        raise InputError(
            f"{qubit.t2:g} s is more than twice t1, which no qubit can have; "
            f"use at most {2 / recovery:g} s",
            ("system", "qubits", qubit.name, "t2"),
        )
    return recovery, decay


class Network:
    """The whole system, with the Hamiltonians that waits put in place of its own.

    Attributes:
        members: The qubits of each group.
        diagonal: For each qubit, whether it has z and zz terms alone.
    """

    def __init__(
        self, system: SpinSystem, flip_flop: bool, replacements: Sequence[Mapping[Term, float]] = ()
    ) -> None:
        self.size = len(system.qubits)
        self.thermal = system.initial == "thermal"
        self.offsets = np.array([qubit.offset for qubit in system.qubits], float)
        self.recovery, self.decay = np.array([_rates(q) for q in system.qubits]).reshape(-1, 2).T
        self.terms = [Terms.read(system, terms) for terms in (system.terms, *replacements)]
        like = {
            term: system.terms.get(term, 0.0)
            for term in (system.scalar if flip_flop else ())
            if len({system.qubit(name).species for name in term.qubits}) == 1
        }
        self.flip_flop = Terms.read(system, like)

        first = np.concatenate([terms.first for terms in self.terms])
        second = np.concatenate([terms.second for terms in self.terms])
        self.members = classes(components(self.size, first // 3, second // 3))
        self.diagonal = np.ones(self.size, bool)
        for sites in (first[first % 3 < 2], second[second % 3 < 2], self.flip_flop.first):
            self.diagonal[sites // 3] = False

    def group(self, qubits: Array) -> Group:
        return Group(
            qubits,
            self.offsets[qubits],
            self.recovery[qubits],
            self.decay[qubits],
            tuple(terms.matrix(qubits) for terms in self.terms),
            self.flip_flop.matrix(qubits)[2::3, 2::3],
            self.thermal,
        )
