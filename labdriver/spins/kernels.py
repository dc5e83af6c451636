"""The product of a two-local Hamiltonian with large states, without a matrix.

Importing this module imports Numba, so only large simulations do.

A state is cut into rows of 64 amplitudes, with real and imaginary parts apart. Flipping a high
qubit picks another row, which leaves plain loops for the compiler to vectorise. Everything that
flips one low qubit is summed first and permuted once. No sum runs across rows, so the result is
the same for any number of threads.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np

from labdriver.spins.operators import Array, diagonal, z_signs

LOW = 6
LANES = 1 << LOW
THREADS: int = numba.config.NUMBA_NUM_THREADS

_Function = TypeVar("_Function", bound=Callable[..., Any])
_pool = ThreadPoolExecutor(max(THREADS - 1, 1))
_unsigned = np.uint64


def _compiled(function: _Function) -> _Function:
    options = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found no folder in which it may write its cache.
        return cast(_Function, numba.njit(**options)(function))


@_compiled
def _split(states: Array, parts: Array) -> None:
    for row in range(len(states)):
        for lane in range(LANES):
            parts[row, 0, lane] = states[row, lane].real
            parts[row, 1, lane] = states[row, lane].imag


@_compiled
def _multiply(
    parts: Array,
    out: Array,
    first: int,
    last: int,
    energies: Array,
    by_row: Array,
    by_lane: Array,
    pairs: Array,
    scalars: Array,
    vectors: Array,
    coupled: Array,
) -> None:
    high = by_row.shape[1] - LOW
    total = np.empty((2, LANES))
    inner = np.empty((2, LANES))
    flipped = np.empty((LOW, 2, LANES))
    for row in range(first, last):
        place = row & ((1 << high) - 1)
        for lane in range(LANES):
            total[0, lane] = energies[place, lane] * parts[row, 0, lane]
            total[1, lane] = energies[place, lane] * parts[row, 1, lane]

        for a in range(high):
            source, c = _unsigned(row ^ (1 << a)), by_row[place, LOW + a]
            sign = 1.0 - 2.0 * (row >> a & 1)
            for lane in range(LANES):
                re = c.real + by_lane[LOW + a, 0, lane]
                im = sign * (c.imag + by_lane[LOW + a, 1, lane])
                x, y = parts[source, 0, lane], parts[source, 1, lane]
                total[0, lane] += re * x - im * y
                total[1, lane] += re * y + im * x

        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            source = _unsigned(row ^ (1 << a) ^ (1 << b))
            c = scalars[pair, row >> a & 1, row >> b & 1]
            for lane in range(LANES):
                x, y = parts[source, 0, lane], parts[source, 1, lane]
                total[0, lane] += c.real * x - c.imag * y
                total[1, lane] += c.real * y + c.imag * x

        for b in range(LOW):
            c = by_row[place, b]
            for lane in range(LANES):
                re = c.real + by_lane[b, 0, lane]
                im = (2.0 * (lane >> b & 1) - 1.0) * (c.imag + by_lane[b, 1, lane])
                x, y = parts[row, 0, lane], parts[row, 1, lane]
                inner[0, lane] = re * x - im * y
                inner[1, lane] = re * y + im * x
            for a in range(b):
                if coupled[b, a]:
                    for lane in range(LANES):
                        re, im = vectors[b, a, 0, 0, lane], vectors[b, a, 0, 1, lane]
                        x, y = flipped[a, 0, lane], flipped[a, 1, lane]
                        inner[0, lane] += re * x - im * y
                        inner[1, lane] += re * y + im * x
            for a in range(high):
                if coupled[b, LOW + a]:
                    source, bit = _unsigned(row ^ (1 << a)), _unsigned(row >> a & 1)
                    for lane in range(LANES):
                        re = vectors[b, LOW + a, bit, 0, lane]
                        im = vectors[b, LOW + a, bit, 1, lane]
                        x, y = parts[source, 0, lane], parts[source, 1, lane]
                        inner[0, lane] += re * x - im * y
                        inner[1, lane] += re * y + im * x
            for lane in range(LANES):
                other = _unsigned(lane ^ (1 << b))
                total[0, lane] += inner[0, other]
                total[1, lane] += inner[1, other]
                flipped[b, 0, lane] = parts[row, 0, other]
                flipped[b, 1, lane] = parts[row, 1, other]

        for lane in range(LANES):
            out[row, lane] = complex(total[0, lane], total[1, lane])


def _apart(values: Array) -> Array:
    return np.ascontiguousarray(np.stack([values.real, values.imag], axis=-2))


def _tables(hamiltonian: Array) -> tuple[Array, ...]:
    """The coefficients that `_multiply` takes. Qubits are numbered by their bit."""
    n = len(hamiltonian) // 3
    local = hamiltonian.diagonal().reshape(n, 3)[::-1]
    upper = np.triu(hamiltonian, 1)
    couplings = (upper + upper.T).reshape(n, 3, n, 3)[::-1, :, ::-1]
    # <bit| σ |not bit> for x, y and z
    flip = np.array([[1, -1j, 0], [1, 1j, 0]])
    lane_signs, row_signs = z_signs(LOW)[::-1], z_signs(n - LOW)[::-1]

    # One flip: its strength follows the z of every other qubit.
    with_z = np.einsum("p,apb->ab", flip[0], couplings[..., 2])
    by_row = row_signs.T @ with_z[:, LOW:].T + local @ flip[0]
    by_lane = with_z[:, :LOW] @ lane_signs

    # Two flips. A low qubit b is flipped after the sum, so its bit is read inverted.
    double = np.einsum("ip,apbq,jq->abij", flip, couplings, flip)
    coupled = double.any(axis=(2, 3))
    pairs = np.ascontiguousarray(np.argwhere(np.triu(coupled[LOW:, LOW:])))
    scalars = np.ascontiguousarray(double[pairs[:, 0] + LOW, pairs[:, 1] + LOW])
    bits = (lane_signs < 0).astype(int)
    vectors = np.zeros((LOW, n, 2, LANES), complex)
    for b in range(LOW):
        vectors[b, LOW:] = double[b, LOW:][:, 1 - bits[b]].swapaxes(1, 2)
        for a in range(b):
            vectors[b, a, 0] = double[b, a, 1 - bits[b], bits[a]]
    energies = diagonal(hamiltonian).reshape(-1, LANES)
    coupled = np.ascontiguousarray(coupled)
    return energies, by_row, _apart(by_lane), pairs, scalars, _apart(vectors), coupled


def multiplier(hamiltonian: Array) -> Callable[[Array], Array]:
    """A function that multiplies each state of an array (states, 2^n) by `hamiltonian`."""
    tables = _tables(hamiltonian)

    def multiply(states: Array) -> Array:
        rows = np.ascontiguousarray(states).reshape(-1, LANES)
        parts, out = np.empty((len(rows), 2, LANES)), np.empty_like(rows)
        _split(rows, parts)
        shares = max(1, min(THREADS, len(rows) // 128))
        cuts = [len(rows) * share // shares for share in range(shares + 1)]
        others = [
            _pool.submit(_multiply, parts, out, cuts[share], cuts[share + 1], *tables)
            for share in range(1, shares)
        ]
        _multiply(parts, out, 0, cuts[1], *tables)
        for other in others:
            other.result()
        return out.reshape(states.shape)

    return multiply
