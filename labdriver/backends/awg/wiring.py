"""The emulators' model of what lies between an AWG's outputs and the qubits."""

from __future__ import annotations

import cmath
import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.profile import AwgProfile, IqChannel
from labdriver.backends.profile import wired_qubits
from labdriver.spins.system import SpinSystem
from labdriver.spins.timeline import Delay, Drive, Field, Timeline


@dataclass(frozen=True, eq=False)
class Output:
    """Volts on the I and Q inputs of one channel's mixer, from sample `start` of the shot on.

    Where the amplifier's gate is closed, the emulator has put zeros.
    """

    channel: int
    start: int
    i: NDArray[np.floating]
    q: NDArray[np.floating]


def timeline_of(
    outputs: Iterable[Output], readout: int, rate: float, profile: AwgProfile, system: SpinSystem
) -> Timeline:
    """What the qubits feel from sample 0 up to the readout trigger at sample `readout`.

    Outputs that overlap on one channel are added, and silence costs nothing. Where the same
    arrays recur, so does one `Drive`.
    """
    names = [tuple(q.name for q in qubits) for qubits in wired_qubits(profile.channels, system)]
    wired = [output for output in outputs if names[output.channel]]
    heard = sorted(_arriving(wired, readout, rate, profile), key=lambda part: part.start)
    timeline: list[Delay | Drive] = []
    drives: dict[Hashable, Drive] = {}
    now = 0
    for together in _touching(heard):
        begin, end = together[0].start, max(part.end for part in together)
        if begin > now:
            timeline.append(Delay((begin - now) / rate))
        key = tuple((part.start - begin, part.channel, id(part.rabi)) for part in together)
        if key not in drives:
            summed = {part.channel: np.zeros(end - begin, np.complex128) for part in together}
            for part in together:
                summed[part.channel][part.start - begin : part.end - begin] += part.rabi
            drives[key] = Drive(1 / rate, tuple(Field(names[c], s) for c, s in summed.items()))
        timeline.append(drives[key])
        now = end
    if readout > now:
        timeline.append(Delay((readout - now) / rate))
    return tuple(timeline)


class _Part(NamedTuple):
    """An output as it reaches the qubits, in Hz."""

    channel: int
    start: int
    end: int
    rabi: NDArray[np.complex128]


def _arriving(
    outputs: list[Output], readout: int, rate: float, profile: AwgProfile
) -> Iterator[_Part]:
    """The outputs without their silence. Views of one waveform are mixed only once."""
    mixed: dict[Hashable, tuple[int, NDArray[np.complex128]]] = {}
    for output in outputs:
        channel = profile.channels[output.channel]
        start = output.start + round(channel.delay * rate)
        i, q = (volts[: max(0, readout - start)] for volts in (output.i, output.q))
        key = output.channel, *((v.ctypes.data, v.shape, v.strides) for v in (i, q))
        if key not in mixed:
            mixed[key] = _mixed(i, q, channel)
        first, rabi = mixed[key]
        if len(rabi):
            yield _Part(output.channel, start + first, start + first + len(rabi), rabi)


def _mixed(
    i: NDArray[np.floating], q: NDArray[np.floating], channel: IqChannel
) -> tuple[int, NDArray[np.complex128]]:
    sounding = np.flatnonzero((i != 0) | (q != 0))
    kept = slice(int(sounding[0]), int(sounding[-1]) + 1) if len(sounding) else slice(0, 0)
    quadrature = 1j * cmath.rect(channel.mixer.gain, math.radians(channel.mixer.phase))
    volts = i[kept].astype(np.complex128) + quadrature * q[kept].astype(np.float64)
    sensed = volts if channel.sideband == "upper" else volts.conj()
    return kept.start, np.asarray(channel.rabi_per_volt * sensed, np.complex128)


def _touching(parts: list[_Part]) -> Iterator[list[_Part]]:
    together: list[_Part] = []
    end = 0
    for part in parts:
        if together and part.start > end:
            yield together
            together = []
        together.append(part)
        end = max(end, part.end)
    if together:
        yield together
