"""How each channel of a profile drives the spins of a system."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.nmr.profile import NmrChannel, NmrProfile, Selective
from labdriver.backends.profile import wired_qubits
from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity
from labdriver.pulses.rules import exact
from labdriver.spins.system import Qubit, SpinSystem

_LONGEST_DEFAULT = 0.01
_SHORTEST_DEFAULT = 2e-4
_FEWEST_POINTS = 128
_POINTS_PER_BEAT = 10
_STRONG_COUPLING = 0.1
# Beyond a shape's reach its spectrum stays below this share of its centre.
_SPILL = 0.03
_SLOW_PULSE = 0.25


@dataclass(frozen=True)
class Grid:
    """A console's timing and room. Times other than `tick` are in ticks.

    Attributes:
        shortest: The shortest pulse or delay.
        shape_step: The points of a shape last a multiple of this.
        gap: The time between two pulses.
        shapes: The most different shapes in a shot.
        bursts: The most pulses that a program can write out.
        retunes: Whether a channel with one spin can be moved onto it, and play hard pulses.
        loops: Whether programs have loops.
    """

    tick: Fraction
    shortest: int
    shape_step: int
    gap: int
    shapes: int
    bursts: int
    retunes: bool
    loops: bool


@dataclass(frozen=True, eq=False)
class Transmitter:
    """One channel, set up for its spins. Lengths are in ticks.

    Attributes:
        number: Its place in the profile's `channels`.
        base: The frequency of 0 ppm, in Hz.
        centre: The transmitter's Hz above `base`.
        offsets: Each spin's Hz above the transmitter.
        p90: The profile's 90° pulse, rounded up to the grid.
        grain: Hard pulses last a multiple of this, and so do the points of a shape.
        envelope: The shape of its pulses, or None for hard ones.
        length: The length of a shaped pulse of up to 180°.
    """

    number: int
    species: str
    base: float
    centre: float
    offsets: Mapping[str, float]
    p90: int
    grain: int
    envelope: NDArray[np.complex128] | None = None
    length: int = 0

    @property
    def is_shared(self) -> bool:
        return len(self.offsets) > 1

    def ticks(self, angle: float) -> int:
        """The length of a rotation by `angle` degrees."""
        if self.envelope is not None:
            return self.length * math.ceil(angle / 180)
        return self.grain * max(1, round(angle / 90 * self.p90 / self.grain))


def ticks_up(seconds: float, tick: Fraction, multiple: int = 1) -> int:
    """The fewest ticks that last `seconds` and are a multiple of `multiple`."""
    return multiple * math.ceil(exact(seconds) / tick / multiple)


def scale_of(channel: NmrChannel, system: SpinSystem) -> tuple[float, float]:
    """The frequency of 0 ppm, and the Hz above it from which the system's offsets count."""
    carrier = system.carriers.get(channel.species)
    if carrier is None:
        return channel.frequency, 0.0
    return carrier.base, carrier.base * carrier.ppm / 1e6


def transmitters(profile: NmrProfile, system: SpinSystem, grid: Grid) -> tuple[Transmitter, ...]:
    """One for each channel that has spins."""
    wired = wired_qubits(profile.channels, system)
    return tuple(
        _transmitter(number, channel, qubits, system, grid)
        for number, (channel, qubits) in enumerate(zip(profile.channels, wired, strict=True))
        if qubits
    )


def _transmitter(
    number: int, channel: NmrChannel, qubits: tuple[Qubit, ...], system: SpinSystem, grid: Grid
) -> Transmitter:
    base, centre = scale_of(channel, system)
    offsets = {qubit.name: qubit.offset for qubit in qubits}
    # Lengths are even, so that centred pulses start on the grid.
    grain = 2 * grid.shortest
    p90 = ticks_up(channel.p90, grid.tick, grain)
    if len(qubits) == 1 and grid.retunes:
        centre += qubits[0].offset
        return Transmitter(number, channel.species, base, centre, {qubits[0].name: 0}, p90, grain)
    if len(qubits) == 1:
        square = np.ones(1, np.complex128)
        return Transmitter(
            number, channel.species, base, centre, offsets, p90, grid.shape_step, square, 2 * p90
        )

    first, second, distance = _nearest(offsets)
    if not distance:
        raise InputError(
            f"{first} and {second} share the {channel.species} channel and have the same "
            "frequency, so no pulse can tell them apart; give each its own offset or shift",
            ("system", "qubits", second),
        )
    selective = channel.selective
    seconds = selective.length or _default_length(selective, distance, offsets, system)
    fastest = max(*map(abs, offsets.values()), max(offsets.values()) - min(offsets.values()))
    point = min(seconds / _FEWEST_POINTS, 1 / (_POINTS_PER_BEAT * fastest))
    step = grid.shape_step * max(1, int(point / grid.tick / grid.shape_step))
    if selective.length:
        # The user's length is kept, so its half must be whole points.
        half = ticks_up(seconds, grid.tick, 2 * grid.shape_step) // 2
        step = next(ticks for ticks in range(step, 0, -grid.shape_step) if half % ticks == 0)
    length = ticks_up(seconds, grid.tick, 2 * step)
    if step * grid.tick * max(map(abs, offsets.values())) > 1 / 4:
        farthest = max(offsets, key=lambda name: abs(offsets[name]))
        raise InputError(
            f"{format_quantity(offsets[farthest], 'Hz')} is too far from the carrier for shapes "
            f"whose points last {format_quantity(float(step * grid.tick), 's')}; stay within "
            f"{format_quantity(float(1 / (4 * step * grid.tick)), 'Hz')}",
            ("system", "qubits", farthest),
        )
    return Transmitter(
        number, channel.species, base, centre, offsets, p90, step, selective.points, length
    )


