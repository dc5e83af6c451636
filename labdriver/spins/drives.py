"""Pulses, in the interaction picture of the qubits' own motion.

Held samples and z terms move each qubit alone, and that motion u(t) is known exactly in the
carrier's frame, however strong the field or large the offset. What remains is weak:

    U = u(T) · T exp(-i ∫ u† V u dt),    V = couplings, flip-flop terms, x and y terms.

u† V u is again two-local. Its Legendre moments m0 and m1 over a segment, by Simpson's rule on each
sample, give the fourth-order step exp(-i(m0/2 + m1)) exp(-i(m0/2 - m1)) of Blanes and Moan. The
next moment estimates the error, which sets the number of segments. A pulse of thousands of
samples so becomes a handful of exponentials.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labdriver.spins.network import Group
from labdriver.spins.operators import Array
from labdriver.spins.schedule import spinors

# The estimated error allowed for each second of pulses, in the unitary and from relaxation.
TOLERANCE = 1e-4
RELAXATION_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class Factors:
    """A pulse as exp(-i generators[0]), exp(-i generators[1]), ..., then `final` on each qubit.

    Where qubits relax, the generators come in stages of `stage`, and `damping` (stages + 1,
    qubits, 4, 4) holds the exponents of the maps on (1, x, y, z) before, between and after them.
    """

    generators: Array
    final: Array
    stage: int
    damping: Array

    @property
    def nbytes(self) -> int:
        return self.generators.nbytes + self.damping.nbytes


def _compose(a2: Array, b2: Array, a1: Array, b1: Array) -> tuple[Array, Array]:
    """Rotation 2 after rotation 1, each given by the first column of its unitary."""
    a, b = a2 * a1, b2 * a1
    a -= b2.conj() * b1
    b += a2.conj() * b1
    return a, b


def _accumulate(a: Array, b: Array) -> None:
    """Replace each rotation along the last axis by the product of all up to it."""
    count = a.shape[1]
    if count <= 64:
        for shift in (1 << k for k in range((count - 1).bit_length())):
            later, earlier = np.s_[:, shift:], np.s_[:, :-shift]
            a[later], b[later] = _compose(a[later], b[later], a[earlier], b[earlier])
        return
    pairs = _compose(a[:, 1::2], b[:, 1::2], a[:, :-1:2], b[:, :-1:2])
    _accumulate(*pairs)
    a[:, 1::2], b[:, 1::2] = pairs
    a[:, 2::2], b[:, 2::2] = _compose(a[:, 2::2], b[:, 2::2], a[:, 1:-1:2], b[:, 1:-1:2])


def _walk(rabi: Array, detunings: Array, step: float) -> tuple[Array, Array]:
    """Each qubit's rotation so far, at the edges and the middle of every sample. Rates in rad/s."""
    rate = np.sqrt(rabi.real**2 + rabi.imag**2 + (detunings[:, None] ** 2 + 1e-200))
    tangent = np.tan(rate * (step / 8))
    scale = 2 / (1 + tangent * tangent)
    sine = tangent * scale / rate
    half_a = np.empty_like(rabi)
    half_a.real, half_a.imag = scale - 1, sine * -detunings[:, None]
    half_b = -1j * rabi * sine

    whole = half_a * half_a, half_b * (2 * half_a.real)
    whole[0].real -= half_b.real**2 + half_b.imag**2
    _accumulate(*whole)
    a = np.empty((len(rabi), 2 * rabi.shape[1] + 1), complex)
    b = np.empty_like(a)
    a[:, 0], b[:, 0] = 1, 0
    a[:, 2::2], b[:, 2::2] = whole
    a[:, 1::2], b[:, 1::2] = _compose(half_a, half_b, a[:, :-1:2], b[:, :-1:2])
    return a, b


def _z_image(a: Array, b: Array) -> Array:
    """u† Z u, by its x, y and z parts: shape (qubits, 3, nodes)."""
    image, product = np.empty((len(a), 3, a.shape[1])), a * b
    np.multiply(product.real, -2, out=image[:, 0])
    np.multiply(product.imag, -2, out=image[:, 1])
    image[:, 2] = 1 - 2 * (b.real**2 + b.imag**2)
    return image


def _raising_image(a: Array, b: Array) -> Array:
    """u† (X + iY) u, likewise."""
    image, conjugate = np.empty((len(a), 3, a.shape[1]), complex), a.conj()
    upper, lower = conjugate * conjugate, b * b
    np.subtract(upper, lower, out=image[:, 0])
    np.multiply(upper + lower, 1j, out=image[:, 1])
    np.multiply(conjugate, 2 * b, out=image[:, 2])
    return image


