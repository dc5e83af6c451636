"""Sums shaped pulses on one channel, so that every spin on it gets just its own rotation.

A tone of Rabi frequency Ω(t) at Δ below a spin gives it the Bloch-Siegert phase ∫ Ω²/2Δ dt, in
turns, and tips it a little. Each tone first follows its spin's phase. Then the motion of each spin
is computed exactly, without couplings, and weak tones at the spins' own frequencies are adjusted
until only a rotation about z is left over. That is either handed on to the spin's frame, or
cancelled too: by the phase of its own tone, or for an idle spin by a tone to one side of it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Spinor = tuple[Complex, Complex]
"""(a, b) of the unitaries [[a, -b*], [b, a*]]."""

_ROUNDS = 12
_GOOD_ENOUGH = 1e-4
_NUDGE = 1e-6
# What a correction of one turn costs, against an error of one radian.
_PENALTY = 3e-3
# Where a cancelling tone may lie, in cycles a pulse from a spin, and how near to any spin.
_SIDES = np.array([-4, -2.5, -1.5, -1, 1, 1.5, 2.5, 4])
_NEAREST_SIDE = 0.99
_POWER = 0.02


@dataclass(frozen=True)
class Tone:
    """A rotation in degrees, from point `start` for `points`.

    `phase` is that of the spin's frame, against the transmitter's, at the waveform's start.
    """

    qubit: str
    start: int
    points: int
    angle: float
    phase: float


@dataclass(frozen=True, eq=False)
class Waveform:
    """Rabi frequencies in Hz, in the transmitter's frame, each held for `step` ticks.

    Attributes:
        advances: The turns about z that each spin is left with.
        error: The largest angle, in radians, by which a spin misses its rotation.
    """

    samples: Complex
    step: int
    advances: Mapping[str, float]
    error: float


def peak_rabi(angle: float, seconds: float, integral: float) -> float:
    """Ω = θ / (360° · T · integral), in Hz, for a shape whose mean is `integral` of its peak."""
    return angle / 360 / (seconds * integral)


def resampled(envelope: Complex, points: int) -> Complex:
    """The same area in another number of steps.

    >>> resampled(np.array([0, 3, 3], complex), 2).real
    array([1., 3.])
    """
    area = np.concatenate([[0], np.cumsum(envelope)]) / len(envelope)
    at_edges = np.interp(np.linspace(0, 1, points + 1), np.linspace(0, 1, len(area)), area)
    return np.asarray(np.diff(at_edges) * points, np.complex128)


def product(later: Spinor, earlier: Spinor) -> Spinor:
    (a2, b2), (a1, b1) = later, earlier
    return a2 * a1 - b2.conj() * b1, b2 * a1 + a2.conj() * b1


def _steps(samples: Complex, offsets: Real, step: float | Real) -> Spinor:
    field, offset = samples[..., None, :], offsets[:, None]
    rate = np.sqrt(np.abs(field) ** 2 + offset**2)
    sine = np.pi * step * np.sinc(rate * step)
    return np.cos(np.pi * step * rate) - 1j * offset * sine, -1j * field * sine


def history(samples: Complex, offsets: Real, steps: Real) -> Real:
    """Each spin's rotation matrix in its own frame after each sample, as (spins, points, 3, 3)."""
    a, b = _steps(samples, offsets, steps)
    span = 1
    while span < len(samples):
        a[:, span:], b[:, span:] = product((a[:, span:], b[:, span:]), (a[:, :-span], b[:, :-span]))
        span *= 2
    back = np.exp(1j * np.pi * np.outer(offsets, np.cumsum(steps)))
    a, b = a * back, b / back
    x, y, z = a.conj() ** 2 - b**2, 1j * (a.conj() ** 2 + b**2), 2 * a.conj() * b
    heights = -2 * (a * b).real, -2 * (a * b).imag, np.abs(a) ** 2 - np.abs(b) ** 2
    rows = [np.real([x, y, z]), np.imag([x, y, z]), np.array(heights)]
    return np.moveaxis(np.array(rows), (0, 1), (2, 3))


