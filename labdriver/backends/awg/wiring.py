"""The emulators' model of what lies between an AWG's outputs and the qubits."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.profile import AwgProfile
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

    Outputs that overlap on one channel are added, and silence costs nothing.
    """
    names = [tuple(q.name for q in qubits) for qubits in wired_qubits(profile.channels, system)]
    fields = [_arriving(output, readout, rate, profile) for output in outputs]
    heard = sorted((f for f in fields if len(f[2]) and names[f[1]]), key=lambda field: field[0])
    timeline: list[Delay | Drive] = []
    now = place = 0
    while place < len(heard):
        begin = end = heard[place][0]
        together = []
        while place < len(heard) and heard[place][0] <= end:
            together.append(heard[place])
            end = max(end, heard[place][0] + len(heard[place][2]))
            place += 1
        summed = {channel: np.zeros(end - begin, np.complex128) for _, channel, _ in together}
        for start, channel, samples in together:
            summed[channel][start - begin : start - begin + len(samples)] += samples
        if begin > now:
            timeline.append(Delay((begin - now) / rate))
        timeline.append(Drive(1 / rate, tuple(Field(names[c], s) for c, s in summed.items())))
        now = end
    if readout > now:
        timeline.append(Delay((readout - now) / rate))
    return tuple(timeline)


def _arriving(
    output: Output, readout: int, rate: float, profile: AwgProfile
) -> tuple[int, int, NDArray[np.complex128]]:
    """The start, channel and Rabi frequencies of an output at the qubits, without its silence."""
    channel = profile.channels[output.channel]
    start = output.start + round(channel.delay * rate)
    sounding = np.flatnonzero(((output.i != 0) | (output.q != 0))[: max(0, readout - start)])
    kept = slice(sounding[0], sounding[-1] + 1) if len(sounding) else slice(0, 0)
    quadrature = 1j * cmath.rect(channel.mixer.gain, math.radians(channel.mixer.phase))
    mixed = output.i[kept].astype(np.complex128) + quadrature * output.q[kept].astype(np.float64)
    if channel.sideband == "lower":
        mixed = mixed.conj()
    return start + int(kept.start), output.channel, channel.rabi_per_volt * mixed
