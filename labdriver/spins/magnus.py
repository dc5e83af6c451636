"""Pulses of many samples, in the interaction picture of the qubits' own motion u(t).

    U = u(T) · T exp(-i ∫ u† V u dt),    V = couplings, flip-flop terms, x and y terms.

V is weak, and u† V u is again two-local. Its Legendre moments m0 and m1 over a segment, by
Simpson's rule on each sample, give the commutator-free fourth-order Magnus step
exp(-i(m0/2 + m1)) exp(-i(m0/2 - m1)). The next moment estimates the error, which sets the number
of segments. A pulse of thousands of samples so becomes a handful of exponentials.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numpy.lib.stride_tricks import as_strided

from labdriver.spins.motion import TOLERANCE, Motion, raising_image, z_image
from labdriver.spins.operators import (
    STACK,
    Array,
    chain,
    dense,
    exponentials,
    multipliers,
    norm_bound,
    site_map,
    taylor_order,
)
from labdriver.spins.schedule import spinors

# The estimate of the error of the Magnus steps is several times too large.
_ALLOWED = 5 * TOLERANCE
LARGEST_DENSE = 9


@dataclass(frozen=True, eq=False)
class Factors:
    """exp(-i generators[0]), then exp(-i generators[1]), ..., then `final` on each qubit."""

    generators: Array
    final: Array

    def apply(self, states: Array) -> Array:
        """By a Taylor series for each factor."""
        order = taylor_order(norm_bound(self.generators))
        for multiply in multipliers(self.generators, len(states)):
            term, states = states, states.copy()
            for power in range(1, order + 1):
                term = multiply(term)
                term *= -1j / power
                states += term
                # The next term is smaller again by about the power-th root of this one.
                if (np.vdot(term, term).real / len(term)) ** (0.5 + 0.5 / power) < 1e-11:
                    break
        return site_map(self.final)(states)

    def unitary(self) -> Array:
        size = 1 << len(self.final)
        product = np.eye(size, dtype=complex)
        if len(self.final) > LARGEST_DENSE:
            return self.apply(product).T
        batch = max(1, STACK // 4 // size**2)
        for start in range(0, len(self.generators), batch):
            part = chain(exponentials(-1j * dense(self.generators[start : start + batch])))
            product = part @ product if start else part
        return site_map(self.final)(product.T).T


def _ramp(start: Array, increment: Array, count: int) -> Array:
    """exp(i(start + k·increment)) for k below `count`, with few exponentials."""
    fine = np.exp(1j * (start[:, None] + increment[:, None] * np.arange(64)))
    coarse = np.exp(1j * increment[:, None] * np.arange(0, count, 64))
    return np.asarray((coarse[:, :, None] * fine[:, None]).reshape(len(start), -1)[:, :count])


@lru_cache(maxsize=64)
def simpson_weights(samples: int) -> Array:
    """Simpson's weights over `samples` of unit length, times Legendre's P0, P1 and P2."""
    simpson = np.full(2 * samples + 1, 1 / 3)
    simpson[1::2], simpson[[0, -1]] = 2 / 3, 1 / 6
    x = np.linspace(-1, 1, len(simpson))
    return np.array([simpson, simpson * x, simpson * (1.5 * x * x - 0.5)])


def _windows(values: Array, samples: int) -> list[tuple[Array, Array]]:
    """Rows of values at nodes, in segments of `samples` (a new first axis), with weights.

    A shorter last segment comes apart.
    """
    whole, rest = divmod(values.shape[-1] // 2, samples)
    parts = []
    if whole:
        row, node = values.strides
        shape, strides = (whole, len(values), 2 * samples + 1), (2 * samples * node, row, node)
        parts.append(
            (as_strided(values, shape, strides, writeable=False), simpson_weights(samples))
        )
    if rest:
        parts.append((values[None, ..., -2 * rest - 1 :], simpson_weights(rest)))
    return parts


def _moments(values: Array, samples: int) -> Array:
    """The moments of each row over each segment: shape (segments, 3, rows)."""
    parts = [weights @ view.swapaxes(1, 2) for view, weights in _windows(values, samples)]
    return np.concatenate(parts)


def _pair_moments(values: Array, samples: int) -> Array:
    """The moments of the product of each two rows: shape (segments, 3, rows, rows)."""
    parts = []
    for view, weights in _windows(values, samples):
        weighted = (view[:, None] * weights[:, None]).reshape(len(view), -1, view.shape[-1])
        parts.append((weighted @ view.swapaxes(1, 2)).reshape(len(view), 3, len(values), -1))
    return np.concatenate(parts)


class _Picture:
    """The weak terms as the moving qubits see them."""

    def __init__(self, motion: Motion, a: Array, b: Array) -> None:
        n, group = len(a), motion.group
        self.n, self.step, self.count = n, motion.step, motion.count
        couplings = np.triu(group.hamiltonians[0], 1).reshape(n, 3, n, 3)
        self.local = group.hamiltonians[0].diagonal().reshape(n, 3) * [1, 1, 0]
        #: Strengths (qubits, axes, qubits, axes), and those axes' images (qubits, axes, 3, nodes).
        self.products = [(couplings[:, 2:, :, 2:], z_image(a, b)[:, None])]
        if group.flip_flop.any() or group.transverse.any():
            raising = raising_image(a, b)
            for part in (raising.real, raising.imag) if group.flip_flop.any() else ():
                self.products.append((group.flip_flop[:, None, :, None], part[:, None].copy()))
            if group.transverse.any():
                turning = -np.pi * self.step * group.offsets
                raising *= _ramp(-motion.angles, turning, a.shape[1])[:, None]
                images = np.stack([raising.real, raising.imag, self.products[0][1][:, 0]], axis=1)
                self.products[0] = couplings, images

    def moments(self, samples: int) -> Array:
        """Of the Hamiltonian, over segments of `samples`: shape (segments, 3, 3n, 3n)."""
        n, segments = self.n, math.ceil(self.count / samples)
        total = np.zeros((segments, 3, 3 * n, 3 * n))
        for strengths, images in self.products:
            pairs = _pair_moments(images.reshape(-1, images.shape[-1]), samples)
            weights = strengths.repeat(3, 1).repeat(3, 3).reshape(pairs.shape[2:])
            pairs = (pairs * weights).reshape(segments, 3, n, -1, 3, pairs.shape[-1]).sum(axis=3)
            pairs = pairs.reshape(segments, 3, 3 * n, n, -1, 3)
            total += reduce(np.add, np.moveaxis(pairs, 4, 0)).reshape(total.shape)
        if self.local.any():
            rows = np.einsum("qi,qijt->qjt", self.local, self.products[0][1]).reshape(3 * n, -1)
            np.einsum("...ii->...i", total)[...] += _moments(rows, samples)
        return self.step * total


def _error(moments: Array) -> float:
    """The size of the leading commutators that the fourth-order step leaves out."""
    m0, m1, m2 = np.sqrt(np.einsum("skij,skij->ks", moments, moments))
    return float(np.sum(m1 * m2 + m0 * m0 * m2 / 3 + m0 * m1 * m1 / 2 + m0**3 * m1 / 20))


def likely_segments(motion: Motion) -> float:
    """How many segments a pulse is likely to need."""
    duration, strength = motion.duration, motion.group.strength
    rate = min(motion.nutation, 8 / duration + motion.nutation / 8) + strength
    swap = math.sqrt(2 * np.square(motion.group.flip_flop).sum())
    errors = (strength**2 * rate**3 / 300 + swap**2 * motion.beat**3 / 2000) / _ALLOWED
    return max(1, duration * max(errors**0.25, motion.beat / 3))


def factorise(motion: Motion) -> Factors:
    """The propagator of a pulse, in the carrier's frame."""
    strength = motion.group.strength
    motion = motion.finer(motion.simpson_parts(strength) if strength else 1)
    a, b = motion.walk()
    final = spinors(a[:, -1], b[:, -1])
    final /= np.linalg.norm(final[:, :, :1], axis=1, keepdims=True)
    shape = (-1, 3 * len(a), 3 * len(a))
    if not strength:
        return Factors(np.zeros(0).reshape(shape), final)

    picture, allowed = _Picture(motion, a, b), _ALLOWED * motion.duration
    samples = math.ceil(motion.count / likely_segments(motion))
    while (error := _error(moments := picture.moments(samples))) > allowed and samples > 1:
        samples = max(1, int(0.9 * samples * (allowed / error) ** 0.25))
    middle, slope = moments[:, 0] / 2, moments[:, 1]
    return Factors(np.stack([middle - slope, middle + slope], axis=1).reshape(shape), final)