def motion(samples: Complex, offsets: Real, step: float) -> Spinor:
    """What samples of shape (..., points) do to uncoupled spins, as (..., spins), in frames that
    start level with the transmitter's.
    """
    a, b = _steps(samples, offsets, step)
    while (count := a.shape[-1]) > 1:
        even = count - count % 2
        pairs = product((a[..., 1::2], b[..., 1::2]), (a[..., :even:2], b[..., :even:2]))
        a, b = (
            np.concatenate([joined, old[..., even:]], axis=-1)
            for joined, old in zip(pairs, (a, b), strict=True)
        )
    back = np.exp(1j * np.pi * offsets * step * samples.shape[-1])
    return a[..., 0] * back, b[..., 0] / back


def waveform(
    tones: tuple[Tone, ...],
    offsets: Mapping[str, float],
    envelope: Complex,
    step: int,
    tick: float,
    *,
    corrects: bool,
    pinned: frozenset[str],
    ceiling: float,
) -> Waveform:
    """The summed tones.

    Args:
        pinned: The spins that must be left with no rotation about z.
        ceiling: So are all the others, if that can be done with a peak of this many Hz.
    """
    problem = _Problem(tones, offsets, envelope, step * tick, corrects)
    if not corrects:
        return Waveform(problem.nominal, step, dict.fromkeys(offsets, 0.0), 0.0)
    needed = np.array([name in pinned for name in offsets])
    samples, advances, error = problem.solve(needed | bool(ceiling))
    if ceiling and not needed.all() and (error > 10 * _GOOD_ENOUGH or abs(samples).max() > ceiling):
        samples, advances, error = problem.solve(needed)
    return Waveform(samples, step, dict(zip(offsets, advances.tolist(), strict=True)), error)


