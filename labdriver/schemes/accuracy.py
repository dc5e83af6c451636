"""How far a scheme strays from its average Hamiltonian because terms do not commute.

The measure is the process infidelity 1 - |tr(V† U) / d|² between the scheme's evolution U, with
instantaneous pulses, and the evolution V under its average Hamiltonian.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations, permutations
from math import expm1, factorial, pi

import numpy as np
from numpy.typing import NDArray

from labdriver.errors import InputError
from labdriver.schemes.frames import Codes, row_pairs, sign_rows
from labdriver.schemes.scheme import Scheme
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term

Floats = NDArray[np.float64]
Matrix = NDArray[np.complex128]

EXACT_QUBITS = 6
"""Up to this many qubits the infidelity is computed, and beyond that estimated."""

_ROUNDING_NOISE = 1e-20
_MOST_CYCLES = 2**40
_SAMPLED_SIGNS = 500_000
# In the order of the frames' codes: I, X, Z, Y.
_PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_CODE_OF_AXIS = {"x": 1, "z": 2, "y": 3}


@dataclass(frozen=True)
class ErrorEstimate:
    """The infidelity at the given number of cycles, and a way to find a better number."""

    infidelity: float
    _at: Callable[[int], float] | None = field(default=None, repr=False, compare=False)

    def cycles_for(self, tolerance: float) -> int:
        """The fewest cycles, found by bisection, with an infidelity within `tolerance`."""
        if not tolerance > 0:
            raise InputError(f"{tolerance} is not allowed as a tolerance; use a number above 0")
        if self._at is None:
            return 1
        enough = 1
        # Long cycles can be right by coincidence, so twice as many must be right too.
        while max(self._at(enough), self._at(2 * enough)) > tolerance and enough < _MOST_CYCLES:
            enough *= 2
        too_few = enough // 2
        while enough - too_few > 1:
            middle = (enough + too_few) // 2
            too_few, enough = (
                (too_few, middle) if self._at(middle) <= tolerance else (middle, enough)
            )
        return enough


def estimate_error(
    scheme: Scheme, system: SpinSystem, duration: float, cycles: int
) -> ErrorEstimate:
    """The error of `cycles` repeats of a scheme that share `duration` seconds of wanted time."""
    if not isinstance(cycles, int | np.integer) or cycles < 1:
        raise InputError(f"{cycles} is not allowed; use a whole number, 1 or more", ("cycles",))
    if set(scheme.qubits) != set(system.names):
        raise InputError("the scheme and the system must have the same qubits")
    # The angle of each product of Pauli matrices in the wanted time.
    angles = {t: 2 * pi * f * duration / 2 ** len(t.factors) for t, f in system.terms.items() if f}
    rows = {row for term in angles for row in term.factors}
    one_axis_each = len(rows) == len({qubit for qubit, _ in rows})
    if one_axis_each or scheme.intervals == 1 or not duration:
        return ErrorEstimate(0.0)
    at = (_Exact if len(scheme.qubits) <= EXACT_QUBITS else _Sampled)(scheme, angles)
    return ErrorEstimate(at(cycles), at)


class _Exact:
    """The infidelity from the propagators themselves."""

    def __init__(self, scheme: Scheme, angles: dict[Term, float]) -> None:
        terms = {term: angle * _term_matrix(term, scheme.qubits) for term, angle in angles.items()}
        self._energies, states = np.linalg.eigh(sum(terms.values()))
        self._bases = [_pauli_matrix(column) @ states for column in scheme.codes.T]
        self._weights = [float(weight) for weight in scheme.weights]
        average = sum(float(scheme.certificate.factor(t)) * matrix for t, matrix in terms.items())
        self._wanted = _evolution(*np.linalg.eigh(average))

    def __call__(self, cycles: int) -> float:
        steps = (
            _evolution(self._energies * weight / cycles, basis)
            for weight, basis in zip(self._weights, self._bases, strict=True)
        )
        cycle = reduce(lambda earlier, later: later @ earlier, steps)
        error = self._wanted.conj().T @ np.linalg.matrix_power(cycle, cycles)
        # The part that is not a multiple of 1 gives small infidelities without cancellation.
        size = len(error)
        rest = float(np.linalg.norm(error - np.trace(error) / size * np.eye(size)) ** 2 / size)
        return min(rest, 1.0) if rest > _ROUNDING_NOISE * cycles**2 else 0.0


def _pauli_matrix(codes: Codes) -> Matrix:
    return np.asarray(reduce(np.kron, _PAULI[codes]))


def _term_matrix(term: Term, qubits: tuple[str, ...]) -> Matrix:
    codes = {qubit: _CODE_OF_AXIS[axis] for qubit, axis in term.factors}
    return _pauli_matrix(np.array([codes.get(qubit, 0) for qubit in qubits], np.uint8))


def _evolution(angles: Floats, states: Matrix) -> Matrix:
    return np.asarray((states * np.exp(-1j * angles)) @ states.conj().T)


class _Sampled:
    """The infidelity from the second and third terms of the Magnus series, Ω₂ and Ω₃.

    Each is a sum of commutators of two or three of the Hamiltonian's terms. Their squares are
    added, over a seeded sample of terms that share qubits. With c cycles the infidelity is then
    about |Ω₂|²/c² + |Ω₃|²/c⁴, and Ω₂ is zero for a symmetric scheme. This neglects that the kept
    terms average the error, so it errs on the high side when they turn through many radians.
    """

    def __init__(self, scheme: Scheme, angles: dict[Term, float]) -> None:
        index = {qubit: i for i, qubit in enumerate(scheme.qubits)}
        products = (tuple((index[qubit], axis) for qubit, axis in term.factors) for term in angles)
        # A local term's second row belongs to a qubit that does not exist.
        self._rows, self._nobody = row_pairs(products, len(index)), len(index)
        self._power = np.array(list(angles.values())) ** 2
        self._signs = sign_rows(scheme.codes)
        self._weights = np.array(scheme.weights, np.float64)
        self._squares = self._square(2), self._square(3)

    def __call__(self, cycles: int) -> float:
        return -expm1(-self._squares[0] / cycles**2 - self._squares[1] / cycles**4)

    def _square(self, order: int) -> float:
        terms, represented = self._draw(order)
        rows = self._rows[terms]
        steps = self._signs[rows[..., 0]] * self._signs[rows[..., 1]] * self._weights
        swapped = {
            (i, j): self._swap_sign(rows[i], rows[j]) for i, j in combinations(range(order), 2)
        }
        coefficient = np.zeros(terms.shape[1])
        for word in permutations(range(order)):
            sign = np.prod([swapped[j, i] for i, j in combinations(word, 2) if i > j], axis=0)
            coefficient += sign * _logarithm([steps[i] for i in word])
        # A repeated term is counted twice by the permutations, and has half as many orderings.
        repeats = np.any([terms[i] == terms[j] for i, j in swapped], axis=0)
        return float(np.mean(represented * coefficient**2 / (1 + repeats))) / factorial(order)

    def _draw(self, order: int) -> tuple[NDArray[np.intp], Floats]:
        """Chains of terms in which each shares a qubit with the one before, and their weights.

        A term is drawn in proportion to its squared angle. The mean of weight times any symmetric
        function is then the sum, over all connected ordered tuples, of squared angles times it.
        """
        rng = np.random.default_rng(0)
        count = int(np.clip(_SAMPLED_SIGNS // len(self._weights), 500, 20_000))
        qubits, total = self._rows // 3, self._power.sum()
        by_qubit = np.argsort(qubits.ravel(), kind="stable")
        running = np.cumsum(self._power[by_qubit // 2])
        load = np.bincount(qubits.ravel(), np.repeat(self._power, 2), self._nobody + 1)
        start = np.cumsum(load) - load
        load[self._nobody] = 0
        reach = load[qubits].sum(axis=1)
        chain = [rng.choice(len(self._power), count, p=self._power / total)]
        for _ in range(order - 1):
            first, second = qubits[chain[-1]].T
            place = rng.random(count) * reach[chain[-1]]
            place += np.where(place < load[first], start[first], start[second] - load[first])
            chain.append(by_qubit[np.searchsorted(running, place) % len(running)] // 2)

        def chance(a: NDArray[np.intp], b: NDArray[np.intp]) -> Floats:
            shared = (qubits[a, :, None] == qubits[b, None]) & (qubits[b, None] != self._nobody)
            return np.asarray(shared.sum(axis=(1, 2)) / reach[a])

        density = np.mean(
            [np.prod(list(map(chance, word, word[1:])), axis=0) for word in permutations(chain)],
            axis=0,
        )
        return np.array(chain), total / density

    @staticmethod
    def _swap_sign(a: NDArray[np.intp], b: NDArray[np.intp]) -> NDArray[np.intp]:
        """+1 for terms that commute and -1 for those that anticommute."""
        clashes = (a[:, :, None] // 3 == b[:, None] // 3) & (a[:, :, None] != b[:, None])
        return np.asarray(1 - 2 * (clashes.sum(axis=(1, 2)) % 2))


def _logarithm(steps: list[Floats]) -> Floats:
    """The coefficient of a word of two or three terms in log U, from its time-ordered integrals.

    `steps` holds, for each term, its sign times the weight in each interval.
    """
    a, b, c = steps[0], steps[1], steps[-1]
    before = np.cumsum(a, axis=1) - a
    ab = b * (before + a / 2)
    total_a, total_b, total_c, total_ab = (part.sum(axis=1) for part in (a, b, c, ab))
    if len(steps) == 2:
        return np.asarray(total_ab - total_a * total_b / 2)
    total_bc = (c * (np.cumsum(b, axis=1) - b / 2)).sum(axis=1)
    total_abc = (c * (np.cumsum(ab, axis=1) - ab + b * (before / 2 + a / 6))).sum(axis=1)
    products = (total_a * total_bc + total_ab * total_c) / 2 - total_a * total_b * total_c / 3
    return np.asarray(total_abc - products)
