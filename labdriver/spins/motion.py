"""A pulse as a group feels it, and how it would move each qubit if there were no couplings.

Held samples and z terms are constant over a sample in the carrier's frame, so that motion u(t) is
exact, however strong the field or large the offset. A rotation is kept as the first column (a, b)
of its unitary.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labdriver.spins.network import Group
from labdriver.spins.operators import Array

# The estimated error allowed for each second of pulses.
TOLERANCE = 2e-5


@dataclass(frozen=True, eq=False)
class Motion:
    """A pulse on a group, in the carrier's frame. Rates are in rad/s.

    Attributes:
        samples: Rabi frequencies, of shape (fields, samples).
        felt: How often each qubit feels each field, of shape (fields, qubits).
        detunings: Each qubit's offset and all its z terms.
        angles: How far each qubit's own frame is ahead of the carrier's at the start.
    """

    group: Group
    step: float
    samples: Array
    felt: Array
    detunings: Array
    angles: Array

    @property
    def count(self) -> int:
        return int(self.samples.shape[1])

    @property
    def duration(self) -> float:
        return self.step * self.count

    @cached_property
    def peaks(self) -> Array:
        return np.asarray(np.abs(self.samples).max(axis=1, initial=0))

    @cached_property
    def nutation(self) -> float:
        """The fastest that the fields turn a product of two qubits' operators."""
        return 2 * float((self.peaks @ self.felt).max())

    @cached_property
    def beat(self) -> float:
        """The fastest that a coupling oscillates without fields, as the moving qubits see it."""
        gaps = np.abs(self.detunings[:, None] - self.detunings)[self.group.flip_flop != 0]
        # A z term turns a qubit away from the frame in which its x and y terms stand still.
        slips = np.abs(self.detunings - 2 * np.pi * self.group.offsets)[self.group.transverse]
        return float(max(gaps.max(initial=0), 2 * slips.max(initial=0)))

    def simpson_rate(self, strength: float) -> float:
        """How many panels a second Simpson's rule needs, for a term of that `strength`.

        The rule errs by (rate·step)^4 / 2880 of the integral. Where the integrand oscillates the
        errors cancel, as long as it is sampled well.
        """
        rate, fastest = self.nutation + self.beat, float(np.abs(self.detunings).max())
        steady = self.nutation * (self.nutation + self.beat / 2 + fastest / 2) ** 3
        needed = (strength * (steady + rate**3 / self.duration) / 2880 / TOLERANCE) ** 0.25
        return float(max(needed, 2 * rate, 100 * strength))

    def simpson_parts(self, strength: float) -> int:
        """Into how many panels it must cut a sample."""
        return math.ceil(self.step * self.simpson_rate(strength)) or 1

    def finer(self, parts: int) -> Motion:
        """The same, with each sample cut into `parts`."""
        if parts == 1:
            return self
        return replace(self, step=self.step / parts, samples=self.samples.repeat(parts, axis=1))

    def cut(self, start: int, stop: int) -> Motion:
        angles = self.angles + 2 * np.pi * self.group.offsets * (start * self.step)
        return replace(self, samples=self.samples[:, start:stop], angles=angles)

    def rotations(self, samples: Array, times: float | Array) -> tuple[Array, Array]:
        """Each qubit's rotation under each of `samples`: two arrays (qubits, samples)."""
        shared = len(samples) == 1 and (self.felt == 1).all()
        rabi = samples if shared else self.felt.T @ samples
        rate = np.sqrt(rabi.real**2 + rabi.imag**2 + (self.detunings[:, None] ** 2 + 1e-200))
        # One tangent of half the angle gives both its sine and its cosine.
        tangent = np.tan(rate * (times / 4))
        scale = 2 / (1 + tangent * tangent)
        sine = tangent * scale / rate
        a = np.empty(rate.shape, complex)
        a.real, a.imag = scale - 1, sine * -self.detunings[:, None]
        return a, -1j * rabi * sine

    def walk(self) -> tuple[Array, Array]:
        """Each qubit's rotation so far, at the edges and the middle of every sample."""
        half_a, half_b = self.rotations(self.samples, self.step / 2)
        whole = half_a * half_a, half_b * (2 * half_a.real)
        whole[0].real -= half_b.real**2 + half_b.imag**2
        _accumulate(*whole)
        a = np.empty((len(half_a), 2 * self.count + 1), complex)
        b = np.empty_like(a)
        a[:, 0], b[:, 0] = 1, 0
        a[:, 2::2], b[:, 2::2] = whole
        a[:, 1::2], b[:, 1::2] = _compose(half_a, half_b, a[:, :-1:2], b[:, :-1:2])
        return a, b


def _compose(a2: Array, b2: Array, a1: Array, b1: Array) -> tuple[Array, Array]:
    """Rotation 2 after rotation 1."""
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


def z_image(a: Array, b: Array) -> Array:
    """u† Z u, by its x, y and z parts: shape (qubits, 3, nodes)."""
    image, product = np.empty((len(a), 3, a.shape[1])), a * b
    np.multiply(product.real, -2, out=image[:, 0])
    np.multiply(product.imag, -2, out=image[:, 1])
    image[:, 2] = 1 - 2 * (b.real**2 + b.imag**2)
    return image


def raising_image(a: Array, b: Array) -> Array:
    """u† (X + iY) u, likewise."""
    image, conjugate = np.empty((len(a), 3, a.shape[1]), complex), a.conj()
    upper, lower = conjugate * conjugate, b * b
    np.subtract(upper, lower, out=image[:, 0])
    np.multiply(upper + lower, 1j, out=image[:, 1])
    np.multiply(conjugate, 2 * b, out=image[:, 2])
    return image
