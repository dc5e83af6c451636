"""Looks at any stretch of a shot without writing its loops out."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.profile import IqChannel
from labdriver.backends.awg.shot import Shot, volts
from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity
from labdriver.pulses.rules import exact
from labdriver.pulses.tones import Loop, Play, Track


@dataclass(frozen=True)
class Stretch:
    """From `start` to `end`, the samples and the gate recur every `period`; 1 means silence."""

    start: int
    end: int
    period: int


class Windows:
    """The plays, gates and samples of a shot between two times, which are in samples."""

    def __init__(self, shot: Shot) -> None:
        self.shot = shot
        self._ends = [[_extent(item)[1] for item in track.items] for track in shot.tracks]

    def gates(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """The gate's span for each play, cut to the window. Spans may overlap."""
        lead = self.shot.gate_lead
        for number, track in enumerate(self.shot.tracks):
            lag = self.shot.gate_lag + track.delay
            for play in self._plays(number, start - lag, end + lead):
                yield max(start, play.start - lead), min(end, play.end + lag)

    def load(self, start: int, end: int) -> tuple[int, int]:
        """How many plays reach into the window, and their samples, on the busiest channel."""
        loads = []
        for number in range(len(self.shot.tracks)):
            found = [(play, len(shifts)) for play, shifts in self._recurrences(number, start, end)]
            loads.append((sum(n for _, n in found), sum(play.length * n for play, n in found)))
        return max(loads)

    def content(self, start: int, length: int) -> Hashable:
        """A key that is equal for two windows of one length only if their samples are."""
        return tuple(
            (number, play.start - start, track.identity(play))
            for number, track in enumerate(self.shot.tracks)
            for play in self._plays(number, start, start + length)
        )

    def volts(
        self, start: int, end: int, channels: Sequence[IqChannel], full_scale: float
    ) -> NDArray[np.float64]:
        """A row for the I and for the Q output of each channel, all within ±`full_scale`."""
        rows = np.zeros((2 * len(channels), end - start))
        for number, (track, channel) in enumerate(zip(self.shot.tracks, channels, strict=True)):
            for play in self._plays(number, start, end):
                first, last = max(start, play.start), min(end, play.end)
                rabi = track.samples(play)[first - play.start : last - play.start]
                rows[2 * number : 2 * number + 2, first - start : last - start] = volts(
                    rabi, channel
                )
        peak = float(np.abs(rows).max())
        # Written so that NaN fails too.
        if not peak <= full_scale:
            raise InputError(
                f"a sample is {format_quantity(peak, 'V')}, and the outputs reach "
                f"±{format_quantity(full_scale, 'V')}; use a longer pulses.pi_length",
                ("instrument", "safety", "amplitude"),
            )
        return rows

    def periodic(self) -> list[Stretch]:
        """The stretches in which a loop plays while every other channel loops or is silent."""
        common, *others = (list(self._stretches(track)) for track in self.shot.tracks)
        for stretches in others:
            common = list(_overlaps(common, stretches))
        return [stretch for stretch in common if stretch.period > 1]

    def _stretches(self, track: Track) -> Iterator[Stretch]:
        lead, lag = self.shot.gate_lead, self.shot.gate_lag + track.delay
        quiet_from = 0
        for item in track.items:
            start, end = _extent(item)
            yield Stretch(quiet_from, start - lead, 1)
            if isinstance(item, Loop):
                # The gates of the plays before and after the loop reach this far into it.
                yield Stretch(start + lag, end - lead, _recurrence(item, track))
            quiet_from = end + lag
        yield Stretch(quiet_from, self.shot.readout[0], 1)

    def _plays(self, number: int, start: int, end: int) -> Iterator[Play]:
        for play, shifts in self._recurrences(number, start, end):
            for shift in shifts:
                yield replace(play, start=play.start + shift) if shift else play

    def _recurrences(self, number: int, start: int, end: int) -> Iterator[tuple[Play, range]]:
        """Plays, each with the shifts in time at which it reaches into the window."""
        items = self.shot.tracks[number].items
        for place in range(bisect_right(self._ends[number], start), len(items)):
            item = items[place]
            if _extent(item)[0] >= end:
                return
            if isinstance(item, Play):
                yield item, range(1)
                continue
            for play in item.plays:
                first = max(0, (start - play.end) // item.period + 1)
                stop = min(item.count, -((play.start - end) // item.period))
                yield play, range(first * item.period, stop * item.period, item.period)


def _extent(item: Play | Loop) -> tuple[int, int]:
    if isinstance(item, Play):
        return item.start, item.end
    return item.plays[0].start, item.plays[-1].end + (item.count - 1) * item.period


def _recurrence(loop: Loop, track: Track) -> int:
    """The samples after which every tone of a loop has also made a whole number of turns."""
    qubits = {tone.qubit for play in loop.plays for tone in play.tones}
    turns = (exact(track.offsets[qubit]) * track.tick * loop.period for qubit in qubits)
    return loop.period * math.lcm(*(turn.denominator for turn in turns))


def _overlaps(these: list[Stretch], those: list[Stretch]) -> Iterator[Stretch]:
    these, those = ([s for s in stretches if s.end > s.start] for stretches in (these, those))
    here = there = 0
    while here < len(these) and there < len(those):
        a, b = these[here], those[there]
        yield Stretch(max(a.start, b.start), min(a.end, b.end), math.lcm(a.period, b.period))
        if a.end < b.end:
            here += 1
        else:
            there += 1
