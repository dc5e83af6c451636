"""From the sequencers' traces, through the modules' outputs and the cables, to the qubits."""

from __future__ import annotations

import itertools
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.wiring import Output, timeline_of
from labdriver.backends.qblox.emulator.q1asm import ProgramError
from labdriver.backends.qblox.emulator.sequencer import Sequencer, Stretch, Trace
from labdriver.backends.qblox.profile import QbloxProfile
from labdriver.errors import InputError
from labdriver.spins.system import SpinSystem
from labdriver.spins.timeline import Delay, Timeline

_RATE = 1e9
_QCM_VOLTS = 2.5
_MOST_SAMPLES = 60_000_000

Span = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Source:
    """A sequencer that has run.

    Attributes:
        routes: Its connections, as (path, DAC). Output n of a QCM-RF has DACs 2n and 2n + 1.
        marks: Whether its program's markers reach the module's.
    """

    slot: int
    sequencer: Sequencer
    trace: Trace
    routes: tuple[tuple[int, int], ...]
    marks: bool


class _Burst(NamedTuple):
    """Playback between two silences, with times from its own start.

    Attributes:
        enabled: For each port of each channel, when its signal gets through.
    """

    length: int
    stretches: tuple[tuple[int, Source, Stretch], ...]
    enabled: tuple[tuple[Span, ...], ...]


class Rack:
    """The modules, and the cables that the profile describes."""

    def __init__(self, profile: QbloxProfile, system: SpinSystem) -> None:
        self._profile = profile
        self._system = system
        self._volts = profile.limits.amplitude if profile.is_rf else _QCM_VOLTS
        self._ports = [
            (number, port.slot, port.output - 1)
            for number, channel in enumerate(profile.channels)
            for port in channel.outputs
        ]

    def timeline(self, sources: Sequence[Source]) -> Timeline | None:
        """The first shot, from the reset of the NCOs to the readout trigger, if one comes."""
        if len({tuple(source.trace.resets) for source in sources}) > 1:
            raise ProgramError("the sequencers do not begin their shots together")
        start = next(iter(sources[0].trace.resets), 0)
        readouts = self._marker(sources, self._profile.markers.readout)
        if not readouts:
            return None
        readout = readouts[0][0]
        bursts = list(self._bursts(sources, readout))
        # Bursts that are alike share their samples.
        distinct = {burst for _, burst in bursts}
        if (samples := sum(burst.length for burst in distinct)) > _MOST_SAMPLES:
            raise InputError(
                f"the shot has {samples:,} samples that do not repeat, and the emulator holds "
                f"{_MOST_SAMPLES:,}; simulate fewer cycles"
            )
        heard = {
            burst: timeline_of(
                self._outputs(burst), burst.length, _RATE, self._profile, self._system
            )
            for burst in distinct
        }
        pieces: list[Timeline] = []
        for begin, burst in bursts:
            pieces += [_silence(begin - start), heard[burst]]
            start = begin + burst.length
        return (*itertools.chain.from_iterable(pieces), *_silence(readout - start))

    def _marker(self, sources: Iterable[Source], line: int) -> list[Span]:
        bit = 4 - line if self._profile.is_rf else line - 1
        return _high(sources, self._profile.markers.slot, bit)

    def _bursts(self, sources: Sequence[Source], readout: int) -> Iterator[tuple[int, _Burst]]:
        gate = self._marker(sources, self._profile.markers.gate)
        enabled = [
            _both(gate, _high(sources, slot, output)) if self._profile.is_rf else gate
            for _, slot, output in self._ports
        ]
        delay = round(max(channel.delay for channel in self._profile.channels) * _RATE)
        stretches = sorted(
            ((t, s, stretch) for s in sources for t, stretch in s.trace.stretches if t < readout),
            key=lambda timed: timed[0],
        )
        place = 0
        while place < len(stretches):
            first, begin = place, stretches[place][0]
            end = begin
            while place < len(stretches) and stretches[place][0] <= end:
                end = max(end, stretches[place][0] + stretches[place][2].length + delay)
                place += 1
            end = min(end, readout)
            own = tuple((t - begin, source, s) for t, source, s in stretches[first:place])
            windows = tuple(
                tuple((a - begin, b - begin) for a, b in _both([(begin, end)], spans))
                for spans in enabled
            )
            yield begin, _Burst(end - begin, own, windows)

    def _outputs(self, burst: _Burst) -> Iterator[Output]:
        dacs: defaultdict[tuple[int, int], NDArray[np.float64]]
        dacs = defaultdict(lambda: np.zeros(burst.length))
        for time, source, stretch in burst.stretches:
            paths = source.sequencer.samples(stretch)[:, : burst.length - time]
            for path, dac in source.routes:
                dacs[source.slot, dac][time : time + stretch.length] += paths[path]
        for (slot, _), signal in dacs.items():
            if not (np.abs(signal) <= 1).all():
                raise ProgramError(f"an output of the module in slot {slot} overflows")
        for (channel, slot, output), spans in zip(self._ports, burst.enabled, strict=True):
            dac = 2 * output if self._profile.is_rf else output
            if (slot, dac) in dacs or (slot, dac + 1) in dacs:
                for begin, end in spans:
                    i, q = (self._volts * dacs[slot, dac + k][begin:end] for k in (0, 1))
                    yield Output(channel, begin, i, q)


def _silence(length: int) -> Timeline:
    return (Delay(length / _RATE),) if length > 0 else ()


def _high(sources: Iterable[Source], slot: int, bit: int) -> list[Span]:
    """When any sequencer of a module sets a marker bit."""
    spans = sorted(
        (begin, end)
        for source in sources
        if source.slot == slot and source.marks
        for (begin, value), (end, _) in itertools.pairwise([*source.trace.markers, (2**63, 0)])
        if value >> bit & 1
    )
    joined: list[Span] = []
    for begin, end in spans:
        if joined and begin <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((begin, end))
    return joined


def _both(these: Iterable[Span], those: Sequence[Span]) -> list[Span]:
    """The overlaps of two ordered lists of spans.

    >>> _both([(0, 10), (20, 30)], [(5, 22), (25, 26), (30, 40)])
    [(5, 10), (20, 22), (25, 26)]
    """
    overlaps = []
    for begin, end in these:
        place = bisect_right(those, begin, key=lambda span: span[1])
        while place < len(those) and those[place][0] < end:
            overlaps.append((max(begin, those[place][0]), min(end, those[place][1])))
            place += 1
    return overlaps
