"""The final state of one group of qubits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from labdriver.spins.operators import Array, z_sum
from labdriver.spins.terms import Axis


def initial_kets(n: int, thermal: bool) -> Array:
    """The ground state, or each basis state that has a share in the thermal deviation."""
    places = np.flatnonzero(z_sum(np.ones(n))) if thermal else np.zeros(1, int)
    states = np.zeros((len(places), 1 << n), complex)
    states[np.arange(len(places)), places] = 1
    return states


@dataclass(frozen=True, eq=False)
class Part(ABC):
    """`qubits` are positions in the system, in rising order; `states` come from an engine."""

    qubits: Array
    states: Array
    thermal: bool

    @abstractmethod
    def band(self, flips: int) -> Array:
        """ρ[i ^ flips, i] for every i."""

    def bit(self, qubit: int) -> int:
        return 1 << len(self.qubits) - 1 - int(np.searchsorted(self.qubits, qubit))

    def expect(self, factors: Mapping[int, Axis]) -> float:
        flips = sum(self.bit(q) for q, axis in factors.items() if axis != "z")
        signs = sum(self.bit(q) for q, axis in factors.items() if axis != "x")
        band = self.band(flips)
        odd = np.bitwise_count(np.arange(len(band)) & signs) & 1
        return float(((-1j) ** (flips & signs).bit_count() * np.where(odd, -band, band).sum()).real)

    def populations(self) -> Array:
        return self.band(0).real


class Kets(Part):
    """ρ = Σ weights[k] |k><k|, plus 1/2^n after a thermal start."""

    @property
    def weights(self) -> Array:
        if not self.thermal:
            return np.ones(1)
        deviation = z_sum(np.ones(len(self.qubits)))
        return np.asarray(deviation[deviation != 0] / len(deviation))

    def band(self, flips: int) -> Array:
        size = self.states.shape[1]
        flipped = self.states.take(np.arange(size) ^ flips, axis=1)
        flipped *= self.weights[:, None]
        band = np.einsum("ki,ki->i", flipped, self.states.conj())
        return np.asarray(band + 1 / size if self.thermal and not flips else band)


class Density(Part):
    def band(self, flips: int) -> Array:
        places = np.arange(1 << len(self.qubits))
        return np.asarray(self.states[0, (places ^ flips) * len(places) + places])
