"""The map that a pulse makes of states, in the carrier's frame, by the quickest method."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from labdriver.spins import densities, magnus, sampled
from labdriver.spins.motion import Motion, raising_image, z_image
from labdriver.spins.operators import Array, Map
from labdriver.spins.waits import product_seconds

Method = Literal["magnus", "tabulated", "split"]

# The estimated error allowed for each second of pulses, from taking relaxation in stages, and
# besides that as a share of the decay itself.
_RELAXATION_TOLERANCE = 2e-4
_OF_DECAY = 1e-5
# Numba is left alone by groups smaller than this, and by pulses that are this quick without it.
_FEWEST_COMPILED = 6
_QUICK = 0.005
_MOST_KEPT = 1 << 26


@dataclass(frozen=True, eq=False)
class Action:
    """A map on states, and the memory that it holds."""

    apply: Map
    nbytes: int


def covariant(felt: Array, leaders: Array) -> bool:
    """Whether a change of each field's phase amounts to z rotations that commute with couplings."""
    return bool((felt.sum(axis=0) <= 1).all() and (felt == felt[:, leaders]).all())


def choose(motion: Motion, whole: bool, stages: int = 1) -> Method:
    """The method that is likely quickest, for the `whole` unitary or for one state."""
    group, n = motion.group, len(motion.detunings)
    if group.transverse.any() or not group.strength:
        return "magnus"
    tabulable = whole and n <= 7 and covariant(motion.felt, group.leaders)
    if tabulable and n <= 4 and motion.count <= 500 and len(motion.samples) == 1:
        return "tabulated"
    size = 1 << n
    matmul = 5e-7 + 1.5e-10 * size**3 + 1e-9 * size**2
    product = product_seconds(n, size if whole else 1)
    exponential = 4 * (matmul if whole and n <= magnus.LARGEST_DENSE else product)
    samples = motion.count * motion.simpson_parts(group.strength)
    costs: dict[Method, float] = {
        "magnus": 6e-4 * stages
        + 2 * max(stages, magnus.likely_segments(motion)) * exponential
        + samples * n * (5e-7 if group.flip_flop.any() else 1.5e-7)
    }
    if tabulable:
        table = sampled.table_size(motion)
        costs["tabulated"] = matmul * (1.5 * motion.count + 10 * table)
        costs["tabulated"] += 1e-10 * table * motion.count * size**2
    if n >= _FEWEST_COMPILED and min(costs.values()) > _QUICK:
        passes = motion.felt.any(axis=0).sum() + np.count_nonzero(group.flip_flop) / 2 + 2
        costs["split"] = sampled.panels(motion)[1].sum() * passes * size
        costs["split"] *= 5e-10 * size if whole else 2e-9
    return min(costs, key=costs.__getitem__)


def unitaries(motion: Motion, cuts: Array) -> Iterator[Array]:
    """The unitary from each of the sample numbers `cuts` to the next."""
    method = choose(motion, True, len(cuts) - 1)
    if method == "tabulated":
        yield from sampled.tabulated(motion, cuts)
        return
    for first, last in itertools.pairwise(cuts):
        part = motion.cut(first, last) if len(cuts) > 2 else motion
        if method == "magnus":
            yield magnus.factorise(part).unitary()
        else:
            yield sampled.split(part)(np.eye(1 << len(motion.detunings), dtype=complex)).T


def on_kets(motion: Motion, many: bool) -> Action:
    n = len(motion.detunings)
    if n <= (magnus.LARGEST_DENSE if many else 5):
        (unitary,) = unitaries(motion, np.array([0, motion.count]))
        return Action(lambda states: states @ unitary.T, unitary.nbytes)
    if choose(motion, many) == "split":
        splitting = sampled.split(motion)
        return Action(splitting, splitting.nbytes)
    factors = magnus.factorise(motion)
    return Action(factors.apply, factors.generators.nbytes)