def _ramp(start: Array, increment: Array, count: int) -> Array:
    """exp(i(start + k·increment)) for k below `count`, with few exponentials."""
    fine = np.exp(1j * (start[:, None] + increment[:, None] * np.arange(64)))
    coarse = np.exp(1j * increment[:, None] * np.arange(0, count, 64))
    return np.asarray((coarse[:, :, None] * fine[:, None]).reshape(len(start), -1)[:, :count])


@lru_cache(maxsize=64)
def _weights(samples: int) -> Array:
    """Simpson's weights over `samples` of unit length, times Legendre's P0, P1 and P2."""
    simpson = np.full(2 * samples + 1, 1 / 3)
    simpson[1::2], simpson[[0, -1]] = 2 / 3, 1 / 6
    x = np.linspace(-1, 1, len(simpson))
    return np.array([simpson, simpson * x, simpson * (1.5 * x * x - 0.5)])


def _windows(values: Array, samples: int) -> list[tuple[Array, Array]]:
    """Values at nodes (the last axis) in segments of `samples` (a new first axis), with weights.

    A shorter last segment comes apart.
    """
    whole, rest = divmod(values.shape[-1] // 2, samples)
    parts = []
    if whole:
        view = sliding_window_view(values, 2 * samples + 1, axis=-1)[..., :: 2 * samples, :]
        parts.append((np.moveaxis(view, -2, 0), _weights(samples)))
    if rest:
        parts.append((values[None, ..., -2 * rest - 1 :], _weights(rest)))
    return parts


def _moments(values: Array, samples: int) -> Array:
    """The moments of each row over each segment: shape (segments, 3, rows)."""
    parts = [weights @ view.swapaxes(1, 2) for view, weights in _windows(values, samples)]
    return np.concatenate(parts)


def _pair_moments(left: Array, right: Array, samples: int) -> Array:
    """The moments of the product of each two rows: shape (segments, 3, rows, rows)."""
    parts = []
    for (a, weights), (b, _) in zip(_windows(left, samples), _windows(right, samples), strict=True):
        weighted = (a[:, None] * weights[:, None]).reshape(len(a), -1, a.shape[-1])
        parts.append((weighted @ b.swapaxes(1, 2)).reshape(len(a), 3, len(left), len(right)))
    return np.concatenate(parts)


class _Picture:
    """The weak terms as the moving qubits see them."""

    def __init__(self, group: Group, a: Array, b: Array, step: float, angles: Array) -> None:
        n, nodes = a.shape
        self.size, self.step = 3 * n, step
        hamiltonian = group.hamiltonians[0]
        couplings = np.triu(hamiltonian, 1).reshape(n, 3, n, 3)
        local = hamiltonian.diagonal().reshape(n, 3)
        self.z = _z_image(a, b)
        images = {2: self.z.reshape(-1, nodes)}
        products = []
        if group.flip_flop.any() or group.transverse.any():
            raising = _raising_image(a, b)
            if group.flip_flop.any():
                for part in (raising.real, raising.imag):
                    image = np.ascontiguousarray(part).reshape(-1, nodes)
                    products.append((group.flip_flop, image, image))
            if group.transverse.any():
                raising *= _ramp(-angles, -np.pi * step * group.offsets, nodes)[:, None]
                for axis, part in enumerate((raising.real, raising.imag)):
                    images[axis] = np.ascontiguousarray(part).reshape(-1, nodes)
        products += [(couplings[:, i, :, j], images[i], images[j]) for i in images for j in images]
        self.products = [
            (strengths.repeat(3, 0).repeat(3, 1), left, right)
            for strengths, left, right in products
            if strengths.any()
        ]
        self.singles = [(local[:, i].repeat(3), images[i]) for i in (0, 1) if local[:, i].any()]

    def moments(self, samples: int) -> Array:
        """Of the Hamiltonian, over segments of `samples`: shape (segments, 3, 3n, 3n)."""
        segments = math.ceil(self.z.shape[-1] // 2 / samples)
        total = np.zeros((segments, 3, self.size, self.size))
        for strengths, left, right in self.products:
            total += self.step * strengths * _pair_moments(left, right, samples)
        for strengths, image in self.singles:
            np.einsum("...ii->...i", total)[...] += self.step * strengths * _moments(image, samples)
        return total

    def damping(self, group: Group, samples: int) -> Array:
        """Relaxation over stages of `samples`, shared between the two ends of each stage."""
        n, _, nodes = self.z.shape
        rates = np.zeros((n, 4, 4, nodes))
        excess = (group.decay - group.recovery)[:, None, None, None]
        rates[:, 1:, 1:] = excess * self.z[:, :, None] * self.z[:, None]
        rates[:, [1, 2, 3], [1, 2, 3]] -= group.decay[:, None, None]
        rates[:, 1:, 0] = group.recovery[:, None, None] * self.z
        moments = self.step / 2 * _moments(rates.reshape(-1, nodes), samples)
        ends = np.zeros((len(moments) + 1, n * 16))
        ends[:-1] += moments[:, 0] - moments[:, 1]
        ends[1:] += moments[:, 0] + moments[:, 1]
        return ends.reshape(-1, n, 4, 4)


def _error(moments: Array) -> float:
    """The size of the leading commutators that the fourth-order step leaves out."""
    m0, m1, m2 = np.sqrt(np.einsum("skij,skij->ks", moments, moments))
    return float(np.sum(m1 * m2 + m0 * m0 * m2 / 3 + m0 * m1 * m1 / 2 + m0**3 * m1 / 20)) / 4


def factorise(group: Group, fields: Array, step: float, shifts: Array, angles: Array) -> Factors:
    """Take a pulse apart.

    Args:
        group: The qubits.
        fields: The Rabi frequency that each qubit feels, in Hz: shape (qubits, samples).
        step: The length of a sample.
        shifts: Further z terms, in Hz.
        angles: How far each qubit's frame is ahead of that of `fields` at the start.

    The factors lead from the frame of `fields` to the one that started there and turned with
    each qubit's own.
    """
    n, duration = len(fields), step * fields.shape[1]
    weak = group.hamiltonians[0].copy()
    detunings = 2 * np.pi * (group.offsets + shifts) + 2 * weak.diagonal()[2::3]
    beats = np.abs(detunings[:, None] - detunings)[group.flip_flop != 0]
    # A z term turns a qubit away from the frame in which its x and y terms stand still.
    slips = np.abs(detunings - 2 * np.pi * group.offsets)[group.transverse]
    beat = max(beats.max(initial=0), 2 * slips.max(initial=0))
    np.einsum("ii->i", weak)[2::3] = 0
    strength = math.sqrt(np.square(weak).sum() + 2 * np.square(group.flip_flop).sum())
    decay = float(np.linalg.norm(group.decay + group.recovery))
    nutation = 4 * np.pi * float(np.abs(fields).max())

    # Simpson's rule errs by (rate·step)^4 / 2880 of the integral.
    rate4 = (nutation + beat) ** 4 + nutation * np.abs(detunings).max() ** 3
    parts = step * ((strength + decay) * rate4 / 2880 / TOLERANCE) ** 0.25
    parts = max(1, math.ceil(max(parts, step * (strength + decay) / 0.02)))
    rabi, step = 2 * np.pi * (fields.repeat(parts, axis=1) if parts > 1 else fields), step / parts
    a, b = _walk(rabi, detunings, step)
    back = np.exp(1j * np.pi * group.offsets * duration)
    final = spinors(a[:, -1] * back, b[:, -1] / back)
    final /= np.linalg.norm(final[:, :, :1], axis=1, keepdims=True)
    if not (strength or decay):
        return Factors(np.zeros((0, 3 * n, 3 * n)), final, 0, np.zeros(0))

    count, allowed = rabi.shape[1], TOLERANCE * duration
    picture = _Picture(group, a, b, step, angles)
    segments = max(1, beat * duration / 3, ((strength * duration) ** 2 / allowed / 4) ** 0.25)
    stages = 1.0
    if decay:
        # Splitting relaxation from the rest is of second order.
        scale = decay * (strength + decay) * (nutation + beat + strength + decay) / 12
        stages = max(1, duration * math.sqrt(scale / RELAXATION_TOLERANCE))
    segments = max(segments, stages)
    while True:
        samples = math.ceil(count / segments)
        moments = picture.moments(samples)
        error = _error(moments)
        if error <= allowed or samples == 1:
            break
        segments = max(count / (samples - 1), 1.1 * len(moments) * (error / allowed) ** 0.25)
        segments = min(segments, count / max(1, samples // 8))

    middle, slope = moments[:, 0] / 2, moments[:, 1]
    generators = np.stack([middle - slope, middle + slope], axis=1).reshape(-1, 3 * n, 3 * n)
    if not decay:
        return Factors(generators, final, len(generators), np.zeros(0))
    stage = max(1, int(len(moments) / stages))
    return Factors(generators, final, 2 * stage, picture.damping(group, stage * samples))
