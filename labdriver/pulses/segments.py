"""Cut a shot into the pieces that a sequencer can play."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Segment:
    """Ticks `start` to `end` of a shot: a waveform if `busy`, else a wait."""

    start: int
    end: int
    busy: bool

    @property
    def length(self) -> int:
        return self.end - self.start


def segments(
    spans: Iterable[tuple[int, int]],
    length: int,
    *,
    shortest: int,
    granularity: int = 1,
    wait_unit: int | None = None,
) -> list[Segment]:
    """Cover ticks 0 to `length` with waveforms that hold every span, and waits between them.

    Nothing moves: a waveform takes in as much of the silence around it as the limits ask for.
    Only the end of the shot may come later than `length`.

    Args:
        spans: The start and end of everything that is not silence, on any output or marker.
        shortest: The fewest ticks in a waveform or a wait.
        granularity: Every length is a multiple of this.
        wait_unit: Every wait is a multiple of this, for sequencers that repeat one silent
            waveform. A multiple of `granularity`.

    >>> [(s.start, s.end, s.busy) for s in segments([(0, 10), (95, 99)], 99, shortest=16,
    ...                                             wait_unit=16)]
    [(0, 31, True), (31, 95, False), (95, 111, True)]
    """
    unit = wait_unit or granularity
    shortest = _up(shortest, granularity)
    result: list[Segment] = []
    begin = end = 0
    for start, stop in [*sorted(spans), (_up(length, granularity),) * 2]:
        start -= start % granularity
        silent_from = max(end, begin + shortest) if end > begin or start % unit else begin
        wait = (start - silent_from) // unit * unit
        if wait >= shortest:
            if start - wait > begin:
                result.append(Segment(begin, start - wait, True))
            result.append(Segment(start - wait, start, False))
            begin = start
        end = max(end, _up(stop, granularity))
    if end > begin:
        result.append(Segment(begin, max(end, begin + shortest), True))
    return result


def _up(ticks: int, granularity: int) -> int:
    return -(-ticks // granularity) * granularity
