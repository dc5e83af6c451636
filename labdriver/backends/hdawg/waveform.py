"""The samples and markers of one waveform."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.windows import Windows
from labdriver.backends.hdawg.profile import HdawgChannel
from labdriver.pulses.segments import Segment

_TOP_CODE = 2**15 - 1
# Marker 1 of the core's first and of its second output.
_GATE_BIT = 0b0001
_READOUT_BIT = 0b0100
_SAMPLES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Waveform:
    """A waveform that is not yet sampled. On one channel, equal ones have equal samples.

    Attributes:
        gates, readout: Where each marker is high, in samples from the waveform's first.
        start: The place of the first sample in the shot.
    """

    length: int
    gates: tuple[tuple[int, int], ...]
    readout: tuple[int, int]
    content: Hashable
    start: int = field(compare=False)
    windows: Windows = field(compare=False)
    channel: HdawgChannel = field(compare=False)

    @classmethod
    def of(cls, segment: Segment, windows: Windows, channel: HdawgChannel) -> Waveform:
        start, length = segment.start, segment.length
        gates = tuple((a - start, b - start) for a, b in windows.gates(start, segment.end))
        rise, fall = (min(edge - start, length) for edge in windows.shot.readout)
        content = windows.content(start, length)
        return cls(length, gates, (rise, fall), content, start, windows, channel)

    def columns(self) -> tuple[NDArray[np.int16], NDArray[np.int16], NDArray[np.int16]]:
        """The codes of I and of Q, and the marker bits."""
        rows = np.zeros((3, self.length), dtype=np.int16)
        full_scale = self.channel.range
        for begin in range(0, self.length, _SAMPLES_AT_ONCE):
            end = min(begin + _SAMPLES_AT_ONCE, self.length)
            volts = self.windows.volts(
                self.start + begin, self.start + end, [self.channel], full_scale
            )
            # Even codes lose nothing if a marker takes the lowest bit of its output.
            halves = np.rint(volts * (_TOP_CODE / 2 / full_scale))
            rows[:2, begin:end] = 2 * halves.clip(-(_TOP_CODE // 2), _TOP_CODE // 2)
        for begin, end in self.gates:
            rows[2, begin:end] = _GATE_BIT
        rows[2, slice(*self.readout)] |= _READOUT_BIT
        return rows[0], rows[1], rows[2]
