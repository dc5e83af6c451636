"""Operations on density matrices, each flattened to a row of an array (states, 4^n).

A qubit relaxes by Bloch's equations: x and y decay at 1/T2, and z returns to 1 at 1/T1. From the
ground state that is amplitude damping. A thermal state is (1 + ε·deviation)/2^n to first order in
ε, so there the deviation decays as at infinite temperature, and only the 1 feeds each qubit's z.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from labdriver.spins.network import Group
from labdriver.spins.operators import (
    PAULI,
    Array,
    Map,
    bands,
    diagonal,
    exponentials,
    site_map,
    z_rotation,
    z_signs,
)
from labdriver.spins.waits import Evolver, Static

# The estimated error allowed for each second of a wait that is taken in steps.
_TOLERANCE = 1e-5
_FROM_BLOCH = PAULI.reshape(4, 4).T / math.sqrt(2)


def square(states: Array) -> Array:
    size = math.isqrt(states.shape[1])
    return states.reshape(len(states), size, size)


def rotate_densities(states: Array, angles: Array) -> Array:
    """Rotate each qubit about z."""
    if not angles.any():
        return states
    phases = z_rotation(angles)
    return np.asarray(states * np.outer(phases, phases.conj()).ravel())


def transform(states: Array, unitary: Array) -> Array:
    """U ρ U†."""
    return np.asarray((unitary @ square(states) @ unitary.conj().T).reshape(states.shape))


@lru_cache(maxsize=4)
def _by_qubit(n: int) -> tuple[Array, Array]:
    """The order that puts each qubit's row and column bits side by side, and its inverse."""
    axes = np.arange(2 * n).reshape(2, n).T.ravel()
    order = np.arange(4**n).reshape((2,) * 2 * n).transpose(axes).ravel()
    return order, np.argsort(order)


def bloch_rates(group: Group) -> Array:
    """d/dt of (1, x, y, z) for each qubit."""
    rates = np.zeros((len(group.qubits), 4, 4))
    rates[:, 1, 1] = rates[:, 2, 2] = -group.decay
    rates[:, 3, 0], rates[:, 3, 3] = group.recovery, -group.recovery
    return rates


def channels(exponents: Array, thermal: bool) -> list[Map]:
    """For each k, the map that acts as exp(exponents[k, q]) on each qubit's (1, x, y, z)."""
    n, maps = exponents.shape[1], exponentials(exponents)
    order, inverse = _by_qubit(n)
    # After a thermal start, what each qubit gains comes from the trace alone.
    gains = maps[..., 1:, 0].reshape(len(maps), -1) * (thermal / 2**n)
    if thermal:
        maps[..., 1:, 0] = 0
    columns, sources = bands(gains[:, :, None] * np.eye(3 * n))
    places = (columns + (np.arange(2**n) << n)).ravel()

    def channel(matrices: Array, source: Array) -> Map:
        by_site = site_map(matrices)

        def apply(states: Array) -> Array:
            out = by_site(states.take(order, axis=1)).take(inverse, axis=1)
            if len(places):
                out[:, places] += states[:, :: 2**n + 1].sum(axis=1)[:, None] * source.ravel()
            return out

        return apply

    return list(map(channel, _FROM_BLOCH @ maps @ _FROM_BLOCH.conj().T, sources))


def flip_rates(group: Group) -> tuple[Array, Array]:
    """How often each qubit jumps from -z to +z, and back."""
    fall = group.recovery / 2 if group.thermal else np.zeros_like(group.recovery)
    return group.recovery - fall, fall