def on_densities(motion: Motion) -> Action:
    """Unitary stages, with relaxation before, between and after them."""
    group = motion.group
    decay = float(np.linalg.norm(group.decay + group.recovery))
    rate = motion.nutation + group.strength + decay
    gaps = np.abs(motion.detunings[:, None] - motion.detunings) + motion.nutation
    swapping = float(np.sum(np.abs(group.flip_flop) * gaps**2)) / min(motion.duration, 1e-3)
    curvature = group.strength * rate**3 + swapping
    # Two stages are one panel of Simpson's rule, which is of second order in relaxation alone.
    allowed = _RELAXATION_TOLERANCE + _OF_DECAY * decay
    mixing = decay * np.abs(group.flip_flop) / (gaps + group.strength + decay) / allowed
    frequency = max(
        (decay * curvature / 2880 / allowed) ** 0.25,
        decay * math.sqrt(rate / 72 / allowed),
        # Where flip-flop terms mix the levels much, their beats must be followed closely.
        (gaps * (mixing / 700) ** 0.25)[mixing > 20].max(initial=0),
    )
    panels = math.ceil(motion.duration * frequency)
    parts = max(motion.simpson_parts(decay), math.ceil(2 * panels / motion.count))
    # The halves of a panel must be equal, or very nearly so.
    count = parts * motion.count
    motion = motion.finer(parts + (count % 2 and count < 16 * panels))
    edges = np.arange(panels + 1) * (motion.count // 2) // panels * 2
    edges[-1] = motion.count
    cuts = np.sort(np.concatenate([edges, (edges[:-1] + edges[1:]) // 2]))
    first, *channels = densities.channels(_damping(motion, cuts), group.thermal)

    nbytes = len(cuts) * 16 * (4 ** len(group.qubits) + 256 * len(group.qubits))
    kept = list(unitaries(motion, cuts)) if nbytes < _MOST_KEPT else None

    def apply(states: Array) -> Array:
        states = first(states)
        for unitary, channel in zip(kept or unitaries(motion, cuts), channels, strict=True):
            states = channel(densities.transform(states, unitary))
        return states

    return Action(apply, nbytes if kept else motion.samples.nbytes + (_MOST_KEPT >> 3))


def _damping(motion: Motion, cuts: Array) -> Array:
    """For each cut, the exponent of each qubit's relaxation on (1, x, y, z).

    Relaxation is integrated as the moving qubit sees it, against the quadratic weight of each cut,
    so the cuts need only follow the couplings and not the fields.
    """
    group, (a, b) = motion.group, motion.walk()
    z, exponents = z_image(a, b), np.zeros((len(cuts), len(a), 4, 4))
    excess = (group.decay - group.recovery)[:, None, None]
    for k in range(0, len(cuts) - 1, 2):
        left, middle, right = 2 * cuts[k : k + 3]
        nodes = np.arange(left, right + 1)
        weights = np.array(
            [
                (nodes - middle) * (nodes - right) / ((left - middle) * (left - right)),
                (nodes - left) * (nodes - right) / ((middle - left) * (middle - right)),
                (nodes - left) * (nodes - middle) / ((right - left) * (right - middle)),
            ]
        )
        weights *= motion.step * magnus.simpson_weights((right - left) // 2)[0]
        axes, own = z[:, :, left : right + 1], exponents[k : k + 3]
        weighted = weights[:, None, None] * axes
        own[..., 1:, 1:] += excess * (weighted @ axes.swapaxes(1, 2))
        own[..., [1, 2, 3], [1, 2, 3]] -= np.outer(weights.sum(axis=1), group.decay)[..., None]
        own[..., 1:, 0] += group.recovery[:, None] * weighted.sum(axis=-1)

    # From the interaction picture back to the carrier's frame.
    raising = raising_image(a[:, 2 * cuts], b[:, 2 * cuts])
    turns = np.zeros_like(exponents)
    turns[..., 0, 0] = 1
    rows = np.array([raising.real, raising.imag, z[:, :, 2 * cuts]])
    turns[..., 1:, 1:] = rows.transpose(3, 1, 0, 2)
    return np.asarray(turns @ exponents @ turns.swapaxes(2, 3))
