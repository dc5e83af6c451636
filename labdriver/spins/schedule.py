"""A timeline in the simulator's own form, with exact times.

Times are whole numbers of 2^-100 s, which hold any float exactly, so the phase of a rotating frame
loses nothing however many events came before.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labdriver.spins.operators import Array

_BITS = 100
# A frequency times a time counts turns in units of 2^-200.
_TWO_TURNS = (2 << 2 * _BITS) - 1
_RADIANS = math.ldexp(math.tau, -2 * _BITS)


def exact(value: float) -> int:
    return int(math.ldexp(value, _BITS))


def seconds(time: int) -> float:
    return time / (1 << _BITS)


def frame_angles(frequencies: Iterable[int], time: int) -> Array:
    """2π·frequency·time for `exact` frequencies and time, modulo the 4π that a spin needs.

    >>> frame_angles([exact(1e7 + 0.25)], exact(1e6 + 1)) / np.pi
    array([0.5])
    """
    return np.array([(frequency * time & _TWO_TURNS) * _RADIANS for frequency in frequencies])


def wrapped(angles: Array) -> Array:
    """The same angles, from -π to π."""
    return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)


@dataclass(frozen=True, eq=False)
class Wait:
    """Evolution under one of `Group.hamiltonians`."""

    length: int
    hamiltonian: int = 0


@dataclass(frozen=True, eq=False)
class Turn:
    """Instantaneous rotations, in degrees; a phase of NaN stands for the z axis."""

    qubits: Array
    angles: Array
    phases: Array
    length = 0

    def spinors(self, gain: float) -> Array:
        """The 2×2 unitary of each rotation."""
        about_z = np.isnan(self.phases)
        half = np.radians(self.angles) / 2 * np.where(about_z, 1, gain)
        a = np.cos(half) - 1j * np.sin(half) * about_z
        b = np.where(about_z, 0, -1j * np.sin(half) * np.exp(1j * np.radians(self.phases)))
        return spinors(a, b)


def spinors(a: Array, b: Array) -> Array:
    """The unitaries [[a, -b*], [b, a*]]."""
    return np.stack([a, -b.conj(), b, a.conj()], axis=-1).reshape(-1, 2, 2)


@dataclass(frozen=True, eq=False)
class Pulse:
    """`count` samples of each field, and the qubits that feel each."""

    step: float
    count: int
    targets: tuple[Array, ...]
    samples: tuple[Array, ...]

    @property
    def length(self) -> int:
        return exact(self.step) * self.count

    def cut(self, start: int, stop: int) -> Pulse:
        samples = tuple(field[start:stop] for field in self.samples)
        return Pulse(self.step, min(stop, self.count) - start, self.targets, samples)


@dataclass(frozen=True, eq=False)
class Loop:
    count: int
    body: Schedule

    @cached_property
    def period(self) -> int:
        return sum(event.length for event in self.body)

    @property
    def length(self) -> int:
        return self.count * self.period


Event = Wait | Turn | Pulse | Loop
Schedule = tuple[Event, ...]


def leaves(schedule: Schedule, times: int = 1) -> Iterator[tuple[Wait | Turn | Pulse, int]]:
    """Each event that is no loop, and how often it plays."""
    for event in schedule:
        if isinstance(event, Loop):
            yield from leaves(event.body, times * event.count)
        else:
            yield event, times


def joined(events: Iterable[Event]) -> Schedule:
    """Without empty events and needless loops, and with neighbouring waits made one."""
    result: list[Event] = []
    for event in events:
        parts: Schedule = (event,)
        if isinstance(event, Loop):
            if event.count < 2 or not event.body:
                parts = event.body if event.count else ()
            elif len(event.body) == 1 and isinstance(event.body[0], Wait):
                parts = (Wait(event.length, event.body[0].hamiltonian),)
        for part in parts:
            last = result[-1] if result else None
            if not isinstance(part, Wait):
                result.append(part)
            elif isinstance(last, Wait) and last.hamiltonian == part.hamiltonian:
                result[-1] = Wait(last.length + part.length, part.hamiltonian)
            elif part.length:
                result.append(part)
    return tuple(result)
