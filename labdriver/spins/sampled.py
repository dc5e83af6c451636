"""Pulses of few samples, taken sample by sample, on groups without x or y terms.

There H is constant over a sample in the carrier's frame. This suits NMR, whose flip-flop terms
oscillate too quickly for long Magnus steps.
"""

from __future__ import annotations

import itertools
import math
from functools import lru_cache, reduce
from typing import TYPE_CHECKING

import numpy as np

from labdriver.spins.cache import SHARED
from labdriver.spins.motion import TOLERANCE, Motion
from labdriver.spins.operators import (
    STACK,
    Array,
    chain,
    dense,
    diagonal,
    exponentials,
    z_signs,
)

if TYPE_CHECKING:
    from labdriver.spins.splitting import Splitting


def _exact_steps(motion: Motion, amplitudes: Array) -> Array:
    """A sample's unitary, for each row of `amplitudes` of the fields along x."""
    group, n = motion.group, len(motion.detunings)
    # The Hamiltonian without fields, then that of each field.
    parts = np.zeros((1 + len(motion.felt), 3 * n, 3 * n))
    parts[0] = group.hamiltonians[0]
    parts[0, 0::3, 0::3] = parts[0, 1::3, 1::3] = group.flip_flop
    local = parts.reshape(len(parts), -1)[:, :: 3 * n + 1]
    local[0, 2::3], local[1:, 0::3] = motion.detunings / 2, motion.felt / 2
    matrices = (-1j * motion.step * dense(parts)).reshape(len(parts), -1)
    return exponentials((matrices[0] + amplitudes @ matrices[1:]).reshape(-1, 1 << n, 1 << n))


def _ranges(motion: Motion) -> tuple[list[float], list[int]]:
    """For each field, a round bound on its amplitude, and the nodes that interpolate to 1e-12."""
    bounds, nodes = [], []
    for peak, felt in zip(motion.peaks.tolist(), motion.felt.tolist(), strict=True):
        bounds.append(2 * 8.0 ** math.ceil(math.log2(peak + 1) / 3 - 1 / 3))
        angle, terms = bounds[-1] * motion.step * sum(felt) / 8, itertools.count(1)
        nodes.append(next(k for k in terms if k * math.log(angle) - math.lgamma(k + 1) < -28))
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
        group = motion.group
        grids = [bound * _chebyshev(count)[0] for bound, count in zip(bounds, nodes, strict=True)]
        physics = group.fingerprint, motion.detunings.tobytes(), motion.felt.tobytes()
        table = SHARED.get(
            ("table", *physics, motion.step, *bounds),
            lambda: _exact_steps(motion, np.array(list(itertools.product(*grids)))),
        )
        weights = reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
            map(_lagrange, nodes, map(np.divide, amplitudes, bounds)),
        )
    table = table.reshape(len(table), -1).view(float)

    # Sample k is D[k] · steps[k] · D[k]†, and each D† joins the D before it.
    frames = np.ones((motion.count + 1, size), complex)
    ups = (motion.felt @ (z_signs(len(motion.detunings)) > 0)).astype(int)
    for phases, count in zip(np.angle(motion.samples), ups, strict=True):
        frames[1:] *= np.vander(np.exp(-1j * phases), count[0] + 1, True).take(count, axis=1)
    joints = frames[:-1] * frames[1:].conj()

    unitaries, batch = [], max(1, STACK // 4 // size**2)
    for first, last in itertools.pairwise(cuts):
        product = np.diag(frames[first].conj())
        for start in range(first, last, batch):
            own = slice(start, min(start + batch, last))
            steps = (weights[own] @ table).view(complex).reshape(-1, size, size)
            steps *= joints[own, None]
            product = chain(steps) @ product
        unitaries.append(frames[last][:, None] * product)
    return unitaries


@lru_cache(maxsize=32)
def _chebyshev(count: int) -> tuple[Array, Array]:
    """Nodes on [0, 1], and the map from values of T_0, T_1, ... to the weight of each node."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    weights = 2 / count * np.cos(np.outer(np.arange(count), angles))
    weights[0] /= 2
    return (np.cos(angles) + 1) / 2, weights


def _lagrange(count: int, points: Array) -> Array:
    """The weight of each node in the interpolating polynomial at each point of [0, 1]."""
    polynomials = np.cos(np.arccos(2 * points - 1)[:, None] * np.arange(count))
    return np.asarray(polynomials @ _chebyshev(count)[1])


def panels(motion: Motion) -> tuple[Array, Array, Array]:
    """For each run of equal samples: its first, how many steps `split` takes, and their length."""
    strength = motion.group.strength
    # Beyond Simpson's rule there is an error of V²·rate·step²/72, in which few terms take part.
    rate = strength * math.sqrt(motion.nutation / 72 / TOLERANCE / 30)
    # Rounding the number of steps up makes good for taking less than the rate.
    rate = 0.65 * max(rate, motion.simpson_rate(strength))
    changes = (motion.samples[:, 1:] != motion.samples[:, :-1]).any(axis=0)
    edges = np.concatenate([[0], np.flatnonzero(changes) + 1, [motion.count]])
    lengths = motion.step * np.diff(edges)
    parts = np.ceil(rate * lengths).astype(int)
    return edges[:-1], parts, lengths / parts


def split(motion: Motion) -> Splitting:
    """Each qubit's exact motion, with the couplings V in between.

    V acts at the edges and the middle of each step, with the weights of Simpson's rule.
    """
    from labdriver.spins.splitting import Splitting

    group, n, (held, parts, lengths) = motion.group, len(motion.detunings), panels(motion)
    driven = motion.felt.any(axis=0)
    gates = np.stack(motion.rotations(motion.samples[:, held], lengths / 2), axis=-1)

    # A node is set by the steps around it, and by being a middle; few kinds of node occur.
    steps, which = np.unique(np.append(lengths, 0), return_inverse=True)
    which, nodes = which[:-1].repeat(parts), np.zeros(2 * parts.sum() + 1, int)
    nodes[:-1:2], nodes[1::2] = which, which + len(steps) ** 2
    nodes[2::2] += which * len(steps)
    distinct = np.unique(nodes)
    middle, earlier, later = np.unravel_index(distinct, (2, len(steps), len(steps)))
    following = steps[later]
    weights = np.where(middle, 4 * following, steps[earlier] + following) / 6

    # The zz terms stand half on each side of the flip-flop terms; undriven qubits move after.
    couplings = group.hamiltonians[0] - np.diag(group.hamiltonians[0].diagonal())
    swaps, signs = group.flip_flop + group.flip_flop.T, z_signs(n)
    # The rule overrates the repulsion of flip-flopping levels; Chin's gradient term undoes that.
    repulsion = np.sum(swaps**2 * np.subtract.outer(motion.detunings, motion.detunings), axis=1)
    before = np.outer(weights / 2, diagonal(couplings))
    before += np.outer(middle * following**3 / 36, repulsion @ signs)
    after = before + np.outer(following / 4, (motion.detunings * ~driven) @ signs)
    first, second = np.nonzero(group.flip_flop)
    bits = n - 1 - np.arange(n)
    return Splitting(
        gates[driven].swapaxes(0, 1).repeat(parts, axis=0),
        bits[driven],
        distinct.searchsorted(nodes),
        np.exp(-1j * np.stack([before, after], axis=1)),
        np.exp(2j * np.outer(weights, group.flip_flop[first, second])),
        np.stack([bits[first], bits[second]], axis=1),
    )
