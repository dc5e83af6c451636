"""From readings of every qubit along z to the values of observables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labdriver.errors import InputError
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term

_MOST_BITS = 30_000_000  # each takes up to 30 bytes on its way through the detector


def along_z(term: Term) -> Term:
    """What an observable has become after its readout rotations."""
    return Term(tuple((qubit, "z") for qubit in term.qubits))


def from_bits(
    bits: NDArray[Any], order: Sequence[str], observables: Iterable[Term]
) -> dict[Term, float]:
    """Mean parities. `bits` has a row for each shot and a column for each qubit; 0 is +z."""
    column = {qubit: place for place, qubit in enumerate(order)}
    return {
        term: float(1 - 2 * (bits[:, [column[q] for q in term.qubits]].sum(axis=1) % 2).mean())
        for term in observables
    }


def from_populations(
    populations: NDArray[np.float64], order: Sequence[str], observables: Iterable[Term]
) -> dict[Term, float]:
    """Mean parities from the weights of the 2^n outcomes; the first qubit is the highest bit.

    >>> from_populations(np.array([3.0, 1, 0, 0]), "AB", [Term.parse("B.z")])
    {Term.parse('B.z'): 0.5}
    """
    outcomes = np.arange(len(populations))
    values = {}
    for term in observables:
        mask = sum(1 << (len(order) - 1 - order.index(qubit)) for qubit in term.qubits)
        signs = np.where(np.bitwise_count(outcomes & mask) % 2, -1.0, 1.0)
        values[term] = float(signs @ populations / populations.sum())
    return values


def check_simulated_shots(system: SpinSystem, shots: int | None) -> None:
    if shots is None:
        return
    most = _MOST_BITS // len(system.qubits)
    if shots > most:
        raise InputError(
            f"{shots:,} shots are too many to draw one by one; for these qubits use up to "
            f"{most:,}, or leave out shots to get exact values",
            ("shots",),
        )
    if system.initial == "thermal":
        raise InputError(
            "single shots cannot be drawn from a thermal start, which is a deviation from the "
            "mixed state; leave out shots, or use `initial: ground`",
            ("shots",),
        )
