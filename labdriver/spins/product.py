"""The compiled product of a two-local Hamiltonian with states, which needs no matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from labdriver.spins.kernels import aligned, apart, compiled, gather, inlined, share, together
from labdriver.spins.operators import Array, diagonal, z_signs
from labdriver.spins.vectors import LANES, LOW, by_bit, flip, load, minus, plus, store


@inlined
def _flip_low(re: Any, im: Any, b: int, parts: Array, row: int, c: Array, low: Any) -> Any:
    """re + i·im, plus the terms that flip the low qubit b and no low qubit above it."""
    flipped, by_lane, coupled, with_low, with_high = low
    c_re = plus(c[b].real, 1.0, load(by_lane, 2 * b))
    c_im = plus(0.0, by_bit(-1.0, 1.0, b), plus(c[b].imag, 1.0, load(by_lane, 2 * b + 1)))
    x, y = gather(0.0, 0.0, c_re, c_im, parts, row)
    for a in range(b):
        if coupled[b, a]:
            at = 2 * (b * LOW + a)
            x, y = gather(x, y, load(with_low, at), load(with_low, at + 1), flipped, a)
    for a in range(with_high.shape[1]):
        if coupled[b, LOW + a]:
            one, zero = with_high[b, a, 1, row >> a & 1], with_high[b, a, 0, row >> a & 1]
            c_re, c_im = by_bit(one.real, zero.real, b), by_bit(one.imag, zero.imag, b)
            x, y = gather(x, y, c_re, c_im, parts, row ^ (1 << a))
    store(flipped, 2 * b, flip(load(parts, 2 * row), b))
    store(flipped, 2 * b + 1, flip(load(parts, 2 * row + 1), b))
    return plus(re, 1.0, flip(x, b)), plus(im, 1.0, flip(y, b))


@compiled
def _recur(
    first: int,
    last: int,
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
    coupled: Array,
    with_low: Array,
    with_high: Array,
) -> None:
    """out = H·parts - out + weight·start, in the rows from `first` to `last`."""
    low = flipped, by_lane, coupled, with_low, with_high
    for row in range(first, last):
        place = row & (len(energies) - 1)
        energy = load(energies, place)
        re, im = gather(0.0, 0.0, weight.real, weight.imag, start, row)
        re = minus(plus(re, energy, load(parts, 2 * row)), 1.0, load(out, 2 * row))
        im = minus(plus(im, energy, load(parts, 2 * row + 1)), 1.0, load(out, 2 * row + 1))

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
        re, im = _flip_low(re, im, 0, parts, row, by_row[place], low)
        re, im = _flip_low(re, im, 1, parts, row, by_row[place], low)
        re, im = _flip_low(re, im, 2, parts, row, by_row[place], low)
        re, im = _flip_low(re, im, 3, parts, row, by_row[place], low)
        re, im = _flip_low(re, im, 4, parts, row, by_row[place], low)
        store(out, 2 * row, re)
        store(out, 2 * row + 1, im)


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
    coupled = np.ascontiguousarray(double.any(axis=(2, 3)))
    pairs = np.ascontiguousarray(np.argwhere(np.triu(coupled[LOW:, LOW:])))
    scalars = np.ascontiguousarray(double[pairs[:, 0] + LOW, pairs[:, 1] + LOW])
    bits = (lane_signs < 0).astype(int)
    with_low = [double[b, a, 1 - bits[b], bits[a]] for b in range(LOW) for a in range(LOW)]
    with_high = np.ascontiguousarray(double[:LOW, LOW:])
    energies = diagonal(hamiltonian).reshape(-1, LANES)
    low = coupled, apart(np.array(with_low)), with_high
    return energies, by_row, apart(by_lane), pairs, scalars, *low


class Product:
    """Polynomials of a Hamiltonian, applied to each state of an array (states, 2^n).

    A state is cut into rows of 32 amplitudes. Flipping a high qubit picks another row. Everything
    that flips one low qubit is summed first and permuted once.
    """

    def __init__(self, hamiltonian: Array) -> None:
        self._tables = _tables(hamiltonian)

    def _recur(self, out: Array, parts: Array, weight: complex, start: Array) -> None:
        def work(first: int, last: int) -> None:
            flipped = aligned(LOW, 2, LANES)
            _recur(first, last, out, parts, weight, start, flipped, *self._tables)

        share(work, len(parts), 256)

    def __call__(self, states: Array) -> Array:
        """H·states."""
        parts = apart(states)
        out = aligned(*parts.shape)
        self._recur(out, parts, 0j, parts)
        return together(out).reshape(states.shape)

    def chebyshev(self, states: Array, series: Array) -> Array:
        """Σ series[k] T_k(H/2)·states, by Clenshaw's recurrence."""
        start, current = (apart(c * states) for c in (1, series[-1]))
        previous = aligned(*start.shape)
        for weight in series[-2:0:-1]:
            self._recur(previous, current, weight, start)
            previous, current = current, previous
        current /= 2
        self._recur(previous, current, series[0], start)
        return together(previous).reshape(states.shape)
