"""Compiled loops. Importing this module imports Numba, so only large simulations do.

Real and imaginary parts lie apart, to suit vector instructions. No sum runs across threads, so
results do not depend on their number.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np

from labdriver.spins.operators import Array, diagonal, z_signs
from labdriver.spins.vectors import LANES, LOW, flip, load, minus, plus, store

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


def _inlined(function: _Function) -> _Function:
    return cast(_Function, numba.njit(inline="always")(function))


def _share(work: Callable[[int, int], None], count: int, fewest: int) -> None:
    """Call work(first, last) on threads, for ranges of at least `fewest` that cover `count`."""
    shares = max(1, min(THREADS, count // fewest))
    cuts = [count * share // shares for share in range(shares + 1)]
    others = [_pool.submit(work, *ends) for ends in itertools.pairwise(cuts[1:])]
    work(0, cuts[1])
    for other in others:
        other.result()


@_compiled
def _separate(states: Array, parts: Array) -> None:
    for row in range(len(states)):
        for lane in range(LANES):
            parts[row, 0, lane] = states[row, lane].real
            parts[row, 1, lane] = states[row, lane].imag


@_inlined
def _gather(re: Any, im: Any, c_re: Any, c_im: Any, parts: Array, row: int) -> tuple[Any, Any]:
    """re + i·im, plus c times a row of `parts`."""
    x, y = load(parts, 2 * row), load(parts, 2 * row + 1)
    return minus(plus(re, c_re, x), c_im, y), plus(plus(im, c_re, y), c_im, x)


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
    flipped_signs: Array,
) -> None:
    n = by_row.shape[1]
    # The row itself with each low qubit flipped, and the finished sum.
    scratch = np.empty((LOW + 1, 2, LANES))
    for row in range(first, last):
        place = row & (len(energies) - 1)
        energy = load(energies, place)
        re, im = (
            plus(0.0, energy, load(parts, 2 * row)),
            plus(0.0, energy, load(parts, 2 * row + 1)),
        )

        for a in range(n - LOW):
            c, sign = by_row[place, LOW + a], 1.0 - 2.0 * (row >> a & 1)
            c_re = plus(c.real, 1.0, load(by_lane, 2 * (LOW + a)))
            c_im = plus(sign * c.imag, sign, load(by_lane, 2 * (LOW + a) + 1))
            re, im = _gather(re, im, c_re, c_im, parts, row ^ (1 << a))

        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            c = scalars[pair, row >> a & 1, row >> b & 1]
            re, im = _gather(re, im, c.real, c.imag, parts, row ^ (1 << a) ^ (1 << b))

        for b in range(LOW):
            c, signs = by_row[place, b], load(flipped_signs, b)
            c_re = plus(c.real, 1.0, load(by_lane, 2 * b))
            c_im = plus(0.0, signs, plus(c.imag, 1.0, load(by_lane, 2 * b + 1)))
            x, y = _gather(0.0, 0.0, c_re, c_im, parts, row)
            for a in range(b):
                if coupled[b, a]:
                    at = 4 * (b * n + a)
                    x, y = _gather(x, y, load(vectors, at), load(vectors, at + 1), scratch, a)
            for a in range(n - LOW):
                if coupled[b, LOW + a]:
                    at = 4 * (b * n + LOW + a) + 2 * (row >> a & 1)
                    c_re, c_im = load(vectors, at), load(vectors, at + 1)
                    x, y = _gather(x, y, c_re, c_im, parts, row ^ (1 << a))
            re, im = plus(re, 1.0, flip(x, b)), plus(im, 1.0, flip(y, b))
            store(scratch, 2 * b, flip(load(parts, 2 * row), b))
            store(scratch, 2 * b + 1, flip(load(parts, 2 * row + 1), b))

        store(scratch, 2 * LOW, re)
        store(scratch, 2 * LOW + 1, im)
        for lane in range(LANES):
            out[row, lane] = complex(scratch[LOW, 0, lane], scratch[LOW, 1, lane])


def _aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(math.prod(shape) + 8)
    skip = -spare.ctypes.data // 8 % 8
    return spare[skip : skip - 8].reshape(shape)


def _apart(values: Array) -> Array:
    parts = _aligned(*values.shape[:-1], 2, LANES)
    parts[..., 0, :], parts[..., 1, :] = values.real, values.imag
    return parts


def _tables(hamiltonian: Array) -> tuple[Array, ...]:
    """The coefficients that `_multiply` takes. Qubits are numbered by their bit."""
    n = len(hamiltonian) // 3
    local = hamiltonian.diagonal().reshape(n, 3)[::-1]
    upper = np.triu(hamiltonian, 1)
    couplings = (upper + upper.T).reshape(n, 3, n, 3)[::-1, :, ::-1]
    # <bit| σ |not bit> for x, y and z
    single = np.array([[1, -1j, 0], [1, 1j, 0]])
    lane_signs, row_signs = z_signs(LOW)[::-1], z_signs(n - LOW)[::-1]

    # One flip: its strength follows the z of every other qubit.
    with_z = np.einsum("p,apb->ab", single[0], couplings[..., 2])
    by_row = row_signs.T @ with_z[:, LOW:].T + local @ single[0]
    by_lane = with_z[:, :LOW] @ lane_signs

    # Two flips. A low qubit b is flipped after the sum, so its bit is read inverted.
    double = np.einsum("ip,apbq,jq->abij", single, couplings, single)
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
    coupled, signs = np.ascontiguousarray(coupled), np.ascontiguousarray(-lane_signs)
    return energies, by_row, _apart(by_lane), pairs, scalars, _apart(vectors), coupled, signs


def multiplier(hamiltonian: Array) -> Callable[[Array], Array]:
    """A function that multiplies each state of an array (states, 2^n) by `hamiltonian`.

    A state is cut into rows of 32 amplitudes. Flipping a high qubit picks another row. Everything
    that flips one low qubit is summed first and permuted once.
    """
    tables = _tables(hamiltonian)

    def multiply(states: Array) -> Array:
        rows = np.ascontiguousarray(states).reshape(-1, LANES)
        parts, out = _aligned(len(rows), 2, LANES), np.empty_like(rows)
        _separate(rows, parts)
        _share(lambda first, last: _multiply(parts, out, first, last, *tables), len(rows), 256)
        return out.reshape(states.shape)

    return multiply


@_inlined
def _rotate(x: Array, y: Array, i: np.uint64, j: np.uint64, a: complex, b: complex) -> None:
    p, q, r, s = x[i], y[i], x[j], y[j]
    x[i] = a.real * p - a.imag * q - b.real * r - b.imag * s
    y[i] = a.real * q + a.imag * p - b.real * s + b.imag * r
    x[j] = b.real * p - b.imag * q + a.real * r + a.imag * s
    y[j] = b.real * q + b.imag * p + a.real * s - a.imag * r


@_compiled
def _split_steps(
    x: Array,
    y: Array,
    width: tuple[int, ...],
    gates: Array,
    bits: Array,
    kinds: Array,
    phases: Array,
    swaps: Array,
    places: Array,
) -> None:
    # A tuple's length is known at compile time, so there is one version for each width.
    lanes = _unsigned(len(width))
    size, last = phases.shape[2], 2 * len(gates)
    for node in range(last + 1):
        kind = kinds[node]
        for side in range(2):
            for state in range(size):
                c, i = phases[kind, side, state], _unsigned(state) * lanes
                for lane in range(lanes):
                    p, q = x[i + lane], y[i + lane]
                    x[i + lane], y[i + lane] = c.real * p - c.imag * q, c.real * q + c.imag * p
            for turn in range(0 if side else len(places)):
                # Reversing the order in every other step cancels its first error.
                pair = len(places) - 1 - turn if node >> 1 & 1 else turn
                cosine, sine = swaps[kind, pair].real, swaps[kind, pair].imag
                for k in range(size >> 2):
                    i, j = places[pair, k, 0] * lanes, places[pair, k, 1] * lanes
                    for lane in range(lanes):
                        p, q, r, s = x[i + lane], y[i + lane], x[j + lane], y[j + lane]
                        x[i + lane], y[i + lane] = cosine * p + sine * s, cosine * q - sine * r
                        x[j + lane], y[j + lane] = cosine * r + sine * q, cosine * s - sine * p
        for gate in range(0 if node == last else len(bits)):
            a, b = gates[node >> 1, gate, 0], gates[node >> 1, gate, 1]
            run = _unsigned(bits[gate]) * lanes
            if run < 8:
                # Too short for vectors: one loop over all pairs has less overhead.
                for k in range(size >> 1):
                    i = _unsigned(k + (k & -bits[gate]))
                    _rotate(x, y, i, i + run, a, b)
                continue
            for start in range(0, size, 2 * bits[gate]):
                i = _unsigned(start) * lanes
                for lane in range(run):
                    _rotate(x, y, i + lane, i + run + lane, a, b)


def split_steps(
    states: Array,
    gates: Array,
    bits: Array,
    kinds: Array,
    phases: Array,
    angles: Array,
    pairs: Array,
) -> Array:
    """The loop of `sampled.split`. States lie side by side, so that they fill the vector lanes.

    Args:
        states: Of shape (states, 2^n).
        gates: Each driven qubit's rotation over half a step: (steps, qubits, 2).
        bits: The bit of each driven qubit.
        kinds: The kind of each node, at the edges and middles of the steps.
        phases: For each kind of node, the diagonals before and after the flip-flop terms.
        angles: For each kind of node, the angle of each flip-flop term.
        pairs: The bits of the two qubits of each flip-flop term.
    """
    count, size = states.shape
    indices = np.arange(size)
    places = np.zeros((len(pairs), size >> 2, 2), np.uint64)
    for place, (a, b) in zip(places, pairs, strict=True):
        place[:] = indices[indices & (a | b) == 0, None] + [a, b]
    lanes = 1 if count <= 4 else 32
    tables = (
        (0,) * lanes,
        np.ascontiguousarray(gates),
        bits,
        kinds,
        phases,
        np.exp(1j * angles),
        places,
    )
    out = np.empty((count, size), complex)

    def work(start: int, stop: int) -> None:
        for block in range(start, stop):
            own = slice(block * lanes, (block + 1) * lanes)
            x, y = both = _aligned(2, size, lanes)
            both[:] = 0
            used = len(out[own])
            x[:, :used], y[:, :used] = states[own].real.T, states[own].imag.T
            _split_steps(x.ravel(), y.ravel(), *tables)
            out[own].real, out[own].imag = x[:, :used].T, y[:, :used].T

    _share(work, -(-count // lanes), 1)
    return out
