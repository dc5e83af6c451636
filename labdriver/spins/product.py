"""The compiled product of a two-local Hamiltonian with states, which needs no matrix."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from labdriver.spins.kernels import aligned, apart, compiled, gather, inlined, share, together
from labdriver.spins.operators import Array, diagonal, z_signs
from labdriver.spins.vectors import (
    LANES,
    LOW,
    advance,
    by_bit,
    flip,
    load,
    minus,
    peek,
    plus,
    store,
)

# Threads take so many rows at a time. Fewer rows than the second number are not worth a thread.
_CHUNK = 16
_FEWEST_ROWS = 256
# A compiled call cannot be interrupted, so it takes no more than this even number of products.
_MOST_PRODUCTS = 32
# About 0.1 ms, or the time of several chunks.
_MOST_SPINS = 300_000


@inlined
def _flip_low(re: Any, im: Any, b: int, parts: Array, row: int, c: complex, low: Any) -> Any:
    """re + i·im, plus the terms that flip the low qubit b and no low qubit above it."""
    flipped, by_lane, with_low, ends, partners, with_high = low
    c_re = plus(c.real, 1.0, load(by_lane, 2 * b))
    c_im = plus(0.0, by_bit(-1.0, 1.0, b), plus(c.imag, 1.0, load(by_lane, 2 * b + 1)))
    x, y = gather(0.0, 0.0, c_re, c_im, parts, row)
    for a in range(b):
        at = 2 * (b * LOW + a)
        x, y = gather(x, y, load(with_low, at), load(with_low, at + 1), flipped, a)
    for k in range(ends[b], ends[b + 1]):
        a = partners[k]
        one, zero = with_high[k, 1, row >> a & 1], with_high[k, 0, row >> a & 1]
        c_re, c_im = by_bit(one.real, zero.real, b), by_bit(one.imag, zero.imag, b)
        x, y = gather(x, y, c_re, c_im, parts, row ^ (1 << a))
    store(flipped, 2 * b, flip(load(parts, 2 * row), b))
    store(flipped, 2 * b + 1, flip(load(parts, 2 * row + 1), b))
    return plus(re, 1.0, flip(x, b)), plus(im, 1.0, flip(y, b))


@compiled
def _step(
    first: int,
    out: Array,
    parts: Array,
    weight: complex,
    kept: float,
    start: Array,
    flipped: Array,
    tables: Any,
) -> None:
    """out = H·parts - kept·out + weight·start, in the chunk of rows from `first` on."""
    energies, by_row, by_lane, pairs, scalars, with_low, ends, partners, with_high = tables
    low = flipped, by_lane, with_low, ends, partners, with_high
    for row in range(first, min(first + _CHUNK, len(out))):
        place = row & (len(energies) - 1)
        energy = load(energies, place)
        re, im = gather(0.0, 0.0, weight.real, weight.imag, start, row)
        re = minus(plus(re, energy, load(parts, 2 * row)), kept, load(out, 2 * row))
        im = minus(plus(im, energy, load(parts, 2 * row + 1)), kept, load(out, 2 * row + 1))

        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            c = scalars[pair, row >> a & 1, row >> b & 1]
            re, im = gather(re, im, c.real, c.imag, parts, row ^ (1 << a) ^ (1 << b))

        for a in range(by_row.shape[1] - LOW):
            c, sign = by_row[place, LOW + a], 1.0 - 2.0 * (row >> a & 1)
            c_re = plus(c.real, 1.0, load(by_lane, 2 * (LOW + a)))
            c_im = plus(sign * c.imag, sign, load(by_lane, 2 * (LOW + a) + 1))
            re, im = gather(re, im, c_re, c_im, parts, row ^ (1 << a))

        # Written out, so that each qubit's permutation of the lanes is known to the compiler.
        re, im = _flip_low(re, im, 0, parts, row, by_row[place, 0], low)
        re, im = _flip_low(re, im, 1, parts, row, by_row[place, 1], low)
        re, im = _flip_low(re, im, 2, parts, row, by_row[place, 2], low)
        re, im = _flip_low(re, im, 3, parts, row, by_row[place, 3], low)
        re, im = _flip_low(re, im, 4, parts, row, by_row[place, 4], low)
        store(out, 2 * row, re)
        store(out, 2 * row + 1, im)


@compiled
def _steps(
    taken: int,
    counts: Array,
    even: Array,
    odd: Array,
    weights: Array,
    kept: Array,
    start: Array,
    flipped: Array,
    tables: Any,
) -> int:
    """A `_step` for each weight, into `even` and `odd` in turn. Any number of threads may join in.

    `counts` holds how many chunks have been taken, and how many are done. A step is too short to
    put a thread to sleep and wake it, so one that needs the step before it spins. If that takes
    long it returns the chunk it has `taken`, to come back with; otherwise that is -1.
    """
    chunks = -(-len(start) // _CHUNK)
    while True:
        if taken < 0:
            taken = advance(counts, 0)
        step, chunk = divmod(taken, chunks)
        if step >= len(weights):
            return -1
        for _ in range(_MOST_SPINS):
            if peek(counts, 1) >= step * chunks:
                break
        else:
            return taken
        out, parts = (odd, even) if step % 2 else (even, odd)
        _step(chunk * _CHUNK, out, parts, weights[step], kept[step], start, flipped, tables)
        advance(counts, 1)
        taken = -1


def _tables(hamiltonian: Array) -> tuple[Array, ...]:
    """The coefficients that `_step` takes. Qubits are numbered by their bit."""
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
    lows, partners = np.ascontiguousarray(np.nonzero(coupled[:LOW, LOW:]))
    ends = lows.searchsorted(np.arange(LOW + 1)).astype(np.uint64)
    low = (
        apart(np.array(with_low)),
        ends,
        partners,
        np.ascontiguousarray(double[lows, partners + LOW]),
    )
    energies = diagonal(hamiltonian).reshape(-1, LANES)
    return energies, by_row, apart(by_lane), pairs, scalars, *low


class Product:
    """Polynomials of a Hamiltonian, applied to each state of an array (states, 2^n).

    A state is cut into rows of 32 amplitudes. Flipping a high qubit picks another row. Everything
    that flips one low qubit is summed first and permuted once.
    """

    def __init__(self, hamiltonian: Array) -> None:
        self._tables = _tables(hamiltonian)

    def _recur(self, even: Array, odd: Array, weights: Array, kept: Array, start: Array) -> None:
        counts = np.zeros(2, np.int64)

        def work(_first: int, _last: int) -> None:
            state = counts, even, odd, weights, kept, start, aligned(LOW, 2, LANES), self._tables
            taken = -1
            try:
                while (taken := _steps(taken, *state)) >= 0:
                    # Another thread has lost its core within a chunk, and may need this one.
                    time.sleep(1e-5)
            except BaseException:
                # After Ctrl-C the others must not wait for the chunk that this thread had taken.
                counts[:] = 1 << 62
                raise

        share(work, len(start), _FEWEST_ROWS)

    def __call__(self, states: Array) -> Array:
        """H·states."""
        parts = apart(states)
        out = aligned(*parts.shape)
        self._recur(out, parts, np.zeros(1, complex), np.zeros(1), parts)
        return together(out).reshape(states.shape)

    def chebyshev(self, states: Array, series: Array) -> Array:
        """Σ series[k] T_k(H/2)·states, by Clenshaw's recurrence."""
        start, odd = apart(states), apart(series[-1] / 2 * states)
        even = aligned(*start.shape)
        # The last step needs H/2, so all that comes before it is halved.
        weights, kept = series[-2::-1] / 2, np.ones(len(series) - 1)
        weights[-1], kept[-1] = series[0], 2
        for first in range(0, len(weights), _MOST_PRODUCTS):
            own = slice(first, first + _MOST_PRODUCTS)
            self._recur(even, odd, weights[own], kept[own], start)
        return together(even if len(weights) % 2 else odd).reshape(states.shape)
