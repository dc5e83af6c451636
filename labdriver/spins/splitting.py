"""The compiled loops of `sampled.split`, for many states and for one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from labdriver.spins.kernels import aligned, apart, compiled, gather, inlined, share, together
from labdriver.spins.operators import Array
from labdriver.spins.vectors import LANES, LOW, flip, load, minus, plus, store

_unsigned = np.uint64


@inlined
def _rotate(x: Array, y: Array, i: np.uint64, j: np.uint64, a: complex, b: complex) -> None:
    p, q, r, s = x[i], y[i], x[j], y[j]
    x[i] = a.real * p - a.imag * q - b.real * r - b.imag * s
    y[i] = a.real * q + a.imag * p - b.real * s + b.imag * r
    x[j] = b.real * p - b.imag * q + a.real * r + a.imag * s
    y[j] = b.real * q + b.imag * p + a.real * s - a.imag * r


@compiled
def _split_abreast(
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


@inlined
def _dephase(both: Array, now: int, phases: Array, at: int) -> None:
    """Multiply the state from row `now` of `both` by the diagonal from row `at` of `phases`."""
    for row in range(len(both) // 2):
        c_re, c_im = load(phases, 2 * (at + row)), load(phases, 2 * (at + row) + 1)
        re, im = gather(0.0, 0.0, c_re, c_im, both, now + row)
        store(both, 2 * (now + row), re)
        store(both, 2 * (now + row) + 1, im)


@compiled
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
                re, im = gather(re, im, stay.real, plus(0.0, stay.imag, z), both, own)
                store(both, 2 * (own ^ rows), re)
                store(both, 2 * (own ^ rows) + 1, im)
            now ^= rows
    return now


@dataclass(frozen=True, eq=False)
class Splitting:
    """The steps of `sampled.split`, as a map on states of shape (states, 2^n).

    Attributes:
        gates: Each driven qubit's rotation over half a step: (steps, qubits, 2).
        bits: The number of each driven qubit's bit.
        kinds: The kind of each node, at the edges and middles of the steps.
        phases: For each kind of node, the diagonals before and after the flip-flop terms.
        swaps: For each kind of node, exp(i·angle) of each flip-flop term.
        pairs: The numbers of the two bits of each flip-flop term.
    """

    gates: Array
    bits: Array
    kinds: Array
    phases: Array
    swaps: Array
    pairs: Array

    @property
    def nbytes(self) -> int:
        return self.gates.nbytes + self.kinds.nbytes + self.phases.nbytes + self.swaps.nbytes

    def __call__(self, states: Array) -> Array:
        count, size = states.shape
        return self._in_turn(states) if count <= 4 and size >= LANES else self._abreast(states)

    def _in_turn(self, states: Array) -> Array:
        size, bits, pairs = states.shape[1], self.bits, self.pairs
        indices, out = np.arange(size), np.empty(states.shape, complex)
        signs, unlike = aligned(len(bits), size), aligned(len(pairs), size)
        signs[:] = 1 - 2 * (indices >> bits[:, None] & 1)
        unlike[:] = (indices >> pairs[:, :1] ^ indices >> pairs[:, 1:]) & 1
        tables = self.gates, bits, signs, self.kinds, apart(self.phases), self.swaps, pairs, unlike
        for k, state in enumerate(states):
            both = apart(np.concatenate([state, state]))
            now = _split_alone(both, *tables)
            out[k] = together(both[now : now + size // LANES])
        return out

    def _abreast(self, states: Array) -> Array:
        count, size = states.shape
        indices, out = np.arange(size), np.empty(states.shape, complex)
        places = np.zeros((len(self.pairs), size >> 2, 2), np.uint64)
        for place, (a, b) in zip(places, 1 << self.pairs, strict=True):
            place[:] = indices[indices & (a | b) == 0, None] + [a, b]
        tables = self.gates, 1 << self.bits, self.kinds, self.phases, self.swaps, places

        def work(start: int, stop: int) -> None:
            for block in range(start, stop):
                own = slice(block * LANES, (block + 1) * LANES)
                x, y = aligned(2, size, LANES)
                used = len(out[own])
                x[:, :used], y[:, :used] = states[own].real.T, states[own].imag.T
                _split_abreast(x.ravel(), y.ravel(), *tables)
                out[own].real, out[own].imag = x[:, :used].T, y[:, :used].T

        share(work, -(-count // LANES), 1)
        return out
