"""Find the intervals worth offering to the linear program, and bound what any others could do.

Give each constraint a price y. If no column of signs a is worth more than y·a = M, every scheme
takes at least y·b / M. A column worth more than 1 at the optimal prices shortens the scheme.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from labdriver.schemes.demands import Demands
from labdriver.schemes.frames import Codes
from labdriver.schemes.solvers import Floats, interior_point
from labdriver.spins.terms import Axis

ALL_LISTED = 12
"""Up to 2^12 columns, all of them go into the program: 12 qubits (zz) or 6 (general)."""

_ALL_PRICED = 18
_MOST_ROUNDS = 60
# Rounds stop when they have taken about this many multiplications, so that no clock decides.
_EFFORT = 3e10


class Columns:
    """The frames that differ on some constrained term, each a string of bits.

    A qubit with terms along one axis needs one bit, and any other two.
    """

    def __init__(self, demands: Demands) -> None:
        self._demands = demands
        axes: list[set[Axis]] = [set() for _ in range(demands.qubits)]
        for term in demands.terms:
            for qubit, axis in term:
                axes[qubit].add(axis)
        flips = [
            (qubit, code)
            for qubit, used in enumerate(axes)
            for code in ((1, 3) if len(used) > 1 else (3,) if "x" in used else (1,) * len(used))
        ]
        self.bits = len(flips)
        self._basis = self._single_pulses(flips)
        both = [(qubit, 2) for qubit, used in enumerate(axes) if len(used) > 1]
        self._moves = self._single_pulses(flips + both)

    def _single_pulses(self, pulses: list[tuple[int, int]]) -> Codes:
        codes = np.zeros((self._demands.qubits, len(pulses)), np.uint8)
        for column, (qubit, code) in enumerate(pulses):
            codes[qubit, column] = code
        return codes

    def _from_bits(self, bits: NDArray[np.integer]) -> Codes:
        codes = np.zeros((self._demands.qubits, bits.shape[1]), np.uint8)
        for pulse, chosen in zip(self._basis.T, bits.astype(np.uint8), strict=True):
            codes[pulse.argmax()] ^= chosen * pulse.max()
        return codes

    def _numbered(self, numbers: NDArray[np.intp]) -> Codes:
        return self._from_bits(numbers >> np.arange(self.bits)[:, None] & 1)

    def distinct(self, codes: Codes) -> Codes:
        """Of the columns that act alike, the one with fewest qubits outside I."""
        codes = codes[:, np.argsort(np.count_nonzero(codes, axis=0), kind="stable")]
        keys = np.packbits(self._demands.signs(codes) < 0, axis=0).T
        first = {key.tobytes(): column for column, key in reversed(list(enumerate(keys)))}
        return codes[:, sorted(first.values())]

    def all(self) -> Codes:
        return self.distinct(self._numbered(np.arange(2**self.bits)))

    def _worth(self, prices: Floats) -> Floats:
        """y·a for every column, by a Walsh-Hadamard transform, as each sign is a parity of bits."""
        masks = (self._demands.signs(self._basis) < 0) @ (1 << np.arange(self.bits))
        worth = np.bincount(masks, prices, 2**self.bits).astype(np.float64)
        for _ in range(self.bits):
            low, high = worth.reshape(-1, 2).T
            worth = np.concatenate([low + high, low - high])
        return worth

    def _climb(self, prices: Floats, codes: Codes) -> Codes:
        """Change one qubit's frame at a time in each column, while that raises its worth."""
        flipped = self._demands.signs(self._moves).T
        negated = (flipped < 0).astype(np.float32)
        values = self._demands.signs(codes).T * prices.astype(np.float32)
        codes, active = codes.copy(), np.arange(codes.shape[1])
        while len(active):
            losses = values @ negated.T
            move, rising = losses.argmin(axis=1), losses.min(axis=1) < -1e-5
            active, move = active[rising], move[rising]
            values = values[rising] * flipped[move]
            codes[:, active] ^= self._moves[:, move]
        return codes

    def generate(self, seeds: Codes) -> tuple[Codes, Floats]:
        """Column generation from `seeds`: the pool, and what it leaves of the target.

        The slack of a term costs 1 a unit, as much as selecting it alone with a universal scheme.
        """
        demands, rng = self._demands, np.random.default_rng(0)
        size, scale = len(demands.terms), np.abs(demands.target).max()
        batch, target = max(size, 200), demands.target / scale
        pool = self.distinct(np.hstack([seeds, self._random(2 * batch, rng)]))
        for _ in range(int(np.clip(_EFFORT / (3 * size**3), 4, _MOST_ROUNDS))):
            matrix = demands.signs(pool)
            gap = 1e-9 if self.bits <= _ALL_PRICED else 1e-2
            weights, _, prices = interior_point(matrix, target, 1.0, gap)
            pool = pool[:, np.argsort(-weights, kind="stable")[: 2 * batch]]
            if self.bits <= _ALL_PRICED:
                found = self._numbered(np.argsort(-self._worth(prices), kind="stable")[: 2 * batch])
            else:
                starts = np.hstack([pool, self._random(batch, rng)])
                found = self.distinct(self._climb(prices, starts))
            worth = prices @ demands.signs(found)
            best = np.argsort(-worth, kind="stable")[:batch]
            if worth.max() < 1 + 1e-8:
                break
            pool = self.distinct(np.hstack([pool, found[:, best[worth[best] > 1]]]))
        pool = self.distinct(np.hstack([seeds, pool]))
        return pool, interior_point(demands.signs(pool), target, 1.0, 1e-8)[1] * scale

    def _random(self, count: int, rng: np.random.Generator) -> Codes:
        return self._from_bits(rng.integers(2, size=(self.bits, count)))

    def lower_bound(self, prices: Floats) -> float:
        """The bound from these prices where every column can be priced, and else 0."""
        if self.bits > _ALL_PRICED:
            return 0.0
        return float(prices @ self._demands.target / self._worth(prices).max())


def spectral_bound(demands: Demands) -> float:
    """A lower bound on the time that needs no search.

    No factor exceeds the time. Further, for the N sign rows s and any symmetric Y,
    sᵀ Y s ≤ N λmax(Y - D) + tr D with D diagonal. Let Y be minus the projector on the lowest
    eigenvectors of the matrix of factors. If every term is constrained, the bound is minus the
    lowest eigenvalue, which gives the paper's n - 1 for reversal.
    """
    largest = float(np.abs(demands.target).max())
    used, numbers = np.unique(demands.rows, return_inverse=True)
    if len(used) > 1200:
        return largest
    first, second = numbers.reshape(-1, 2).T
    factors, y = np.zeros((2, len(used), len(used)))
    factors[first, second] = factors[second, first] = demands.target
    values, vectors = np.linalg.eigh(factors)
    lowest = vectors[:, values < values[0] + 1e-9 * largest]
    projector = lowest @ lowest.T
    y[first, second] = y[second, first] = -projector[first, second]
    diagonal = np.diag(projector)
    most = len(used) * np.linalg.eigvalsh(y - np.diag(diagonal))[-1] + diagonal.sum()
    return max(largest, float((y * factors).sum() / most)) if most > 1e-9 else largest
