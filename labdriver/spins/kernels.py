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
from labdriver.spins.vectors import LANES, LOW, by_bit, flip, load, minus, plus, store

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
    others = {ends: _pool.submit(work, *ends) for ends in itertools.pairwise(cuts[1:])}
    work(0, cuts[1])
    for ends, other in others.items():
        # On a busy machine a thread may not have started yet.
        if other.cancel():
            work(*ends)
        else:
            other.result()


@_inlined
def _gather(re: Any, im: Any, c_re: Any, c_im: Any, parts: Array, row: int) -> tuple[Any, Any]:
    """re + i·im, plus c times a row of `parts`."""
    x, y = load(parts, 2 * row), load(parts, 2 * row + 1)
    return minus(plus(re, c_re, x), c_im, y), plus(plus(im, c_re, y), c_im, x)


@_inlined
def _flip_low(
    re: Any,
    im: Any,
    b: int,
    c: complex,
    parts: Array,
    row: int,
    flipped: Array,
    by_lane: Array,
    with_low: Array,
    with_high: Array,
) -> tuple[Any, Any]:
    """re + i·im, plus the terms that flip the low qubit b and no low qubit above it."""
    c_re = plus(c.real, 1.0, load(by_lane, 2 * b))
    c_im = plus(0.0, by_bit(-1.0, 1.0, b), plus(c.imag, 1.0, load(by_lane, 2 * b + 1)))
    x, y = _gather(0.0, 0.0, c_re, c_im, parts, row)
    for a in range(b):
        at = 2 * (b * LOW + a)
        x, y = _gather(x, y, load(with_low, at), load(with_low, at + 1), flipped, a)
    for a in range(with_high.shape[1]):
        one, zero = with_high[b, a, 1, row >> a & 1], with_high[b, a, 0, row >> a & 1]
        c_re, c_im = by_bit(one.real, zero.real, b), by_bit(one.imag, zero.imag, b)
        x, y = _gather(x, y, c_re, c_im, parts, row ^ (1 << a))
    store(flipped, 2 * b, flip(load(parts, 2 * row), b))
    store(flipped, 2 * b + 1, flip(load(parts, 2 * row + 1), b))
    return plus(re, 1.0, flip(x, b)), plus(im, 1.0, flip(y, b))


@_compiled
def _recur(
    out: Array,
    parts: Array,
    weight: complex,
    start: Array,
    flipped: Array,
    energies: Array,
    by_row: Array,
    by_lane: Array,
    pairs: Array,
    scalars: Array,
    with_low: Array,
    with_high: Array,
    first: int,
    last: int,
) -> None:
    """out = H·parts - out + weight·start, in the rows from `first` to `last`."""
    for row in range(first, last):
        place = row & (len(energies) - 1)
        energy = load(energies, place)
        re, im = _gather(0.0, 0.0, weight.real, weight.imag, start, row)
        re = minus(plus(re, energy, load(parts, 2 * row)), 1.0, load(out, 2 * row))
        im = minus(plus(im, energy, load(parts, 2 * row + 1)), 1.0, load(out, 2 * row + 1))

        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            c = scalars[pair, row >> a & 1, row >> b & 1]
            re, im = _gather(re, im, c.real, c.imag, parts, row ^ (1 << a) ^ (1 << b))

        for a in range(by_row.shape[1] - LOW):
            c, sign = by_row[place, LOW + a], 1.0 - 2.0 * (row >> a & 1)
            c_re = plus(c.real, 1.0, load(by_lane, 2 * (LOW + a)))
            c_im = plus(sign * c.imag, sign, load(by_lane, 2 * (LOW + a) + 1))
            re, im = _gather(re, im, c_re, c_im, parts, row ^ (1 << a))

        # Written out, so that each qubit's permutation of the lanes is known to the compiler.
        re, im = _flip_low(
            re, im, 0, by_row[place, 0], parts, row, flipped, by_lane, with_low, with_high
        )
        re, im = _flip_low(
            re, im, 1, by_row[place, 1], parts, row, flipped, by_lane, with_low, with_high
        )
        re, im = _flip_low(
            re, im, 2, by_row[place, 2], parts, row, flipped, by_lane, with_low, with_high
        )
        re, im = _flip_low(
            re, im, 3, by_row[place, 3], parts, row, flipped, by_lane, with_low, with_high
        )
        re, im = _flip_low(
            re, im, 4, by_row[place, 4], parts, row, flipped, by_lane, with_low, with_high
        )
        store(out, 2 * row, re)
        store(out, 2 * row + 1, im)


