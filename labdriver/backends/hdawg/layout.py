"""Cuts one channel's shot into waveforms, waits and loops."""

from __future__ import annotations

import math
from dataclasses import dataclass

from labdriver.backends.awg.windows import Stretch, Windows
from labdriver.backends.hdawg.profile import HdawgLimits
from labdriver.pulses.segments import Segment, segments


@dataclass(frozen=True)
class Part:
    """Segments that are played `count` times over. Their times are those of the first pass."""

    count: int
    segments: tuple[Segment, ...]


class Layout:
    """A shot of one track on the sequencer's grid, with the repetition delay after it.

    Attributes:
        period: The samples from one shot to the next. A wait always ends it, so that the markers
            are low when the sequencer stops.
    """

    def __init__(self, windows: Windows, limits: HdawgLimits) -> None:
        self._windows = windows
        self._grid = limits.granularity
        self._shortest = self._up(limits.shortest)
        shot = windows.shot
        self.period = self._up(shot.length + max(shot.rest, 2 * self._shortest))

    def stretches(self) -> list[tuple[int, int, int]]:
        """The period in order: the start and end of each stretch, and how often it is played."""
        stretches = []
        now = 0
        for periodic in self._windows.periodic():
            if repeated := self._repeated(periodic):
                begin, end, count = repeated
                stretches += [(now, begin, 1), repeated]
                now = begin + count * (end - begin)
        return [*stretches, (now, self.period, 1)]

    def part(self, begin: int, end: int, count: int) -> Part:
        spans = list(self._windows.gates(begin, end))
        if end == self.period:
            spans.append(self._windows.shot.readout)
        # A waveform that starts by `latest` need not be made to reach past the end.
        latest = end - self._shortest
        cut = segments(
            ((min(start, latest) - begin, stop - begin) for start, stop in spans),
            end - begin,
            shortest=self._shortest,
            granularity=self._grid,
        )
        return Part(count, tuple(Segment(s.start + begin, s.end + begin, s.busy) for s in cut))

    def _repeated(self, periodic: Stretch) -> tuple[int, int, int] | None:
        """The shortest stretch that repeats on the grid, from where a gate opens."""
        length = math.lcm(periodic.period, self._grid)
        length *= math.ceil(self._shortest / length)
        earliest = self._up(periodic.start) + self._shortest
        if periodic.end - earliest < 2 * length:
            return None
        gates = self._windows.gates(earliest, earliest + length)
        begin = min((start for start, _ in gates if start > earliest), default=earliest)
        begin -= begin % self._grid
        count = (periodic.end - begin) // length
        return (begin, begin + length, count) if count >= 2 else None

    def _up(self, samples: int) -> int:
        return samples + -samples % self._grid


def joined(parts: list[Part], waveforms: int) -> list[Part]:
    """Sample out the shortest waits until no more than `waveforms` are left, or none can go.

    >>> cuts = (0, 32), (32, 96), (96, 128), (128, 160), (160, 192)
    >>> part = Part(1, tuple(Segment(*cut, busy=n % 2 == 0) for n, cut in enumerate(cuts)))
    >>> [(s.start, s.end, s.busy) for s in joined([part], 2)[0].segments]
    [(0, 32, True), (32, 96, False), (96, 192, True)]
    """
    surplus = sum(segment.busy for part in parts for segment in part.segments) - waveforms
    waits = (segment for part in parts for segment in part.segments[1:-1] if not segment.busy)
    sampled = set(sorted(waits, key=lambda wait: wait.length)[: max(surplus, 0)])
    result = []
    for part in parts:
        kept: list[Segment] = []
        for segment in part.segments:
            if kept and kept[-1].busy and (segment.busy or segment in sampled):
                kept[-1] = Segment(kept[-1].start, segment.end, True)
            else:
                kept.append(segment)
        result.append(Part(part.count, tuple(kept)))
    return result
