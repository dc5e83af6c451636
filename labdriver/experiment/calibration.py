"""Works out profile settings from the results of calibration protocols."""

from __future__ import annotations

import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.profile import IqChannel
from labdriver.backends.bruker.profile import BrukerChannel, BrukerProfile
from labdriver.backends.nmr.profile import NmrProfile
from labdriver.backends.profile import Channel, wired_qubits
from labdriver.backends.pulseq.profile import PulseqChannel
from labdriver.config.protocol import Protocol, RotateStep

Real = NDArray[np.float64]

_GAINS = np.geomspace(0.25, 4, 1201)
_FEWEST_ANGLES = 6
_LEAST_AMPLITUDE = 0.2
_WORST_UNCERTAINTY = 0.05
_CLEAR = 0.5


class Measured(typing.Protocol):
    """A point of a run. Terms are given by their text."""

    @property
    def settings(self) -> Mapping[str, float]: ...
    @property
    def values(self) -> Mapping[str, float]: ...
    @property
    def target(self) -> Mapping[str, float]: ...


@dataclass(frozen=True)
class Nutation:
    """A pulse turns a qubit by `gain` times the angle asked for, give or take `uncertainty`."""

    gain: float
    uncertainty: float


def calibrate(protocol: Protocol, points: Sequence[Measured]) -> list[str]:
    """Lines for the user: what was found, and what to change in the profile."""
    if protocol.calibrate == "nutation":
        return list(_nutation(protocol, points))
    return list(_phase_sense(protocol, points)) if protocol.calibrate else []


def fit_nutation(angles: Real, curves: Real) -> Nutation | None:
    """Fit a cos kθ + b sin kθ + c to each column of `curves`, with one k. None if nothing fits.

    >>> angles = np.arange(0.0, 720, 30)
    >>> round(fit_nutation(angles, np.cos(np.radians(1.07 * angles))[:, None]).gain, 6)
    1.07
    """
    from scipy.optimize import least_squares

    if len(set(angles)) < _FEWEST_ANGLES or not np.isfinite(curves).all():
        return None

    def solved(gain: float) -> tuple[Real, Real]:
        turned = np.radians(gain * angles)
        basis = np.column_stack([np.cos(turned), np.sin(turned), np.ones(len(angles))])
        weights = np.linalg.lstsq(basis, curves)[0]
        return weights, (basis @ weights - curves).ravel()

    # Steps of more than half a turn look like smaller ones in the other direction.
    gains = _GAINS[_GAINS * np.diff(np.unique(angles)).min() < 180]
    if len(gains) < 3:
        return None
    start = min(gains, key=lambda gain: float(np.linalg.norm(solved(gain)[1])))
    fit = least_squares(lambda gain: solved(gain[0])[1], [start])
    gain, (weights, misses) = float(fit.x[0]), solved(fit.x[0])
    scatter = np.sqrt(misses @ misses / (misses.size - weights.size - 1))
    amplitude = np.hypot(weights[0], weights[1]).max()
    if amplitude < max(_LEAST_AMPLITUDE, 3 * scatter) or not gains[0] < gain < gains[-1]:
        return None
    uncertainty = float(scatter / np.linalg.norm(fit.jac))
    return Nutation(gain, uncertainty) if uncertainty < _WORST_UNCERTAINTY * gain else None


def _nutation(protocol: Protocol, points: Sequence[Measured]) -> Iterator[str]:
    swept = [s for s in protocol.steps if isinstance(s, RotateStep) and s.angle is None]
    if list(protocol.sweep) != ["angle"] or len(swept) != 1 or swept[0].phase is None:
        yield "No calibration: nutation needs one rotate step about x or y, with its angle swept."
        return
    channels: Sequence[Channel] = getattr(protocol.profile, "channels", ())
    if not channels:
        yield f"No calibration: the profile {protocol.profile.name} has no channels."
        return
    angles = np.array([point.settings["angle"] for point in points])
    is_found = False
    for number, qubits in enumerate(wired_qubits(channels, protocol.system)):
        names = [qubit.name for qubit in qubits if qubit.name in swept[0].qubits]
        terms = [str(t) for t in protocol.measure if len(t.qubits) == 1 and t.qubits[0] in names]
        if not terms:
            continue
        is_found, where = True, f"channels[{number}]"
        fit = fit_nutation(angles, np.array([[p.values[term] for term in terms] for p in points]))
        if fit is None:
            yield (
                f"{where}: no clear oscillation in {', '.join(terms)}; sweep {_FEWEST_ANGLES} or "
                "more angles over a full turn, with more shots, and check the frequency."
            )
            continue
        yield (
            f"{where}: pulses turn by {fit.gain:.4f} ± {fit.uncertainty:.4f} times their angle, so "
            f"a π pulse is the one asked for as {180 / fit.gain:.1f}°."
        )
        if line := _corrected(channels[number], fit.gain):
            yield f"In the profile {protocol.profile.name}, under {where}, set:"
            yield f"    {line}"
    if not is_found:
        yield "No calibration: measure z of a qubit that the rotate step turns."


def _corrected(channel: Channel, gain: float) -> str | None:
    if isinstance(channel, BrukerChannel):
        return f"p90: {channel.p90 / gain * 1e6:.5g} us"
    if isinstance(channel, PulseqChannel):
        return f"amplitude_scale: {channel.amplitude_scale / gain:.5g}"
    if isinstance(channel, IqChannel):
        return f"rabi_per_volt: {channel.rabi_per_volt * gain / 1e3:.6g} kHz/V"
    return None


def _phase_sense(protocol: Protocol, points: Sequence[Measured]) -> Iterator[str]:
    """The reference scan's pulse has phase 0, which is the same in either sense.

    A pulse of phase 90° then gives +x, or with the wrong sense -x. A shape with the wrong sense
    acts on the other side of the carrier, and gives nothing.
    """
    profile = protocol.profile
    if not isinstance(profile, NmrProfile):
        yield "No calibration: the sense of phase is a setting of NMR profiles."
        return
    terms = [t for t in protocol.measure if len(t.factors) == 1 and t.factors[0][1] == "x"]
    pairs = [
        (point.values[str(term)], point.target[str(term)])
        for point in points
        for term in terms
        if abs(point.target.get(str(term), 0)) > _CLEAR
    ]
    if not pairs:
        yield "No calibration: prepare a spin at +x, and measure its x soon after."
        return
    agreement = float(np.mean([value / target for value, target in pairs]))
    wired = wired_qubits(profile.channels, protocol.system)
    is_shaped = any(len(on) > 1 and any(q.name in terms[0].qubits for q in on) for on in wired)
    key, setting = "phase_sense", profile.phase_sense
    # Only the phase of the pulse as a whole can invert the signal.
    if is_shaped and isinstance(profile, BrukerProfile) and agreement > -_CLEAR:
        key, setting = "shape_phase_sense", profile.shape_phase_sense
    found = f"The signal along x is {agreement:+.2f} times its target"
    if agreement > _CLEAR:
        yield f"{found}: {key}: {setting} is right."
    elif agreement > -_CLEAR and not is_shaped:
        yield f"{found}, which decides nothing; check p90, and set more shots."
    else:
        yield f"{found}: {key} is wrong. In the profile {profile.name}, set:"
        yield f"    {key}: {'negative' if setting == 'positive' else 'positive'}"