def _aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(math.prod(shape) + 8)
    skip = -spare.ctypes.data // 8 % 8
    return spare[skip : skip - 8].reshape(shape)


def _apart(values: Array) -> Array:
    parts = _aligned(*values.shape[:-1], 2, LANES)
    parts[..., 0, :], parts[..., 1, :] = values.real, values.imag
    return parts


def _together(parts: Array) -> Array:
    values = np.empty((len(parts), LANES), complex)
    values.real, values.imag = parts[:, 0], parts[:, 1]
    return values


def _tables(hamiltonian: Array) -> tuple[Array, ...]:
    """The coefficients that `_recur` takes. Qubits are numbered by their bit."""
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
    with_low = [double[b, a, 1 - bits[b], bits[a]] for b in range(LOW) for a in range(LOW)]
    with_high = np.ascontiguousarray(double[:LOW, LOW:])
    energies = diagonal(hamiltonian).reshape(-1, LANES)
    return energies, by_row, _apart(by_lane), pairs, scalars, _apart(np.array(with_low)), with_high


class Product:
    """Polynomials of a Hamiltonian, applied to each state of an array (states, 2^n).

    A state is cut into rows of 32 amplitudes. Flipping a high qubit picks another row. Everything
    that flips one low qubit is summed first and permuted once.
    """

    def __init__(self, hamiltonian: Array) -> None:
        self._tables = _tables(hamiltonian)

    def _recur(self, out: Array, parts: Array, weight: complex, start: Array) -> None:
        def work(first: int, last: int) -> None:
            flipped = _aligned(LOW, 2, LANES)
            _recur(out, parts, weight, start, flipped, *self._tables, first, last)

        _share(work, len(parts), 256)

    def __call__(self, states: Array) -> Array:
        """H·states."""
        parts = _apart(states.reshape(-1, LANES))
        out = _aligned(*parts.shape)
        self._recur(out, parts, 0j, parts)
        return _together(out).reshape(states.shape)

    def chebyshev(self, states: Array, series: Array) -> Array:
        """Σ series[k] T_k(H/2)·states, by Clenshaw's recurrence."""
        start, current = (_apart(c * states.reshape(-1, LANES)) for c in (1, series[-1]))
        previous = _aligned(*start.shape)
        for weight in series[-2:0:-1]:
            self._recur(previous, current, weight, start)
            previous, current = current, previous
        current /= 2
        self._recur(previous, current, series[0], start)
        return _together(previous).reshape(states.shape)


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
    gates: Array,
    bits: Array,
    kinds: Array,
    phases: Array,
    swaps: Array,
    places: Array,
) -> None:
    """For 32 states, which lie side by side in the lanes."""
    lanes = _unsigned(LANES)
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
            for start in range(0, size, 2 * bits[gate]):
                i = _unsigned(start) * lanes
                for lane in range(run):
                    _rotate(x, y, i + lane, i + run + lane, a, b)


