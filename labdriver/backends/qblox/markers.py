"""The amplifier's gate and the readout trigger, as cues for a sequencer of their own."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate

from labdriver.backends.awg.shot import Shot
from labdriver.backends.qblox.profile import QbloxProfile
from labdriver.backends.qblox.q1asm import SHORTEST_WAIT, Cue, Cycle
from labdriver.pulses.tones import Loop

Span = tuple[int, int]

# A QCM-RF's two low bits are its output switches, and its markers follow in reverse order.
_BITS = {"QCM": {1: 1, 2: 2, 3: 4, 4: 8}, "QCM-RF": {1: 8, 2: 4}}


def marker_cues(shot: Shot, profile: QbloxProfile) -> tuple[list[Cue | Cycle], bool]:
    """The cues, and whether the gate had to stay open a little longer than the shot asks."""
    tick = int(shot.tick * 10**9)
    readout = shot.readout[0] * tick, shot.readout[1] * tick
    wanted = [(begin * tick, end * tick) for begin, end in shot.gates()]
    gates = _widened(wanted, readout)

    bits = _BITS[profile.model]
    changes: Counter[int] = Counter()
    for line, spans in ((profile.markers.gate, gates), (profile.markers.readout, [readout])):
        for begin, end in spans:
            changes[begin] += bits[line]
            changes[end] -= bits[line]
    times = sorted({0, *changes})
    cues = [
        Cue(time, (f"set_mrk {value}",) if time else ("reset_ph", f"set_mrk {value}"))
        for time, value in zip(times, accumulate(changes[time] for time in times), strict=True)
    ]
    loops = sorted(
        (item.plays[0].start * tick, item.period * tick)
        for track in shot.tracks
        for item in track.items
        if isinstance(item, Loop)
    )
    return list(_folded(cues, loops)), gates != wanted


def _widened(gates: list[Span], readout: Span) -> list[Span]:
    """Move the gate's edges outwards where they leave no time for an instruction.

    >>> _widened([(2, 100), (103, 200), (300, 401)], (400, 500))
    [(0, 200), (300, 404)]
    """
    widened: list[Span] = []
    for begin, end in gates:
        if widened and begin - widened[-1][1] < SHORTEST_WAIT:
            begin = widened.pop()[0]
        for edge in readout:
            if 0 < abs(end - edge) < SHORTEST_WAIT:
                end = edge if end < edge else edge + SHORTEST_WAIT
        widened.append((begin if begin >= SHORTEST_WAIT else 0, end))
    return widened


def _folded(cues: list[Cue], loops: Iterable[tuple[int, int]]) -> Iterator[Cue | Cycle]:
    """Find the cycles in the cues, given the start and period of each loop of pulses."""
    times = [cue.time for cue in cues]
    done = 0
    for start, period in loops:
        # In the first pass the gate may still be open for the pulses before the loop.
        first = max(done, bisect_left(times, start + period))
        if first == len(cues):
            break
        last = bisect_left(times, times[first] + period)
        size = last - first
        while (
            last < len(cues)
            and times[last] == times[last - size] + period
            and cues[last].settings == cues[last - size].settings
        ):
            last += 1
        if (count := (last - first) // size) > 1:
            yield from cues[done:first]
            yield Cycle(count, period, tuple(cues[first : first + size]))
            done = first + count * size
    yield from cues[done:]
