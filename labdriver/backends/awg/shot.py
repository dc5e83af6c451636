"""One shot as every AWG encoder takes it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.profile import IqChannel
from labdriver.pulses.tones import Track


@dataclass(frozen=True, eq=False)
class Shot:
    """Times are in samples from the first one, which is also the zero of every qubit's frame.

    Attributes:
        tracks: One for each channel of the profile, in its order.
        gate_lead, gate_lag: The amplifier's gate opens this long before each play of any track,
            and closes this long after it.
        readout: The start and end of the readout trigger. The shot ends with it.
        rest: The repetition delay, from the end of the shot to the next.
        repeats: The number of shots wanted.
    """

    tick: Fraction
    tracks: tuple[Track, ...]
    gate_lead: int
    gate_lag: int
    readout: tuple[int, int]
    rest: int
    repeats: int

    @property
    def length(self) -> int:
        return self.readout[1]

    def gates(self) -> Iterator[tuple[int, int]]:
        """When the amplifier's gate is open, with spans that touch joined."""
        spans = sorted(
            (play.start - self.gate_lead, play.end + track.delay + self.gate_lag)
            for track in self.tracks
            for play in track.plays()
        )
        if not spans:
            return
        begin, end = spans[0]
        for start, stop in spans:
            if start > end:
                yield begin, end
                begin = start
            end = max(end, stop)
        yield begin, end


def correction(channel: IqChannel) -> NDArray[np.float64]:
    """The matrix that takes (Re Ω, Im Ω) in Hz to the volts (I, Q) that give that field."""
    sense = 1 if channel.sideband == "upper" else -1
    skew = math.radians(channel.mixer.phase)
    matrix = [[1, sense * math.tan(skew)], [0, sense / (channel.mixer.gain * math.cos(skew))]]
    return np.asarray(np.array(matrix) / channel.rabi_per_volt)


def volts(rabi: NDArray[np.complex128], channel: IqChannel) -> NDArray[np.float64]:
    """The I and Q outputs, as two rows, for complex Rabi frequencies in the carrier's frame."""
    return np.asarray(correction(channel) @ np.stack([rabi.real, rabi.imag]))
