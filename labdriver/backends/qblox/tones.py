"""One qubit's tones as cues for its sequencer.

A sequencer puts out z = (gain 0 + i · gain 1) · waveform · exp(2πi (NCO + phase)) / √2. Its NCO
follows the qubit's frame, so one waveform serves every pulse and a cycle is alike in every pass.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.qblox.layout import STEPS_PER_HERTZ, Voice
from labdriver.backends.qblox.q1asm import SHORTEST_WAIT, Cue, Cycle
from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity
from labdriver.pulses.rules import exact
from labdriver.pulses.tones import Envelope, Loop, Play, Tone, Track

NANOSECOND = 1e-9
_PHASE_STEPS = 10**9
_FULL_GAIN = 2**15
_GAINS_TRIED = 32


class ToneEncoder:
    """Follows one sequencer through a shot. Phases are in turns and times in ns.

    Attributes:
        drift: The largest phase error that rounding leaves at the end of a loop.
    """

    def __init__(self, voice: Voice, track: Track, full_scale: float) -> None:
        self._voice = voice
        self._track = track
        self._tick = int(track.tick * 10**9)
        channel, offset = voice.channel, voice.qubit.offset
        # What the NCO's frequency step leaves of the offset, in turns per ns.
        missing = voice.sense * exact(offset) - Fraction(voice.steps, STEPS_PER_HERTZ)
        self._missing = float(missing) * NANOSECOND
        # The DAC holds each sample for 1 ns, and the mixer's correction only ever attenuates.
        kept = float(np.sinc(offset * NANOSECOND)) * math.cos(math.radians(channel.mixer.phase))
        kept *= min(1.0, channel.mixer.gain) / math.sqrt(2)
        self._most_rabi = kept * full_scale * channel.rabi_per_volt
        self._pi_rabi = 0.5 / (track.envelope.area * float(track.tick))
        self._ahead = 0.0
        self._gain: tuple[int, int] | None = None
        self.drift = 0.0

    def waveform(self) -> NDArray[np.float64]:
        return np.repeat(self._track.envelope.values, self._tick)

    def cues(self) -> Iterator[Cue | Cycle]:
        yield Cue(0, ("reset_ph",))
        for item in self._track.items:
            if isinstance(item, Play):
                yield from self._plays([item])
            elif any(tone.qubit == self._voice.qubit.name for p in item.plays for tone in p.tones):
                yield self._cycle(item)

    def _cycle(self, loop: Loop) -> Cycle:
        """Each pass begins with a phase step that puts the NCO back where the last pass had it."""
        period = loop.period * self._tick
        before, self._gain = self._ahead, None
        list(self._plays(loop.plays))
        gained = self._ahead - before - self._missing * period
        step = _phase_steps(-gained)
        left_over = (gained + step / _PHASE_STEPS + 0.5) % 1 - 0.5
        self.drift = max(self.drift, abs(left_over) * loop.count)

        self._ahead, self._gain = before + step / _PHASE_STEPS, None
        first, *others = self._plays(loop.plays)
        self._ahead += (loop.count - 1) * (left_over + self._missing * period)
        if step:
            first = replace(first, settings=(f"set_ph_delta {step}", *first.settings))
        return Cycle(loop.count, period, (first, *others))

    def _plays(self, plays: Iterable[Play]) -> Iterator[Cue]:
        for play in plays:
            for tone in play.tones:
                if tone.qubit == self._voice.qubit.name:
                    yield from self._tone(tone, (play.start + tone.start) * self._tick)

    def _tone(self, tone: Tone, time: int) -> Iterator[Cue]:
        voice, track = self._voice, self._track
        if not math.isfinite(tone.phase + tone.rabi):
            raise InputError(f"a pulse on {tone.qubit} has an angle or phase that is not finite")
        flips = tone.rabi / self._pi_rabi
        at_start, per_tick, boost = _without_pulls(track.envelope, flips, tone.pulls)
        phase, detuning = tone.phase + at_start, tone.detuning + per_tick / float(track.tick)
        shift = round(voice.sense * detuning * STEPS_PER_HERTZ)
        length = len(track.envelope) * self._tick
        # With both frequencies rounded, the phase is made right at the middle of the tone.
        rounded = voice.sense * shift / STEPS_PER_HERTZ
        phase += (detuning - rounded) * NANOSECOND * length / 2
        # The NCO gives a sample the phase of its start; the qubit feels that of its middle.
        phase += NANOSECOND * (voice.qubit.offset * (track.delay * self._tick + 0.5) + detuning / 2)
        phase = voice.sense * phase - voice.channel.mixer.phase / 360
        gain = self._gain_of(boost * tone.rabi)
        phase -= math.atan2(gain[1], gain[0]) / math.tau
        phase += self._missing * (time + length / 2) - self._ahead
        settings = [f"set_ph {_phase_steps(phase)}"]
        if gain != self._gain:
            settings.append(f"set_awg_gain {gain[0]},{gain[1]}")
            self._gain = gain

        if not shift:
            yield Cue(time, tuple(settings), plays=True)
            return
        # The frequency returns just before the end, so the next tone may follow at any distance.
        detuned = length - SHORTEST_WAIT
        yield Cue(time, (*settings, f"set_freq {voice.steps + shift}"), plays=True)
        yield Cue(time + detuned, (f"set_freq {voice.steps}",))
        self._ahead += shift / STEPS_PER_HERTZ * detuned * NANOSECOND % 1

    def _gain_of(self, rabi: float) -> tuple[int, int]:
        if rabi >= self._most_rabi:
            raise InputError(
                f"a pulse on {self._voice.qubit.name} needs a Rabi frequency of "
                f"{format_quantity(rabi, 'Hz')}, and one sequencer gives at most "
                f"{format_quantity(self._most_rabi, 'Hz')}; use a longer pulses.pi_length",
                ("instrument", "limits", "amplitude"),
            )
        return _gains(rabi / self._most_rabi * _FULL_GAIN)


@lru_cache(maxsize=4096)
def _gains(wanted: float) -> tuple[int, int]:
    """Whole gains for the two paths whose magnitude is nearest to `wanted`.

    One gain alone would miss by up to 1 part in 10⁴, which adds up over thousands of pulses.

    >>> round(math.hypot(*_gains(4636.4)), 2)
    4636.4
    """
    firsts = range(int(wanted), max(-1, int(wanted) - _GAINS_TRIED), -1)
    pairs = ((first, round(math.sqrt(wanted**2 - first**2))) for first in firsts)
    return min(pairs, key=lambda pair: abs(math.hypot(*pair) - wanted))


def _phase_steps(turns: float) -> int:
    """The instrument takes no negative phase.

    >>> _phase_steps(-0.25), _phase_steps(1 - 1e-12)
    (750000000, 0)
    """
    return round(turns % 1 * _PHASE_STEPS) % _PHASE_STEPS


@lru_cache(maxsize=4096)
def _without_pulls(
    envelope: Envelope, flips: float, pulls: tuple[tuple[int, float], ...]
) -> tuple[float, float, float]:
    """A phase a + b·t and a factor on the amplitude that stand in for a tone's Stark phase p(t).

    Over a rotation θ(t) up to `flips` · π, the error δ = p - a - b·t tilts the qubit by
    u = ∫ δ exp(iθ) dθ, which the right a and b make zero. In second order the angle then falls
    short by (∫ δ² dθ - Im ∮ u* du) / 2, which the factor makes up. So a pulse needs no waveform
    of its own, for which there would be no room.
    """
    if not pulls or not flips:
        return 0.0, 0.0, 1.0
    stark = sum(pull * envelope.delivered_from(-start) for start, pull in pulls)
    shares = envelope.values / envelope.area
    turning = shares * np.exp(1j * np.pi * flips * (np.cumsum(shares) - shares / 2 - 0.5))
    weights = np.stack([turning.real, turning.imag])
    basis = np.stack([np.ones(len(shares)), np.arange(len(shares)) + 0.5], axis=1)
    a, b = np.linalg.solve(weights @ basis, weights @ stark)
    error = 2 * np.pi * (stark - basis @ (a, b))
    steps = error * turning
    short = (shares @ error**2 - np.pi * flips * np.vdot(np.cumsum(steps), steps).imag) / 2
    return float(a), float(b), float(1 + short)
