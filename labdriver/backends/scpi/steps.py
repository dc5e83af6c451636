"""Lays a shot out as sequencer steps, each of which plays one waveform a number of times."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from labdriver.backends.awg.windows import Windows
from labdriver.backends.scpi.profile import Limits
from labdriver.errors import InputError
from labdriver.pulses.segments import Segment, segments

_WAY_OUT = (
    "use fewer cycles or plain pulses, a lower sample_rate, or a cycle time over which every "
    "qubit's offset makes a whole number of turns, so that one waveform serves for all cycles"
)


@dataclass(frozen=True)
class Step:
    """Samples `start` to `start + length` of the shot, played `count` times in a row."""

    start: int
    length: int
    count: int = 1
    silent: bool = False

    @property
    def end(self) -> int:
        return self.start + self.length * self.count


def plan(windows: Windows, end: int, limits: Limits, *, reserved: int = 0) -> list[Step]:
    """Steps that play samples 0 to `end` of a shot, with every pulse in its place.

    Waits and cycles whose samples recur become repeats. The steps run past `end` only where it is
    off the granularity or within the shortest waveform.

    Args:
        reserved: Steps of the sequence that the caller needs for itself.
    """
    end = _playable(end, limits)
    folds = list(_folds(windows, end, limits))
    starts, ends = [0, *(fold.end for fold in folds)], [*(fold.start for fold in folds), end]
    between = list(zip(starts, ends, strict=True))
    # Refuse a vast shot by counting its pulses, before they are listed.
    plays, samples = map(sum, zip(*(windows.load(*part) for part in between), strict=True))
    if plays > limits.steps:
        check_limit("memory", samples, limits, at_least=True)

    steps = _cover(windows, *between[0], limits)
    for fold, part in zip(folds, between[1:], strict=True):
        steps += [*_within_repeats(fold, limits), *_cover(windows, *part, limits)]
    steps = _fewer(steps, limits.steps - reserved)
    check_limit("steps", len(steps) + reserved, limits)
    return steps


def wait(start: int, length: int, limits: Limits) -> list[Step]:
    """`length` samples of silence, or the fewest above it that the limits allow, in 1 or 2 steps.

    >>> limits = Limits(sample_rate=1e9, amplitude=1, granularity=1, shortest_waveform=2400,
    ...                 memory=10**9, steps=100, repeats=2**20)
    >>> [(step.length, step.count) for step in wait(0, 250_000_000, limits)]
    [(2400, 104165), (4000, 1)]
    """
    length = _playable(length, limits)
    step = _repeated_silence(start, length, limits)
    if step.end == start + length:
        return [step]
    head = replace(step, count=step.count - 1)
    return [head, Step(head.end, start + length - head.end, silent=True)]


def check_limit(key: str, need: int, limits: Limits, *, at_least: bool = False) -> None:
    """Refuse a shot that needs more `memory` or more `steps` than there are."""
    limit = getattr(limits, key)
    if need > limit:
        what = {"memory": "samples on an output", "steps": "sequence steps"}[key]
        raise too_large(f"{'at least ' * at_least}{need:,} {what}", limit, key)


def too_large(need: str, limit: int, key: str | None = None) -> InputError:
    return InputError(
        f"the shot needs {need}, and the limit is {limit:,}; {_WAY_OUT}",
        ("instrument", "limits", key) if key else ("steps",),
    )


def _folds(windows: Windows, end: int, limits: Limits) -> Iterator[Step]:
    """The loops that are better played as repeats of one waveform, waits and all."""
    shortest, free_from = _shortest(limits), 0
    for stretch in windows.periodic():
        length = _up(shortest, math.lcm(stretch.period, limits.granularity))
        # Whatever lies between two folds must make a waveform of its own.
        start = _up(max(stretch.start, free_from + shortest), limits.granularity)
        fold = Step(start, length, (min(stretch.end, end - shortest) - start) // length)
        if fold.count < 2 or length > limits.memory:
            continue
        plays, samples = windows.load(fold.start, fold.end)
        if length < samples + plays * shortest or 2 * plays > limits.steps:
            free_from = fold.end
            yield fold


def _within_repeats(fold: Step, limits: Limits) -> Iterator[Step]:
    check_limit("steps", -(-fold.count // limits.repeats), limits, at_least=True)
    for done in range(0, fold.count, limits.repeats):
        count = min(limits.repeats, fold.count - done)
        yield Step(fold.start + done * fold.length, fold.length, count)


def _cover(windows: Windows, start: int, end: int, limits: Limits) -> list[Step]:
    """Waveforms and waits from `start` to exactly `end`."""
    spans = list(windows.gates(start, end))
    rise, fall = windows.shot.readout
    if rise < end:
        spans.append((rise, min(fall, end)))
    pieces = segments(
        [(first - start, last - start) for first, last in spans],
        end - start,
        shortest=limits.shortest_waveform,
        granularity=limits.granularity,
    )
    steps: list[Step] = []
    now = start
    for piece in _ending_at(pieces, end - start, _shortest(limits)):
        length = start + piece.end - now
        if piece.busy:
            steps.append(Step(now, length))
        elif start + piece.end == end:
            steps += wait(now, length, limits)
        else:
            # What the repeats leave over goes into the next waveform.
            steps.append(_repeated_silence(now, length, limits))
        now = steps[-1].end
    return steps


def _ending_at(pieces: list[Segment], end: int, shortest: int) -> list[Segment]:
    """Let a last waveform that is too short reach back, and not past the end."""
    *earlier, last = pieces
    if last.end == end:
        return pieces
    start = end - shortest
    while earlier and start - earlier[-1].start < shortest:
        start = min(start, earlier.pop().start)
    if earlier:
        earlier[-1] = replace(earlier[-1], end=start)
    return [*earlier, Segment(start, end, True)]


def _repeated_silence(start: int, length: int, limits: Limits) -> Step:
    """One step that comes as near to `length` as repeats of a short waveform can."""
    unit = _playable(-(-length // limits.repeats), limits)
    count = length // unit
    longest = length // count // limits.granularity * limits.granularity
    return Step(start, longest, count, silent=True)


def _fewer(steps: list[Step], most: int) -> list[Step]:
    """Write the shortest waits out as samples until there are no more than `most` steps."""
    while len(steps) > most:
        waits = sorted((step for step in steps if step.silent), key=lambda s: s.end - s.start)
        if not waits:
            break
        # A wait between two waveforms joins three steps into one.
        chosen = set(waits[: (len(steps) - most + 1) // 2])
        steps = _joined(Step(s.start, s.end - s.start) if s in chosen else s for s in steps)
    return steps


def _joined(steps: Iterable[Step]) -> list[Step]:
    joined: list[Step] = []
    for step in steps:
        if joined and all(s.count == 1 and not s.silent for s in (joined[-1], step)):
            joined[-1] = replace(joined[-1], length=step.end - joined[-1].start)
        else:
            joined.append(step)
    return joined


def _playable(samples: int, limits: Limits) -> int:
    return max(_up(samples, limits.granularity), _shortest(limits))


def _shortest(limits: Limits) -> int:
    return _up(limits.shortest_waveform, limits.granularity)


def _up(samples: int, multiple: int) -> int:
    return samples + -samples % multiple
