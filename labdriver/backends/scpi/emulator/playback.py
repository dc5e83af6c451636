"""From waveforms and their repeats to what the qubits feel. Silence is never sampled."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.wiring import Output, timeline_of
from labdriver.backends.scpi.emulator.parser import ScpiError
from labdriver.backends.scpi.profile import SequencerProfile
from labdriver.spins.system import SpinSystem
from labdriver.spins.timeline import Timeline

Span = tuple[int, int]

_MOST_SAMPLES = 50_000_000
_MOST_BURSTS = 500_000
_SHORTEST_SILENCE = 256


@dataclass(frozen=True, eq=False)
class Repeated:
    """A waveform on one line, as volts or marker levels, played `count` times."""

    samples: NDArray[Any]
    count: int


def high_spans(line: Iterable[Repeated]) -> list[Span]:
    """When a marker is high, with spans that touch joined."""
    spans: list[Span] = []
    now = 0
    for part in line:
        size, count, runs = len(part.samples), part.count, _runs(part.samples, 1)
        if runs == [(0, size)]:
            size, count, runs = size * count, 1, [(0, size * count)]
        _check_size(len(spans) + len(runs) * count, _MOST_BURSTS, "marker pulses")
        for origin in range(now, now + size * count if runs else now, size):
            for start, end in runs:
                touches = spans and spans[-1][1] == origin + start
                spans.append((spans.pop()[0] if touches else origin + start, origin + end))
        now += size * count
    return spans


def shot_timeline(
    lines: Mapping[int, Iterable[Repeated]],
    gate: Sequence[Span],
    readout: int,
    rate: float,
    profile: SequencerProfile,
    system: SpinSystem,
) -> Timeline:
    """The shot up to sample `readout`, from the volts on each output while the gate is open."""
    ends = [end for _, end in gate]
    silence = np.broadcast_to(0.0, readout + _MOST_SAMPLES)
    outputs = []
    for number, channel in enumerate(profile.channels):
        for output in (channel.i, channel.q):
            for start, volts in _bursts(lines.get(output, ()), readout):
                for place in range(bisect_right(ends, start), len(gate)):
                    opens, closes = gate[place]
                    if opens >= start + len(volts):
                        break
                    passed = volts[max(0, opens - start) : closes - start]
                    nothing = silence[: len(passed)]
                    i, q = (passed, nothing) if output == channel.i else (nothing, passed)
                    outputs.append(Output(number, max(start, opens), i, q))
    return timeline_of(outputs, readout, rate, profile, system)


def _bursts(line: Iterable[Repeated], until: int) -> Iterator[tuple[int, NDArray[Any]]]:
    """The start and the samples of everything that is not silence."""
    now = bursts = samples = 0
    for part in line:
        if now >= until:
            return
        size, runs = len(part.samples), _runs(part.samples, _SHORTEST_SILENCE)
        origins = range(now, min(until, now + size * part.count) if runs else now, size)
        bursts += len(origins) * len(runs)
        samples += len(origins) * sum(end - start for start, end in runs)
        _check_size(bursts, _MOST_BURSTS, "pulses")
        _check_size(samples, _MOST_SAMPLES, "samples of pulses")
        for origin in origins:
            yield from ((origin + start, part.samples[start:end]) for start, end in runs)
        now += size * part.count


def _runs(samples: NDArray[Any], gap: int) -> list[Span]:
    """The stretches that are not zero and lie `gap` or more apart.

    >>> _runs(np.array([0, 1, 0, 1, 0, 0, 1]), 2)
    [(1, 4), (6, 7)]
    """
    places = np.flatnonzero(samples)
    if not len(places):
        return []
    breaks = np.flatnonzero(np.diff(places) > gap)
    starts, ends = places[np.append(0, breaks + 1)], places[np.append(breaks, -1)] + 1
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def _check_size(need: int, limit: int, what: str) -> None:
    if need > limit:
        raise ScpiError(-225, f"the simulation holds {limit:,} {what} in a shot; use fewer cycles")
