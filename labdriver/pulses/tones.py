"""What one AWG channel plays: bursts of tones, with waits between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from labdriver.pulses.rules import exact


@dataclass(frozen=True)
class Tone:
    """One pulse of the track's envelope at a qubit's frequency. Phases are in turns.

    Attributes:
        start: Ticks from the start of its play.
        rabi: The peak Rabi frequency in Hz.
        phase: At the tone's start, in the qubit's rotating frame.
        detuning: Hz from the qubit's frequency.
        pulls: The other tones whose AC Stark shift this one follows. Each is given by its start,
            in ticks after this tone's, and the phase that it gives the qubit in all.
    """

    qubit: str
    start: int
    rabi: float
    phase: float
    detuning: float = 0.0
    pulls: tuple[tuple[int, float], ...] = ()


@dataclass(frozen=True)
class Play:
    """Tones that overlap or touch. `start` is in ticks from the start of the shot."""

    start: int
    length: int
    tones: tuple[Tone, ...]

    @property
    def end(self) -> int:
        return self.start + self.length


@dataclass(frozen=True)
class Loop:
    """Plays that recur `count` times, `period` ticks apart, alike in the qubits' own frames."""

    count: int
    period: int
    plays: tuple[Play, ...]


@dataclass(frozen=True, eq=False)
class Envelope:
    """The one shape that all tones have, with a value of at most 1 for each tick."""

    values: NDArray[np.float64]
    _overlaps: dict[int, float] = field(default_factory=dict, init=False, repr=False)
    _pulls: dict[float, float] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def area(self) -> float:
        return float(self.values.sum())

    @cached_property
    def energy(self) -> float:
        return float((self.values**2).sum())

    @cached_property
    def _delivered(self) -> NDArray[np.float64]:
        return np.concatenate([[0.0], np.cumsum(self.values**2) / self.energy])

    def overlap(self, lag: int) -> float:
        """The mean square height of a tone that starts `lag` ticks later, over this one's area."""
        lag = abs(lag)  # envelopes are symmetric
        if lag not in self._overlaps:
            later = self.values[: max(0, len(self) - lag)]
            self._overlaps[lag] = float(self.values[lag:] @ later**2) / self.area
        return self._overlaps[lag]

    @cached_property
    def _bends(self) -> NDArray[np.float64]:
        """Second differences of the autocorrelation, at lags from 1 on."""
        power = np.abs(np.fft.rfft(self.values, 2 * len(self) + 2)) ** 2
        return np.diff(np.fft.irfft(power)[: len(self) + 2], 2)

    def pull(self, distance: float) -> float:
        """The turns that a tone of one turn a tick gives a qubit `distance` turns a tick above it.

        To second order that is π ∫ R(τ) sin(2πΔτ) dτ over τ > 0, for the autocorrelation R. It is
        ∫ Ω²/2Δ dt only far outside the envelope's bandwidth.
        """
        if distance not in self._pulls:
            angle = 2 * np.pi * distance
            excess = self._bends @ np.sin(angle * np.arange(1, len(self) + 1)) / angle
            self._pulls[distance] = float(self.energy - excess) / (2 * distance)
        return self._pulls[distance]

    def delivered(self, tick: int) -> float:
        """The share of a tone's energy that comes before `tick`."""
        return float(self._delivered[min(max(tick, 0), len(self))])

    def delivered_from(self, first: int) -> NDArray[np.float64]:
        """The share that comes between `first` and the middle of each tick from there on."""
        shares = self._delivered[np.clip(np.arange(first, first + len(self) + 1), 0, len(self))]
        return np.asarray((shares[1:] + shares[:-1]) / 2 - shares[0])


@dataclass(frozen=True, eq=False)
class Track:
    """The output of one I/Q channel over a shot, in which one tick is one sample.

    Attributes:
        offsets: The frequency from the carrier, in Hz, of each qubit on the channel.
        delay: Ticks that the signal takes to reach the qubits. Plays start early by as much.
        frames: The turns by which each qubit is ahead of its frame at the end.
    """

    tick: Fraction
    envelope: Envelope
    offsets: Mapping[str, float]
    items: tuple[Play | Loop, ...]
    delay: int = 0
    frames: Mapping[str, float] = field(default_factory=dict)

    def plays(self) -> Iterator[Play]:
        """Every play, with the loops written out."""
        for item in self.items:
            if isinstance(item, Play):
                yield item
                continue
            for repeat in range(item.count):
                for play in item.plays:
                    yield replace(play, start=play.start + repeat * item.period)

    def counted_plays(self) -> Iterator[tuple[Play, int]]:
        """Each play as it is first played, and how often it is."""
        for item in self.items:
            if isinstance(item, Play):
                yield item, 1
            else:
                yield from ((play, item.count) for play in item.plays)

    def phases(self, tone: Tone) -> NDArray[np.float64]:
        """A tone's phase in its qubit's frame, at the middle of each of its ticks."""
        turns = tone.phase + tone.detuning * float(self.tick) * (
            np.arange(len(self.envelope)) + 0.5
        )
        for start, pull in tone.pulls:
            turns += pull * self.envelope.delivered_from(-start)
        return np.asarray(turns)

    def frame_phase(self, qubit: str, time: int) -> Fraction:
        """The turns, from 0 to 1, of a qubit's frame when what is sent at `time` arrives."""
        return exact(self.offsets[qubit]) * self.tick * (time + self.delay) % 1

    def identity(self, play: Play) -> tuple[tuple[Tone, Fraction], ...]:
        """A key that is equal for two plays only if their samples are."""
        return tuple((tone, self.frame_phase(tone.qubit, play.start)) for tone in play.tones)

    def samples(self, play: Play) -> NDArray[np.complex128]:
        """The summed tones, as a Rabi frequency in Hz in the carrier's frame.

        Ω(t) = Σ rabi · envelope · exp(2πi (phase + ν t)) / sinc(ν · tick). The divisor makes up
        for the DAC holding each sample over a whole tick.
        """
        total = np.zeros(play.length, dtype=np.complex128)
        middles = np.arange(len(self.envelope)) + 0.5
        for tone in play.tones:
            step = self.offsets[tone.qubit] * float(self.tick)
            frame = float(self.frame_phase(tone.qubit, play.start + tone.start)) + step * middles
            total[tone.start : tone.start + len(middles)] += self._heights(tone) * np.exp(
                2j * np.pi * (self.phases(tone) + frame)
            )
        return total

    def peak(self, play: Play) -> float:
        """The largest Rabi frequency that the tones of a play can add up to, at any phases."""
        total = np.zeros(play.length)
        for tone in play.tones:
            total[tone.start : tone.start + len(self.envelope)] += np.abs(self._heights(tone))
        return float(total.max())

    def _heights(self, tone: Tone) -> NDArray[np.float64]:
        hold = float(np.sinc(self.offsets[tone.qubit] * float(self.tick)))
        return self.envelope.values * (tone.rabi / hold)
