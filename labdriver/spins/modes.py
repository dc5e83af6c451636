"""The decaying modes of a relaxing system, so that a wait of any length costs the same.

Lindblad's equation is written in the eigenbasis of H, where it couples only elements of equal
coherence order. In a large order it falls apart further once the non-secular couplings are left
out: those under `NEGLIGIBLE` times the difference of the two elements' frequencies. Each is an
error of about that size that does not grow with time.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from labdriver.spins.cache import SHARED, digest
from labdriver.spins.densities import flip_rates, transform
from labdriver.spins.network import Group
from labdriver.spins.operators import Array, classes, components, z_signs
from labdriver.spins.waits import Static

NEGLIGIBLE = 1e-5
# Orders with no more elements than this are kept whole.
_SMALL_ORDER = 100


def have_modes(static: Static) -> bool:
    """Whether the modes are within reach."""
    conserved = np.count_nonzero(static.weights)
    return len(static.weights) <= (7 if conserved == len(static.weights) else 5)


@dataclass(frozen=True, eq=False)
class Block:
    """Independent equations, stacked: ρ[places](t) = right @ (exp(rates·t) · left @ ρ[places])."""

    places: Array
    rates: Array
    right: Array
    left: Array


@dataclass(frozen=True, eq=False)
class Modes:
    """`blocks` act on density matrices written in the basis `vectors`."""

    vectors: Array
    blocks: tuple[Block, ...]

    @property
    def nbytes(self) -> int:
        return sum(2 * block.right.nbytes for block in self.blocks)

    def evolve(self, states: Array, time: float) -> Array:
        columns = transform(states, self.vectors.conj().T).T
        out = np.empty_like(columns)
        for block in self.blocks:
            amplitudes = block.left @ columns[block.places]
            out[block.places] = block.right @ (np.exp(time * block.rates)[..., None] * amplitudes)
        return transform(out.T, self.vectors)


def modes(group: Group, static: Static, orders: Iterable[int] | None = None) -> Modes:
    """The modes of the given coherence `orders` (differences of `Static.charges`), or of all."""
    charges = np.unique(static.charges)
    wanted = np.unique(np.subtract.outer(charges, charges) if orders is None else list(orders))
    key = ("modes", static.key, digest(group.recovery, group.decay, group.thermal, wanted))
    return SHARED.get(key, lambda: _Lindblad(group, static).modes(wanted))


class _Lindblad:
    """dρ/dt = -i[H, ρ] + Σ (A ρ A† - {A†A, ρ}/2) + source·tr ρ, in the eigenbasis of H."""

    def __init__(self, group: Group, static: Static) -> None:
        n, signs = len(group.qubits), z_signs(len(group.qubits))
        self.vectors, self.levels = static.spectrum.vectors(), static.spectrum.levels
        vectors = self.vectors if self.vectors.imag.any() else self.vectors.real
        self.size = len(vectors)
        self.orders = np.subtract.outer(static.charges, static.charges)

        # The jump operators, by the coherence order of their elements.
        jumps: dict[int, list[Array]] = {0: []}
        source = np.zeros_like(vectors)
        dephasing = np.maximum(group.decay - group.recovery / 2, 0) / 2
        for q, (rise, fall) in enumerate(zip(*flip_rates(group), strict=True)):
            z = (vectors.conj().T * signs[q]) @ vectors
            up = np.flatnonzero(signs[q] > 0)
            raising = vectors[up].conj().T @ vectors[up + (1 << n - 1 - q)]
            weight = int(static.weights[q])
            jumps[0].append(np.sqrt(dephasing[q]) * z)
            if rise:
                jumps.setdefault(-weight, []).append(np.sqrt(rise) * raising)
            if fall:
                jumps.setdefault(weight, []).append(np.sqrt(fall) * raising.conj().T)
                source += group.recovery[q] / self.size * z
        self.source = source
        stacked = np.concatenate([a for family in jumps.values() for a in family])
        self.loss = -stacked.conj().T @ stacked / 2

        # Σ A[i, k] conj(A[j, l]) is gains[row[i, k] + column[j, l]]; the table begins with zeros.
        self.row, self.column = np.zeros((2, self.size, self.size), np.int32)
        tables = [np.zeros(self.size**2, vectors.dtype)]
        for order, family in jumps.items():
            inside = self.orders == order
            elements = np.array(family)[:, inside]
            self.column[inside] = np.arange(elements.shape[1])
            self.row[inside] = sum(map(len, tables)) + elements.shape[1] * self.column[inside]
            tables.append((elements.T @ elements.conj()).ravel())
        self.gains = np.concatenate(tables)

    def _equations(self, order: int) -> Iterator[tuple[Array, Array]]:
        """The independent parts of one order: their places in ρ, and their matrices."""
        i, j = np.nonzero(self.orders == order)
        matrix = self.gains[self.row[i][:, i] + self.column[j][:, j]]
        a, b = np.nonzero(j[:, None] == j)
        matrix[a, b] += self.loss[i[a], i[b]]
        a, b = np.nonzero(i[:, None] == i)
        matrix[a, b] += self.loss[j[b], j[a]]
        matrix[:, i == j] += self.source[i, j][:, None]
        frequencies = self.levels[i] - self.levels[j]
        parts = [np.arange(len(i))]
        if len(i) > _SMALL_ORDER:
            gaps = np.abs(frequencies[:, None] - frequencies)
            parts = classes(components(len(i), *np.nonzero(np.abs(matrix) > NEGLIGIBLE * gaps)))
        for part in parts:
            equation = matrix[part[:, None], part] - 1j * np.diag(frequencies[part])
            yield (i * self.size + j)[part], equation

    def modes(self, orders: Array) -> Modes:
        # An order's modes are the conjugates of those of its negative.
        mirrored = {order for order in orders.tolist() if order > 0 and -order in orders}
        parts = [
            (*part, order in mirrored)
            for order in orders
            if -order not in mirrored
            for part in self._equations(order)
        ]
        blocks = []
        for chosen in classes(np.array([len(places) for places, _, _ in parts])):
            places, matrices, twin = map(np.array, zip(*(parts[k] for k in chosen), strict=True))
            transposed = places % self.size * self.size + places // self.size
            places = np.concatenate([places, transposed[twin]])
            found = (np.concatenate([x, x[twin].conj()]) for x in eigenmodes(matrices))
            blocks.append(Block(places, *found))
        return Modes(self.vectors, tuple(blocks))


def eigenmodes(matrices: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues, right eigenvectors and their inverse, for a stack of decay equations."""
    rates, right = np.linalg.eig(matrices)
    left = np.linalg.inv(right)
    if np.abs(left).max() > 1e7:
        # Equal rates can leave too few eigenvectors; parting them by 1e-8 gives a full set.
        diagonals = np.einsum("...ii->...i", matrices).real
        nudges = 1e-8 * diagonals * np.random.default_rng(0).uniform(-1, 1, diagonals.shape)
        rates, right = np.linalg.eig(matrices + nudges[..., None] * np.eye(matrices.shape[-1]))
        left = np.linalg.inv(right)
    return rates, right, left