def diagonal_evolver(group: Group, static: Static) -> Evolver:
    """Relaxation under z and zz terms, in closed form.

    In an element ρ[i, j], each qubit with the same bit in i and j jumps like a classical bit, and
    adds a phase at a rate that the other qubits fix. That is one 2×2 exponential for each qubit.
    """
    n = len(group.qubits)
    size, signs = 1 << n, z_signs(n)
    zz = np.triu(static.hamiltonian[2::3, 2::3], 1)
    zz = zz + zz.T
    rise, fall = flip_rates(group)
    jumping = np.flatnonzero(group.recovery)
    # The couplings between a jumping bit and a coherence are left to the 2×2 exponentials.
    energies = diagonal(static.hamiltonian)
    rates = -1j * np.subtract.outer(energies, energies)
    rates -= (group.decay.sum() - (signs.T * group.decay) @ signs) / 2
    fields = zz @ signs
    for q in jumping:
        rates += 0.5j * np.add.outer(signs[q], signs[q]) * np.subtract.outer(fields[q], fields[q])
    # The 3^n ways in which bits can differ give every frequency that is needed.
    digits = 3 ** np.arange(n)[::-1] @ ((1 - signs) / 2)
    patterns = (np.subtract.outer(digits, digits) + (3**n - 1) / 2).astype(np.int32)
    frequencies = np.zeros((n, 3**n))
    for q in jumping:
        frequencies[q, patterns] = np.subtract.outer(fields[q], fields[q])
    equilibrium = np.diag(signs.sum(axis=0) / size).ravel()

    def evolve(states: Array, time: float) -> Array:
        rest = states[:, :: size + 1].sum(axis=1)[:, None] * equilibrium if group.thermal else 0
        states = (states - rest) * np.exp(time * rates).ravel()
        for q in jumping:
            shape = (1 << q, 2, size >> q + 1) * 2
            pattern = patterns.reshape(shape)[:, 0, :, :, 0]
            maps = _telegraph(rise[q], fall[q], frequencies[q], time)[:, :, pattern]
            view = states.reshape(len(states), *shape)
            up, down = view[:, :, 0, :, :, 0], view[:, :, 1, :, :, 1]
            up[...], down[...] = (row[0] * up + row[1] * down for row in maps)
        return np.asarray(states + rest)

    return evolve


def _telegraph(rise: float, fall: float, frequencies: Array, time: float) -> Array:
    """exp(time·[[-fall - iω, rise], [fall, -rise + iω]]) for each ω: shape (2, 2, frequencies)."""
    mean, tilt = (rise + fall) / 2, (rise - fall) / 2 - 1j * frequencies
    root = np.sqrt(tilt * tilt + rise * fall) + 1e-100
    slow, lost = np.exp((root - mean) * time), -np.expm1(-2 * root * time)
    even, odd = slow * (1 - lost / 2), slow * lost / (2 * root)
    return np.array([[even + tilt * odd, rise * odd], [fall * odd, even - tilt * odd]])


def step_length(group: Group, static: Static) -> float:
    """The longest step that `stepping_evolver` may take."""
    squares = np.square(static.hamiltonian)
    by_qubit = (squares.sum(axis=0) + squares.sum(axis=1)).reshape(-1, 3).sum(axis=1)
    rate, decay = 3 * math.sqrt(by_qubit.max()), float(np.linalg.norm(group.decay + group.recovery))
    first = (2880 * _TOLERANCE / decay) ** 0.25 / rate
    return float(min(first, math.sqrt(72 * _TOLERANCE / rate) / decay, 2 / rate))


def stepping_evolver(group: Group, static: Static) -> Evolver:
    """Exact unitaries, with relaxation between them at the nodes and weights of Simpson's rule."""
    longest, rates = step_length(group, static), bloch_rates(group)
    vectors, levels = static.spectrum.vectors(), static.spectrum.levels

    def evolve(states: Array, time: float) -> Array:
        steps = math.ceil(time / longest)
        step = time / steps
        half = (vectors * np.exp(-0.5j * step * levels)) @ vectors.conj().T
        end, joint, middle = channels(np.multiply.outer([1, 2, 4], step / 6 * rates), group.thermal)
        for k in range(steps):
            states = transform(joint(states) if k else end(states), half)
            states = transform(middle(states), half)
        return end(states)

    return evolve
