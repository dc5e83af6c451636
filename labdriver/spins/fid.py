"""The free-induction signal of a group, as a sum of lines: Σ amplitude · exp(rate · t)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from labdriver.spins.densities import flip_rates, square, transform
from labdriver.spins.engine import Engine, engine_for
from labdriver.spins.limits import require_time
from labdriver.spins.lowering import bounded
from labdriver.spins.modes import eigenmodes, have_modes, modes
from labdriver.spins.network import Group
from labdriver.spins.operators import Array, classes, site_map
from labdriver.spins.parts import Kets, Part
from labdriver.spins.schedule import Loop, Wait, exact, frame_angles
from labdriver.spins.waits import Static

Lines = Iterator[tuple[Array, Array]]

# The weakest lines are left out as long as their amplitudes add up to less than this.
_UNSEEN = 1e-8


def signal(
    group: Group, shifts: Array, part: Part, end: int, sites: Array, step: float, points: int
) -> Array:
    """Σ (<X> + i<Y>) over the qubits `sites` of `group`, in the carrier's frame from time `end`."""
    schedule = (Loop(points, bounded((Wait(exact(step)),), group)),)
    engine = engine_for(group, schedule, shifts, 1)
    static = engine.static()
    within_reach = have_modes(static) if group.relaxes else static.can_diagonalise
    if not (group.has_static_frame and (static.is_diagonal or within_reach)):
        require_time([engine], 1, fold=False)
        return _by_steps(engine, schedule[0], part, end, sites)

    part = type(part)(part.qubits, engine.rotate(part.states, static.entry(end)), part.thermal)
    found = []
    for chosen in classes(static.leaders[sites]):
        leader = static.leaders[sites[chosen[0]]]
        if static.is_diagonal:
            lines = _diagonal_lines(group, static, part, leader)
        elif isinstance(part, Kets):
            lines = _unitary_lines(static, part, sites[chosen])
        else:
            lines = _damped_lines(group, static, part, sites[chosen])
        phase = np.exp(1j * frame_angles([exact(group.offsets[leader])], end))
        turning = 1j * (2 * np.pi * group.offsets[leader] + static.common[leader])
        found += [(phase * sizes.ravel(), turning + rates.ravel()) for sizes, rates in lines]
    amplitudes, rates = map(np.concatenate, zip(*found, strict=True))
    return synthesise(amplitudes, rates, step, points)


def _upper(n: int, site: int) -> tuple[Array, int]:
    """The basis states in which a qubit is +z, and its bit."""
    bit = 1 << n - 1 - int(site)
    return np.flatnonzero(np.arange(1 << n) & bit == 0), bit


def _diagonal_lines(group: Group, static: Static, part: Part, site: int) -> Lines:
    """Each other qubit splits a line in two, and mixes the two as it relaxes."""
    n, zz = len(group.qubits), static.hamiltonian[2::3, 2::3]
    upper, bit = _upper(n, site)
    amplitudes = 2 * part.band(bit)[None, upper]
    rates = np.array([2j * zz[site, site] - group.decay[site]])
    if n > 1:
        rise, fall = flip_rates(group)
        shift = 2j * (zz[site] + zz[:, site])
        equations = np.array([[shift - fall, rise], [fall, -shift - rise]]).transpose(2, 0, 1)
        splits, right, left = eigenmodes(np.delete(equations, site, axis=0))
        amplitudes = site_map(right.sum(axis=1)[:, :, None] * left)(amplitudes)
        for pair in splits:
            rates = np.add.outer(rates, pair).ravel()
    yield amplitudes, rates


def _unitary_lines(static: Static, part: Kets, sites: Array) -> Lines:
    """One line for each pair of eigenstates that a qubit's flip connects."""
    spectrum, step = static.spectrum, static.weights[sites[0]]
    sectors = {
        static.charges[states[0]]: (states, vectors)
        for block in spectrum.blocks
        for states, vectors in zip(*block, strict=True)
    }
    for charge, (upper, upper_vectors) in sectors.items():
        if charge + step not in sectors:
            continue
        lower, lower_vectors = sectors[charge + step]
        raised = np.zeros((len(upper), len(lower)), complex)
        for site in sites:
            bit = 1 << len(part.qubits) - 1 - int(site)
            rows = upper & bit == 0
            raised[rows] += lower_vectors[np.searchsorted(lower, upper[rows] | bit)]
        bras = (part.states[:, upper] @ upper_vectors.conj()).conj().T * part.weights
        coherences = bras @ (part.states[:, lower] @ lower_vectors.conj())
        gaps = np.subtract.outer(spectrum.levels[upper], spectrum.levels[lower])
        yield 2 * coherences * (upper_vectors.conj().T @ raised), 1j * gaps


def _damped_lines(group: Group, static: Static, part: Part, sites: Array) -> Lines:
    """One line for each decaying mode of the observed coherence order."""
    found = modes(group, static, [static.weights[sites[0]]])
    detector = np.zeros_like(part.states)
    for site in sites:
        upper, bit = _upper(len(part.qubits), site)
        square(detector)[0, upper | bit, upper] = 2
    density, detector = transform(np.concatenate([part.states, detector]), found.vectors.conj().T)
    for block in found.blocks:
        seen = detector[block.places].conj()[:, None] @ block.right
        yield seen[:, 0] * (block.left @ density[block.places][..., None])[..., 0], block.rates


def synthesise(amplitudes: Array, rates: Array, step: float, points: int) -> Array:
    """Σ amplitudes · exp(rates · k · step) for k below `points`.

    With k = width·row + column the sum is a product of two narrow matrices.

    >>> synthesise(np.array([2.0]), np.array([0.5j * np.pi]), 1.0, 3).round(9) + 0
    array([ 2.+0.j,  0.+2.j, -2.+0.j])
    """
    order = np.argsort(np.abs(amplitudes))
    order = order[np.cumsum(np.abs(amplitudes[order])) > _UNSEEN]
    width = math.isqrt(points) + 1
    total = np.zeros((width, width), complex)
    for start in range(0, len(order), 1024):
        lines = order[start : start + 1024]
        rows = _powers(rates[lines] * (step * width), width) * amplitudes[lines]
        total += rows @ _powers(rates[lines] * step, width).T
    return total.ravel()[:points]


def _powers(exponents: Array, count: int) -> Array:
    """exp(k · exponents) for k below `count`, by doubling."""
    powers, done = np.ones((count, len(exponents)), complex), 1
    while done < count:
        more = min(done, count - done)
        np.multiply(powers[:more], np.exp(done * exponents), out=powers[done : done + more])
        done += more
    return powers


def _by_steps(engine: Engine, loop: Loop, part: Part, end: int, sites: Array) -> Array:
    """Where no decomposition is within reach: evolve from point to point."""
    values, states = np.zeros(loop.count, complex), part.states
    offsets = [exact(offset) for offset in engine.group.offsets[sites]]
    observed = [_upper(engine.n, site) for site in sites]
    for point in range(loop.count):
        time, now = end + point * loop.period, type(part)(part.qubits, states, part.thermal)
        own = [2 * now.band(bit)[upper].sum() for upper, bit in observed]
        values[point] = np.exp(1j * frame_angles(offsets, time)) @ own
        states = engine.play(loop.body, states, time)
    return values