@_inlined
def _dephase(both: Array, now: int, phases: Array, at: int) -> None:
    """Multiply the state from row `now` of `both` by the diagonal from row `at` of `phases`."""
    for row in range(len(both) // 2):
        c_re, c_im = load(phases, 2 * (at + row)), load(phases, 2 * (at + row) + 1)
        re, im = _gather(0.0, 0.0, c_re, c_im, both, now + row)
        store(both, 2 * (now + row), re)
        store(both, 2 * (now + row) + 1, im)


@_compiled
def _split_alone(
    both: Array,
    gates: Array,
    bits: Array,
    signs: Array,
    kinds: Array,
    phases: Array,
    swaps: Array,
    pairs: Array,
    unlike: Array,
) -> int:
    """For one state in rows of 32. It moves between the halves of `both`; returns its first row."""
    rows, last, now = len(both) // 2, 2 * len(gates), 0
    for node in range(last + 1):
        kind = kinds[node]
        _dephase(both, now, phases, 2 * kind * rows)
        for turn in range(len(pairs)):
            pair = len(pairs) - 1 - turn if node >> 1 & 1 else turn
            a, b, swap = pairs[pair, 0], pairs[pair, 1], swaps[kind, pair]
            for row in range(rows):
                own, other = now + row, now + (row ^ (1 << a | 1 << b) >> LOW)
                x, y = flip(load(both, 2 * other), a), flip(load(both, 2 * other + 1), a)
                x, y, moves = flip(x, b), flip(y, b), load(unlike, pair * rows + row)
                cosine, sine = plus(1.0, swap.real - 1, moves), plus(0.0, swap.imag, moves)
                re = plus(plus(0.0, sine, y), cosine, load(both, 2 * own))
                im = plus(minus(0.0, sine, x), cosine, load(both, 2 * own + 1))
                store(both, 2 * (own ^ rows), re)
                store(both, 2 * (own ^ rows) + 1, im)
            now ^= rows
        _dephase(both, now, phases, (2 * kind + 1) * rows)
        for gate in range(0 if node == last else len(bits)):
            stay, move, bit = gates[node >> 1, gate, 0], gates[node >> 1, gate, 1], bits[gate]
            for row in range(rows):
                own, other = now + row, now + (row ^ (1 << bit) >> LOW)
                x, y = flip(load(both, 2 * other), bit), flip(load(both, 2 * other + 1), bit)
                z = load(signs, gate * rows + row)
                across = plus(0.0, move.real, z)
                re = minus(minus(0.0, across, x), move.imag, y)
                im = plus(minus(0.0, across, y), move.imag, x)
                re, im = _gather(re, im, stay.real, plus(0.0, stay.imag, z), both, own)
                store(both, 2 * (own ^ rows), re)
                store(both, 2 * (own ^ rows) + 1, im)
            now ^= rows
    return now


def split_steps(
    states: Array,
    gates: Array,
    bits: Array,
    kinds: Array,
    phases: Array,
    angles: Array,
    pairs: Array,
) -> Array:
    """The loop of `sampled.split`.

    Args:
        states: Of shape (states, 2^n).
        gates: Each driven qubit's rotation over half a step: (steps, qubits, 2).
        bits: The number of each driven qubit's bit.
        kinds: The kind of each node, at the edges and middles of the steps.
        phases: For each kind of node, the diagonals before and after the flip-flop terms.
        angles: For each kind of node, the angle of each flip-flop term.
        pairs: The numbers of the two bits of each flip-flop term.
    """
    count, size = states.shape
    gates, swaps = np.ascontiguousarray(gates), np.exp(1j * angles)
    indices, out = np.arange(size), np.empty((count, size), complex)
    if count <= 4 and size >= LANES:
        signs, unlike = _aligned(len(bits), size), _aligned(len(pairs), size)
        signs[:] = 1 - 2 * (indices >> bits[:, None] & 1)
        unlike[:] = (indices >> pairs[:, :1] ^ indices >> pairs[:, 1:]) & 1
        phases, pairs = _apart(phases.reshape(-1, LANES)), np.ascontiguousarray(pairs)
        for k, state in enumerate(states):
            both = _apart(np.tile(state, 2).reshape(-1, LANES))
            now = _split_alone(both, gates, bits, signs, kinds, phases, swaps, pairs, unlike)
            out[k] = _together(both[now : now + size // LANES]).ravel()
        return out

    places = np.zeros((len(pairs), size >> 2, 2), np.uint64)
    for place, (a, b) in zip(places, 1 << pairs, strict=True):
        place[:] = indices[indices & (a | b) == 0, None] + [a, b]

    def work(start: int, stop: int) -> None:
        for block in range(start, stop):
            own = slice(block * LANES, (block + 1) * LANES)
            x, y = _aligned(2, size, LANES)
            used = len(out[own])
            x[:, :used], y[:, :used] = states[own].real.T, states[own].imag.T
            _split_steps(x.ravel(), y.ravel(), gates, 1 << bits, kinds, phases, swaps, places)
            out[own].real, out[own].imag = x[:, :used].T, y[:, :used].T

    _share(work, -(-count // LANES), 1)
    return out
