"""Dense spin operators, for the few spins on which planning needs them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import numpy as np

from labdriver.backends.nmr.lines import Complex
from labdriver.spins.terms import Term

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
"""The identity, X, Y and Z."""


def _axis(phase: float | None) -> Complex:
    if phase is None:
        return np.asarray(PAULI[3])
    return np.asarray(np.cos(np.radians(phase)) * PAULI[1] + np.sin(np.radians(phase)) * PAULI[2])


def rotation_matrix(angle: float, phase: float | None) -> Complex:
    """exp(-iθ(cos φ Ix + sin φ Iy)), or exp(-iθ Iz) without a phase. Angles are in degrees."""
    half = np.radians(angle) / 2
    return np.asarray(np.cos(half) * PAULI[0] - 1j * np.sin(half) * _axis(phase))


class SpinMatrices:
    """Operators on the named spins, of which the first is the most significant."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names

    def product(self, factors: Mapping[str, Complex]) -> Complex:
        return np.asarray(reduce(np.kron, [factors.get(name, PAULI[0]) for name in self._names]))

    def along(self, name: str, phase: float | None) -> Complex:
        """cos φ Ix + sin φ Iy, or Iz without a phase."""
        return self.product({name: _axis(phase) / 2})

    def hamiltonian(self, terms: Mapping[Term, float]) -> Complex:
        """In rad/s, from coefficients in Hz."""
        total = 0 * self.product({})
        for term, hertz in terms.items():
            spins = {name: PAULI[" xyz".index(axis)] / 2 for name, axis in term.factors}
            total += 2 * np.pi * hertz * self.product(spins)
        return total

    @staticmethod
    def evolution(hamiltonian: Complex, seconds: float) -> Complex:
        levels, vectors = np.linalg.eigh(hamiltonian)
        return np.asarray((vectors * np.exp(-1j * seconds * levels)) @ vectors.conj().T)
