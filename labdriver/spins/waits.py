"""Evolution under a constant Hamiltonian, without relaxation: in closed form where it is diagonal,
by its eigenvectors where those are cheap, and by a Chebyshev series otherwise."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from labdriver.spins.cache import SHARED, digest
from labdriver.spins.network import Group
from labdriver.spins.operators import (
    Array,
    Map,
    bands,
    classes,
    dense,
    diagonal,
    multipliers,
    transverse,
    worth_compiling,
    z_rotation,
    z_sum,
)
from labdriver.spins.schedule import exact, frame_angles, seconds

# Takes states and a time in seconds.
Evolver = Callable[[Array, float], Array]

MOST_DIAGONALISED = 14
_LARGEST_BLOCK = 4096
# Up to this many qubits, finding the blocks of a matrix takes longer than diagonalising it whole.
_LARGEST_WHOLE = 4


class Static:
    """The rotating frame in which a wait's Hamiltonian is constant.

    Qubits that flip-flop terms connect share the frame of their leader. Where such a set has no
    other x or y term its total z is conserved, and a z term common to it is kept apart, so that
    members of an ensemble can share one decomposition.

    Attributes:
        hamiltonian: In that frame, without the common terms.
        common: Each qubit's common z term, in rad/s.
    """

    def __init__(self, group: Group, which: int, shifts: Array) -> None:
        n = len(group.qubits)
        self.leaders = np.arange(n) if which else group.leaders
        self.hamiltonian = group.hamiltonians[which].copy()
        self._conserved = np.ones(n, bool)
        self._conserved[self.leaders[transverse(self.hamiltonian)]] = False
        self._conserved = self._conserved[self.leaders]

        common = shifts[self.leaders] * self._conserved
        self.common = 2 * np.pi * common
        relative = group.offsets - group.offsets[self.leaders]
        z = np.arange(2, 3 * n, 3)
        self.hamiltonian[z, z] += np.pi * (relative + (shifts - common))
        if not which:
            self.hamiltonian[0::3, 0::3] += group.flip_flop
            self.hamiltonian[1::3, 1::3] += group.flip_flop
        self.is_diagonal = not transverse(self.hamiltonian).any()
        self.turns = bool(relative.any())
        self._relative = [exact(frequency) for frequency in relative]

    def entry(self, time: int) -> Array:
        """The z rotations that take the qubits' frames to this one."""
        return frame_angles(self._relative, time)

    def exit(self, start: int, length: int) -> Array:
        """The z rotations that end a wait: its common terms, and back to the qubits' frames."""
        return np.asarray(self.common * seconds(length) - self.entry(start + length))

    @cached_property
    def weights(self) -> Array:
        """Σ weights[q]·bit_q is conserved, and differences of it name coherence orders."""
        weights, unit = np.zeros(len(self.leaders), int), 1
        for qubits in classes(self.leaders):
            if self._conserved[qubits[0]]:
                weights[qubits] = unit
                unit *= 2 * len(qubits) + 1
        return weights

    @cached_property
    def charges(self) -> Array:
        """The conserved number of each basis state."""
        return np.asarray(np.rint((self.weights.sum() - z_sum(self.weights)) / 2), int)

    @cached_property
    def key(self) -> bytes:
        return digest(self.hamiltonian, self.weights)

    @cached_property
    def spectrum(self) -> Spectrum:
        return SHARED.get(("spectrum", self.key), lambda: Spectrum.of(self))

    @cached_property
    def block_sizes(self) -> Array:
        return np.unique(self.charges, return_counts=True)[1].astype(float)

    @property
    def can_diagonalise(self) -> bool:
        return len(self.weights) <= MOST_DIAGONALISED and self.block_sizes.max() <= _LARGEST_BLOCK


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenvalues and eigenvectors, found apart for each value of the conserved charge.

    The eigenstates of a block take the places of its basis states.

    Attributes:
        blocks: For each size of block, the basis states (blocks, size) and the eigenvectors as
            columns (blocks, size, size).
    """

    levels: Array
    blocks: tuple[tuple[Array, Array], ...]

    @classmethod
    def of(cls, static: Static) -> Spectrum:
        columns, (values,) = bands(static.hamiltonian[None])
        values = values if values.imag.any() else values.real
        levels, place = np.empty(len(static.charges)), np.empty(len(static.charges), int)
        sectors, blocks = classes(static.charges), []
        for chosen in classes(np.array([len(sector) for sector in sectors])):
            states = np.array([sectors[k] for k in chosen])
            place[states] = np.arange(states.shape[1])
            matrices = np.zeros((*states.shape, states.shape[1]), values.dtype)
            band, block, row = np.nonzero(
                static.charges[columns[:, states]] == static.charges[states]
            )
            state = states[block, row]
            matrices[block, row, place[columns[band, state]]] = values[band, state]
            levels[states], vectors = np.linalg.eigh(matrices)
            blocks.append((states, vectors.astype(complex)))
        return cls(levels, tuple(blocks))

    @classmethod
    def whole(cls, static: Static) -> Spectrum:
        """As one block, so degenerate eigenstates may mix charges."""
        matrix = dense(static.hamiltonian[None])
        (levels,), vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
        return cls(levels, ((np.arange(len(levels))[None], vectors.astype(complex)),))

    @property
    def nbytes(self) -> int:
        return sum(vectors.nbytes for _, vectors in self.blocks)

    def vectors(self) -> Array:
        """All eigenvectors, as the columns of one matrix."""
        matrix = np.zeros((len(self.levels), len(self.levels)), complex)
        for states, vectors in self.blocks:
            matrix[states[:, :, None], states[:, None, :]] = vectors
        return matrix

    def evolver(self) -> Evolver:
        if len(self.levels) > 256:
            return self._by_blocks
        vectors = self.vectors()
        inverse = vectors.conj()
        unitaries: dict[float, Array] = {}

        def evolve(states: Array, time: float) -> Array:
            if time in unitaries:
                return np.asarray(states @ unitaries[time])
            phases = np.exp(-1j * time * self.levels)
            if 2 * len(states) < len(phases) or len(unitaries) >= 16:
                return np.asarray((states @ inverse * phases) @ vectors.T)
            unitaries[time] = (inverse * phases) @ vectors.T
            return evolve(states, time)

        return evolve

    def _by_blocks(self, states: Array, time: float) -> Array:
        out = np.empty_like(states)
        for places, vectors in self.blocks:
            part = states[:, places].swapaxes(0, 1)
            part = (part.conj() @ vectors).conj() * np.exp(-1j * time * self.levels[places])[
                :, None
            ]
            out[:, places] = (part @ vectors.swapaxes(1, 2)).swapaxes(0, 1)
        return out


def spectral_range(multiply: Map, size: int) -> tuple[float, float]:
    """An interval that holds every eigenvalue: Lanczos estimates, widened by their residuals."""
    rng = np.random.default_rng(0)
    vector = rng.normal(size=2 * size).view(complex)[None]
    vector /= math.sqrt(_overlap(vector, vector))
    previous, diagonals, lengths = np.zeros_like(vector), [], [0.0]
    for _ in range(24):
        product = multiply(vector) - lengths[-1] * previous
        diagonals.append(_overlap(vector, product))
        product -= diagonals[-1] * vector
        lengths.append(math.sqrt(_overlap(product, product)))
        if lengths[-1] <= 1e-9 * max(lengths):
            break
        previous, vector = vector, product / lengths[-1]
    levels, vectors = np.linalg.eigh(np.diag(diagonals) + np.diag(lengths[1:-1], -1))
    margin = lengths[-1] * np.abs(vectors[-1, [0, -1]]).max() + 0.02 * np.ptp(levels)
    return levels[0] - margin, levels[-1] + margin


def _overlap(a: Array, b: Array) -> float:
    # BLAS would sum in an order that depends on its threads.
    return float(np.einsum("ij,ij->", a.view(float), b.view(float)))


@lru_cache(maxsize=64)
def chebyshev_coefficients(angle: float) -> Array:
    """c with exp(-i·angle·x) = Σ c[k] T_k(x) on [-1, 1], to 1e-10.

    These are Bessel functions; a Fourier transform gives them without importing SciPy.
    """
    nodes = 1 << math.ceil(math.log2(3 * angle + 64))
    series = np.fft.fft(np.exp(-1j * angle * np.cos(2 * np.pi * np.arange(nodes) / nodes)))
    series = series[: nodes // 2] / (nodes / 2)
    series[0] /= 2
    return series[: max(2, np.flatnonzero(np.abs(series) > 1e-10)[-1] + 1)]


def _chebyshev_sum(doubled: Map, states: Array, series: Array) -> Array:
    """Σ series[k] T_k(x)·states, where `doubled` multiplies by 2x."""
    previous, current = states, doubled(states) / 2
    total = series[0] * previous + series[1] * current
    for coefficient in series[2:]:
        previous, current = current, doubled(current) - previous
        total += coefficient * current
    return np.asarray(total)


def chebyshev_evolver(static: Static, count: int) -> Evolver:
    hamiltonian, size = static.hamiltonian, 1 << len(static.weights)
    (unscaled,) = multipliers(hamiltonian[None], 1)
    low, high = SHARED.get(("range", static.key), lambda: np.array(spectral_range(unscaled, size)))
    # H has no trace, so little is lost by taking the range as symmetric.
    radius = max(-low, high)
    doubled = 2 / radius * hamiltonian
    summed: Callable[[Array, Array], Array]
    if worth_compiling(len(static.weights), count):
        from labdriver.spins.product import Product

        summed = Product(doubled).chebyshev
    else:
        summed = partial(_chebyshev_sum, next(multipliers(doubled[None], count)))

    def evolve(states: Array, time: float) -> Array:
        parts = math.ceil(radius * time / 1000)
        series = chebyshev_coefficients(radius * time / parts)
        for _ in range(parts):
            states = summed(states, series)
        return states

    return evolve


def series_products(hamiltonian: Array, waits: float, time: float) -> float:
    """About how many products with H a Chebyshev series takes for `waits` of total `time`."""
    radius = math.sqrt(len(hamiltonian) / 3 * np.square(hamiltonian).sum())
    return 10 * waits + 1.2 * radius * time


def product_seconds(n: int, count: int) -> float:
    """About how long it takes to multiply `count` states by a Hamiltonian."""
    return 2e-5 + (5e-10 if worth_compiling(n, count) else 3e-9) * n * n * (count << n)


def spectrum_seconds(static: Static, count: int, waits: float) -> float:
    """About how long `waits` take by eigenvectors."""
    if not static.can_diagonalise:
        return math.inf
    sizes = static.block_sizes
    return float(1e-9 * np.sum(sizes**3) + waits * (2e-9 + 4e-10 * count) * np.sum(sizes**2))


def evolver(static: Static, count: int, waits: float, time: float) -> Evolver:
    """The quickest way to take `count` states through `waits` that last `time` in all."""
    if static.is_diagonal:
        energies = diagonal(static.hamiltonian)
        return lambda states, time: states * np.exp(-1j * time * energies)
    n = len(static.leaders)
    if n <= _LARGEST_WHOLE:
        key = "whole spectrum", static.hamiltonian.tobytes()
        return SHARED.get(key, lambda: Spectrum.whole(static)).evolver()
    series = series_products(static.hamiltonian, waits, time) * product_seconds(n, count)
    if n <= 8 or spectrum_seconds(static, count, waits) < series:
        return static.spectrum.evolver()
    return chebyshev_evolver(static, count)


def rotate_kets(states: Array, angles: Array) -> Array:
    """Rotate each qubit about z."""
    return np.asarray(states * z_rotation(angles)) if np.count_nonzero(angles) else states
