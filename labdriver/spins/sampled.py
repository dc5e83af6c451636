"""Pulses of few samples, taken sample by sample, on groups without x or y terms.

There H is constant over a sample in the carrier's frame. This suits NMR, whose flip-flop terms
oscillate too quickly for long Magnus steps.
"""

from __future__ import annotations

import itertools
import math
from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev

from labdriver.spins.cache import SHARED, digest
from labdriver.spins.motion import TOLERANCE, Motion
from labdriver.spins.operators import (
    STACK,
    Array,
    chain,
    dense,
    diagonal,
    exponentials,
    z_rotation,
    z_signs,
)


def _exact_steps(motion: Motion, amplitudes: Array) -> Array:
    """A sample's unitary, for each row of `amplitudes` of the fields along x."""
    group = motion.group
    hamiltonians = np.tile(group.hamiltonians[0], (len(amplitudes), 1, 1))
    hamiltonians[:, 0::3, 0::3] += group.flip_flop
    hamiltonians[:, 1::3, 1::3] += group.flip_flop
    local = np.einsum("kii->ki", hamiltonians)
    local[:, 0::3], local[:, 2::3] = amplitudes @ motion.felt / 2, motion.detunings / 2
    return exponentials(-1j * motion.step * dense(hamiltonians))


def _ranges(motion: Motion) -> tuple[Array, list[int]]:
    """For each field, a round bound on its amplitude, and the nodes that interpolate to 1e-13."""
    bounds, nodes = 2 ** np.ceil(np.log2(motion.peaks + 1)), []
    for angle in bounds * motion.step * motion.felt.sum(axis=1) / 8:
        terms = itertools.count(1)
        nodes.append(next(k for k in terms if k * math.log(angle) - math.lgamma(k + 1) < -30))
    return bounds, nodes


def table_size(motion: Motion) -> int:
    """How many matrix exponentials `tabulated` takes."""
    return min(motion.count, math.prod(_ranges(motion)[1]))


def tabulated(motion: Motion, cuts: Array) -> list[Array]:
    """The unitary from each of the sample numbers `cuts` to the next.

    A field's phase is a z rotation, so each qubit must feel one field, the same as its flip-flop
    partners. In the amplitudes, a sample's unitary is a polynomial of low degree.
    """
    amplitudes, size = np.abs(motion.samples), 1 << len(motion.detunings)
    bounds, nodes = _ranges(motion)
    if motion.count <= math.prod(nodes):
        table, weights = _exact_steps(motion, amplitudes.T), np.eye(motion.count)
    else:
        grids = [chebyshev.chebpts1(count) for count in nodes]
        points = bounds * (np.array(list(itertools.product(*grids))) + 1) / 2
        group = motion.group
        physics = group.hamiltonians[0], group.flip_flop, motion.detunings, motion.felt
        key = ("table", digest(*physics, motion.step, points))
        table = SHARED.get(key, lambda: _exact_steps(motion, points))
        weights = reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
            map(_lagrange, grids, 2 * amplitudes / bounds[:, None] - 1),
        )
    table = table.reshape(len(table), -1).view(float)

    # Sample k is D[k] · steps[k] · D[k]†, and each D† joins the D before it.
    turns = np.exp(-0.5j * np.angle(motion.samples))
    frames = np.ones((motion.count + 1, size), complex)
    for turn, charges in zip(turns, (motion.felt @ z_signs(len(motion.detunings))), strict=True):
        levels, level = np.unique(charges.astype(int), return_inverse=True)
        frames[1:] *= (turn[:, None] ** levels)[:, level]
    joints = frames[:-1] * frames[1:].conj()

    unitaries, batch = [], max(1, STACK // 8 // size**2)
    for first, last in itertools.pairwise(cuts):
        product = np.diag(frames[first].conj())
        for start in range(first, last, batch):
            own = slice(start, min(start + batch, last))
            steps = (weights[own] @ table).view(complex).reshape(-1, size, size)
            steps *= joints[own, None]
            product = chain(steps) @ product
        unitaries.append(frames[last][:, None] * product)
    return unitaries


def _lagrange(nodes: Array, points: Array) -> Array:
    """The weight of each node in the interpolating polynomial at each point."""
    basis = chebyshev.chebvander(np.concatenate([nodes, points]), len(nodes) - 1)
    return np.asarray(basis[len(nodes) :] @ np.linalg.inv(basis[: len(nodes)]))


def splitting_parts(motion: Motion) -> int:
    """Into how many parts `split` cuts a sample."""
    strength = motion.group.strength
    # Beyond Simpson's rule there is an error of V²·rate·step²/72, in which few terms take part.
    needed = motion.step * strength * math.sqrt(motion.nutation / 72 / TOLERANCE / 30)
    return max(motion.simpson_parts(strength), math.ceil(needed))


def split(motion: Motion, states: Array) -> Array:
    """Evolve `states`: each qubit's exact motion, with the couplings V in between.

    V acts at the edges and the middle of each sample, with the weights of Simpson's rule.
    """
    from labdriver.spins.kernels import split_steps

    motion = motion.finer(splitting_parts(motion))
    group, n = motion.group, len(motion.detunings)
    driven = motion.felt.any(axis=0)
    couplings = group.hamiltonians[0] - np.diag(group.hamiltonians[0].diagonal())
    # V at the start, in a middle, between samples, and at the end. Its zz terms stand half on
    # each side of its flip-flop terms, and the motion of undriven qubits follows.
    times = motion.step * np.array([1 / 6, 2 / 3, 1 / 3, 1 / 6])
    phases = np.exp(-0.5j * times[:, None] * diagonal(couplings))[:, None].repeat(2, axis=1)
    phases[:3, 1] *= z_rotation(motion.detunings * ~driven * (motion.step / 2))
    # The rule overrates the repulsion of flip-flopping levels; Chin's gradient term undoes that.
    swaps = group.flip_flop + group.flip_flop.T
    repulsion = np.sum(swaps**2 * np.subtract.outer(motion.detunings, motion.detunings), axis=1)
    phases[1] *= z_rotation(repulsion * motion.step**3 / 18)
    first, second = np.nonzero(group.flip_flop)
    angles = 2 * times[:, None] * group.flip_flop[first, second]
    bits = 1 << (n - 1 - np.arange(n))
    gates = np.stack(motion.half_steps(), axis=-1)[driven].swapaxes(0, 1)
    return split_steps(states, gates, bits[driven], phases, angles, bits[first], bits[second])