class _Problem:
    def __init__(
        self,
        tones: tuple[Tone, ...],
        offsets: Mapping[str, float],
        envelope: Complex,
        step: float,
        follows: bool,
    ) -> None:
        self._step = step
        self._offsets = np.array(list(offsets.values()), float)
        points = max(tone.start + tone.points for tone in tones)
        self._length = points * step
        self._times = step * (np.arange(points) + 0.5)
        self._window = np.abs(resampled(envelope, points))
        self._window /= self._window.sum() * step
        # Corrections take the shape of the first and the last tone, and of its slope.
        spans = sorted({(tone.start, tone.points) for tone in tones})
        self._shapes = np.zeros((2 * min(len(spans), 2), points))
        for row, (start, count) in zip((0, 2), dict.fromkeys((spans[0], spans[-1])), strict=False):
            shape = np.abs(resampled(envelope, count))
            shape /= shape.sum() * step
            slope = shape * np.linspace(-2, 2, count)
            self._shapes[row : row + 2, start : start + count] = shape, slope

        spins = {name: place for place, name in enumerate(offsets)}
        own = np.zeros((len(spins), points), np.complex128)
        a, b = np.ones(len(spins), np.complex128), np.zeros(len(spins), np.complex128)
        for tone in tones:
            spin, axis = spins[tone.qubit], np.exp(1j * np.radians(tone.phase))
            shape = resampled(envelope, tone.points)
            height = peak_rabi(tone.angle, tone.points * step, abs(shape.mean()))
            own[spin, tone.start : tone.start + tone.points] = height * axis * shape
            half = np.radians(tone.angle) / 2
            turn = np.asarray(np.cos(half) + 0j), np.asarray(-1j * axis * np.sin(half))
            a[spin], b[spin] = product(turn, (a[spin], b[spin]))
        self._undo = a.conj(), -b
        self._idle = np.array([not row.any() for row in own])

        distances = self._offsets[:, None] - self._offsets
        # 1/2Δ, kept finite where spins are closer than the pulse is wide.
        pulls = distances / (2 * (distances**2 + 1 / self._length**2)) @ np.abs(own) ** 2
        self._shifts = step * (np.cumsum(pulls, axis=1) - pulls / 2) * follows
        self._carriers = self._turning(self._offsets) * np.exp(2j * np.pi * self._shifts)
        self.nominal: Complex = (own * self._carriers).sum(axis=0)

    def _turning(self, frequencies: Real) -> Complex:
        """Unit tones, raised by what holding each point for a whole step takes away."""
        column = frequencies[:, None]
        return np.asarray(np.exp(2j * np.pi * column * self._times) / np.sinc(column * self._step))

    def _errors(self, samples: Complex) -> Real:
        """The half angles about x, y and z by which each spin misses, as (..., 3, spins)."""
        a, b = product(motion(samples, self._offsets, self._step), self._undo)
        level = b * a / np.maximum(np.abs(a), 1e-12)
        return np.stack([level.real, level.imag, -np.angle(a * a) / 2], axis=-2)

    def _side_tones(self, spins: NDArray[np.bool_], phases: Real) -> Complex:
        """Tones between the spins that turn those marked back by `phases` radians.

        Their Bloch-Siegert phases are linear in their energies, which cannot be negative.
        """
        from scipy.optimize import nnls

        places = (self._offsets[spins, None] + _SIDES / self._length).ravel()
        distances = (self._offsets[:, None] - places) * self._length
        is_clear = np.abs(distances).min(axis=0) >= _NEAREST_SIDE
        is_clear &= np.abs(places) * self._step < 1 / 4
        if not is_clear.any():
            return np.zeros((0, len(self._times)), np.complex128)
        places, distances = places[is_clear], distances[:, is_clear]
        # The cost is power, and how far the spins are tilted from z while their couplings act.
        costs = _POWER + np.sum(1 / distances**2, axis=0)
        energies, _ = nnls(np.vstack([1 / distances[spins], 0.01 * costs]), [*-phases[spins], 0])
        unit = np.pi * np.sum(self._window**2) * self._step * self._length
        heights = np.sqrt(energies / unit)[:, None]
        return np.asarray((heights * self._window * self._turning(places))[energies > 0])

    def solve(self, pinned: NDArray[np.bool_]) -> tuple[Complex, Real, float]:
        tones = (self._shapes[:, None] * self._carriers).reshape(-1, len(self._times))
        basis = np.concatenate([tones, 1j * tones])
        samples, errors = self._adjust(self.nominal, basis, pinned & ~self._idle)
        if (pinned & self._idle).any():
            sides = self._side_tones(pinned & self._idle, 2 * errors[2])
            samples += sides.sum(axis=0)
            samples, errors = self._adjust(samples, np.concatenate([basis, sides]), pinned)
        misses = np.linalg.norm([errors[0], errors[1], errors[2] * pinned], axis=0)
        return samples, errors[2] / np.pi, float(2 * misses.max())

    def _adjust(
        self, start: Complex, basis: Complex, pinned: NDArray[np.bool_]
    ) -> tuple[Complex, Real]:
        """Gauss-Newton steps on the weights of `basis`, each halved until it gains."""
        counted = np.stack([np.ones_like(pinned), np.ones_like(pinned), pinned])
        weights, errors = np.zeros(len(basis)), self._errors(start)

        def residuals(errors: Real, weights: Real) -> Real:
            return np.concatenate([errors[counted], _PENALTY * weights])

        for _ in range(_ROUNDS):
            if np.abs(errors[counted]).max() < _GOOD_ENOUGH:
                break
            now = residuals(errors, weights)
            nudged = self._errors(start + weights @ basis + _NUDGE * basis)
            slopes = ((nudged - errors)[:, counted] / _NUDGE).T
            matrix = np.vstack([slopes, _PENALTY * np.eye(len(basis))])
            move = np.linalg.lstsq(matrix, -now)[0]
            for share in 0.5 ** np.arange(6):
                trial = weights + share * move
                trial_errors = self._errors(start + trial @ basis)
                if np.linalg.norm(residuals(trial_errors, trial)) < 0.99 * np.linalg.norm(now):
                    weights, errors = trial, trial_errors
                    break
            else:
                break
        return start + weights @ basis, errors