def _nearest(offsets: Mapping[str, float]) -> tuple[str, str, float]:
    names = sorted(offsets, key=offsets.__getitem__)
    first, second = min(pairwise(names), key=lambda pair: offsets[pair[1]] - offsets[pair[0]])
    return first, second, offsets[second] - offsets[first]


def reach(points: NDArray[np.complex128]) -> float:
    """Length times distance in Hz, beyond which a pulse of this shape hardly turns a spin.

    >>> round(reach(Selective().points), 1)
    2.6
    """
    padded = 16 * len(points)
    spectrum = np.abs(np.fft.fft(points, padded))
    cycles = np.abs(np.fft.fftfreq(padded, 1 / len(points)))
    # The steps at a shape's two ends give a faint tail without end, which is not counted.
    near = cycles < 30
    return float(cycles[near & (spectrum > _SPILL * spectrum[0])].max())


def _strongest(names: Mapping[str, float], system: SpinSystem) -> float:
    """The strongest coupling of any of these spins."""
    couplings = (
        abs(hertz)
        for term, hertz in system.terms.items()
        if len(term.qubits) == 2 and any(name in names for name in term.qubits)
    )
    return max(couplings, default=0.0)


def _default_length(
    selective: Selective, distance: float, offsets: Mapping[str, float], system: SpinSystem
) -> float:
    """Long enough to be selective; somewhat shorter where couplings would spoil the pulse."""
    selects = reach(selective.points) / distance
    seconds = selects
    for term, hertz in system.terms.items():
        if hertz and len(term.qubits) == 2 and offsets.keys() & set(term.qubits):
            # A short pulse tilts the neighbours, and then like spins' flip-flop term does harm.
            least = 0.8 if offsets.keys() >= set(term.qubits) else 0.5
            seconds = min(seconds, max(least * selects, 0.04 / abs(hertz)))
    return float(f"{min(max(seconds, _SHORTEST_DEFAULT), _LONGEST_DEFAULT):.2g}")


def doubts(channels: tuple[Transmitter, ...], system: SpinSystem, tick: Fraction) -> Iterator[str]:
    """Warnings of strong coupling, and of pulses that are too short or too long."""
    for channel in channels:
        if not channel.is_shared or channel.envelope is None:
            continue
        for term, hertz in system.terms.items():
            if term in system.scalar and all(name in channel.offsets for name in term.qubits):
                first, second = term.qubits
                distance = abs(channel.offsets[first] - channel.offsets[second])
                if abs(hertz) > _STRONG_COUPLING * distance:
                    yield (
                        f"strong coupling: {first} and {second} are "
                        f"{format_quantity(distance, 'Hz', 4)} apart, only "
                        f"{distance / abs(hertz):.1f} times their J. The schemes leave their "
                        f"flip-flop term alone, so expect errors of {abs(hertz) / distance:.0%} "
                        "for each pulse on them"
                    )
        first, second, distance = _nearest(channel.offsets)
        seconds, needed = float(channel.length * tick), reach(channel.envelope) / distance
        pulse = f"the selective {channel.species} pulse of {format_quantity(seconds, 's', 3)}"
        key = f"channels[{channel.number}].selective.length"
        if seconds < 0.45 * needed:
            yield (
                f"{pulse} is too short to tell {first} from {second}, which are "
                f"{format_quantity(distance, 'Hz', 4)} apart; set {key} to "
                f"{format_quantity(needed / 2, 's', 2)} at the least, and better to "
                f"{format_quantity(needed, 's', 2)}"
            )
        coupling = _strongest(channel.offsets, system)
        if coupling * seconds > _SLOW_PULSE:
            yield (
                f"{pulse} is long beside a coupling of {format_quantity(coupling, 'Hz', 4)}, "
                "which acts during it; tuned delays make up for only part of that"
            )
