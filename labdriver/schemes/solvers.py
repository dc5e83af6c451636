"""The linear program min Σ w, subject to A w = b and w ≥ 0, for a dense matrix of signs."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import lcm

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import linprog

from labdriver.schemes.frames import Signs

Floats = NDArray[np.float64]

# From this many constraints HiGHS, which is built for sparse matrices, needs help.
_LARGE = 150
_DIGITS = 13
_LARGEST_DENOMINATOR = 10**15
_NO_SLACK = 1e3


def least_time(matrix: Signs, target: Floats) -> tuple[Floats, Floats] | None:
    """The weights at an optimal vertex and the constraints' prices, or None if there are none."""
    scale = np.abs(target).max()
    b = target / scale
    if _LARGE <= len(b) < matrix.shape[1]:
        inner, slack, prices = interior_point(matrix, b, _NO_SLACK, gap=1e-10)
        if np.abs(slack).max() > 1e-6:
            return None
        # At the optimum either a column's weight or its reduced cost is zero.
        likely = np.flatnonzero(inner > 1 - prices @ matrix)
        found = _only_solution(matrix[:, likely], b)
        if found is None:
            likely = np.flatnonzero(inner > 1e-4 * (1 - prices @ matrix))
            found, _ = _vertex(matrix[:, likely], b) or (None, None)
        if found is not None:
            return np.bincount(likely, found * scale, matrix.shape[1]).astype(np.float64), prices
    vertex = _vertex(matrix, b)
    return None if vertex is None else (vertex[0] * scale, vertex[1])


def _only_solution(matrix: Signs, target: Floats) -> Floats | None:
    if not 0 < matrix.shape[1] <= len(target):
        return None
    solution, _, rank, _ = np.linalg.lstsq(matrix.astype(np.float64), target)
    weights = np.asarray(solution, np.float64)
    solves = np.abs(matrix @ weights - target).max() < 1e-11
    return weights if solves and rank == len(weights) and weights.min() > 1e-11 else None


def _vertex(matrix: Signs, target: Floats) -> tuple[Floats, Floats] | None:
    options = {"presolve": False, "primal_feasibility_tolerance": 1e-10}
    result = linprog(
        np.ones(matrix.shape[1]), A_eq=matrix, b_eq=target, method="highs-ds", options=options
    )
    if not result.success:
        return None
    return np.where(result.x > 1e-11, result.x, 0.0), result.eqlin.marginals


def interior_point(
    matrix: Signs, target: Floats, slack_cost: float, gap: float
) -> tuple[Floats, Floats, Floats]:
    """Weights, slack and prices for min Σ w + c Σ |s| with A w + s = b, by Mehrotra's method.

    With dense factorizations this is many times faster than HiGHS on these matrices. It also gives
    central prices, with which column generation needs far fewer rounds than with a vertex's.
    """
    a = matrix.astype(np.float64)
    rows, columns = a.shape
    cost = np.r_[np.ones(columns), np.full(2 * rows, slack_cost)]

    def times(x: Floats) -> Floats:
        return a @ x[:columns] + x[columns:-rows] - x[-rows:]

    def transposed(y: Floats) -> Floats:
        return np.concatenate([y @ a, y, -y])

    def reach(values: Floats, step: Floats) -> float:
        return 1 / max(1.0, float((-step / values).max()) / 0.99)

    x, y, z = 10 / (cost * columns), np.zeros(rows), cost.copy()
    for _ in range(80):
        missing = target - times(x)
        if x @ z < gap * (cost @ x) and np.abs(missing).max() < gap:
            break
        d = x / z
        scaled = a * np.sqrt(d[:columns])
        normal = scaled @ scaled.T
        normal[np.diag_indices(rows)] += d[columns:-rows] + d[-rows:] + 1e-14 * normal[0, 0]
        try:
            factor = cho_factor(normal, overwrite_a=True, check_finite=False)
        except LinAlgError:
            break
        wanted = -x * z
        for is_predictor in (True, False):
            dy = cho_solve(factor, missing - times(wanted / z), check_finite=False)
            dz = -transposed(dy)
            dx = wanted / z - d * dz
            primal, dual = reach(x, dx), reach(z, dz)
            if is_predictor:
                progress = (x + primal * dx) @ (z + dual * dz) / (x @ z)
                wanted += progress**3 * (x @ z) / len(x) - dx * dz
        x, y, z = x + primal * dx, y + dual * dy, z + dual * dz
    return x[:columns], x[columns:-rows] - x[-rows:], y


def as_fractions(matrix: Signs, target: Sequence[Fraction], weights: Floats) -> list[Fraction]:
    """The solution of A w = b that `weights` approximate, for independent columns.

    It is exact if its denominator is small enough for pulse times to be worked out from it. If
    not, it is rounded to about 13 digits, and the certificate gives the residual.
    """
    if not len(weights):
        return []
    common = lcm(*(factor.denominator for factor in target))
    if common <= _LARGEST_DENOMINATOR and len(weights) < _LARGE:
        whole = _eliminate(matrix, [int(factor * common) for factor in target])
        exact = [value / common for value in whole or ()]
        if (
            exact
            and min(exact) >= 0
            and lcm(*(w.denominator for w in exact)) <= _LARGEST_DENOMINATOR
        ):
            return exact
    a = matrix.astype(np.float64)
    refined = weights + np.linalg.lstsq(a, np.array(target, np.float64) - a @ weights)[0]
    grid = 10 ** (_DIGITS + max(0, int(-np.log10(refined.max()))))
    return [Fraction(max(round(weight * grid), 0), grid) for weight in refined.tolist()]


def _eliminate(matrix: Signs, target: list[int]) -> list[Fraction] | None:
    """Solve in integers, by Bareiss's elimination, whose divisions leave no remainder."""
    table = np.column_stack([matrix.astype(object), np.array(target, object)])
    unknowns, previous = matrix.shape[1], 1
    for k in range(unknowns):
        candidates = k + np.flatnonzero(table[k:, k])
        if not len(candidates):
            return None
        table[[k, candidates[0]]] = table[[candidates[0], k]]
        row = table[k, k:].copy()
        table[:, k:] = (table[:, k:] * row[0] - np.outer(table[:, k], row)) // previous
        table[k, k:], previous = row, row[0]
    if table[unknowns:, -1].any():
        return None
    return [Fraction(value, previous) for value in table[:unknowns, -1]]
