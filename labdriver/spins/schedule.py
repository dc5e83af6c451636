"""A timeline in the simulator's own form: checked, with exact times, and cut down to one group.

Times are whole numbers of 2^-100 s, which hold any float exactly, so the phase of a rotating frame
loses nothing however many events came before.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labdriver.errors import InputError
from labdriver.spins.network import Group, position
from labdriver.spins.operators import Array
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Drive, Kick, Repeat, Timeline

_BITS = 100
_TURN = 1 << 2 * _BITS
# A pulse is cut into pieces of at most so many samples, and turns of its fastest qubit.
_MOST_SAMPLES = 8192
_MOST_TURNS = 256
# Fewer zeros than this inside a pulse are quicker played than taken out.
_SHORTEST_GAP = 512


def exact(value: float) -> int:
    return int(math.ldexp(value, _BITS))


def seconds(time: int) -> float:
    return time / (1 << _BITS)


def frame_angles(frequencies: Iterable[int], time: int) -> Array:
    """2π·frequency·time for `exact` frequencies and time, modulo the 4π that a spin needs.

    >>> frame_angles([exact(1e7 + 0.25)], exact(1e6 + 1)) / np.pi
    array([0.5])
    """
    turns = [frequency * time % (2 * _TURN) / _TURN for frequency in frequencies]
    return 2 * np.pi * np.array(turns)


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

    @cached_property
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


def _joined(events: Iterable[Event]) -> Schedule:
    """Without empty events and needless loops, and with neighbouring waits made one."""
    joined: list[Event] = []
    for event in events:
        parts: Schedule = (event,)
        if isinstance(event, Loop):
            if event.count < 2 or not event.body:
                parts = event.body if event.count else ()
            elif len(event.body) == 1 and isinstance(event.body[0], Wait):
                parts = (Wait(event.length, event.body[0].hamiltonian),)
        for part in parts:
            last = joined[-1] if joined else None
            if not isinstance(part, Wait):
                joined.append(part)
            elif isinstance(last, Wait) and last.hamiltonian == part.hamiltonian:
                joined[-1] = Wait(last.length + part.length, part.hamiltonian)
            elif part.length:
                joined.append(part)
    return tuple(joined)


class Reader:
    """Turns timelines into schedules, and collects the `replacements` that their waits name."""

    def __init__(self, system: SpinSystem) -> None:
        self._system = system
        self._known: dict[int, Event] = {}
        self.replacements: list[Mapping[Term, float]] = []

    def read(self, timeline: Timeline) -> Schedule:
        for event in timeline:
            if id(event) not in self._known:
                self._known[id(event)] = self._event(event)
        return _joined(self._known[id(event)] for event in timeline)

    def _event(self, event: Delay | Kick | Drive | Repeat) -> Event:
        if isinstance(event, Repeat):
            if event.count < 0:
                raise InputError(f"a Repeat cannot play {event.count} times; use 0 or more")
            return Loop(int(event.count), self.read(event.body))
        if isinstance(event, Kick):
            return self._turn(event)
        if isinstance(event, Drive):
            return self._pulse(event)
        if not 0 <= event.duration < math.inf:
            raise InputError(f"a Delay cannot last {event.duration} s; use 0 or more")
        if event.terms is None:
            return Wait(exact(event.duration))
        if event.terms not in self.replacements:
            self.replacements.append(event.terms)
        return Wait(exact(event.duration), 1 + self.replacements.index(event.terms))

    def _positions(self, names: Iterable[str]) -> Array:
        return np.array([position(self._system, name) for name in names], int)

    def _turn(self, kick: Kick) -> Event:
        rotations = kick.rotations.values()
        angles = np.array([rotation.angle for rotation in rotations], float)
        phases = np.array([rotation.phase for rotation in rotations], float)
        if not np.isfinite(angles).all():
            raise InputError("a Kick's angles must be finite numbers")
        return Turn(self._positions(kick.rotations), angles, phases) if len(angles) else Wait(0)

    def _pulse(self, drive: Drive) -> Event:
        samples = tuple(np.asarray(field.samples, complex) for field in drive.fields)
        lengths = sorted({len(field) for field in samples})
        if len(lengths) != 1:
            raise InputError(f"a Drive needs fields of one length, and has lengths {lengths}")
        if not 0 <= drive.step < math.inf:
            raise InputError(f"a Drive's samples cannot last {drive.step} s; use 0 or more")
        if not all(np.isfinite(field.sum()) for field in samples):
            raise InputError("a Drive's samples must be finite numbers")
        targets = tuple(self._positions(field.qubits) for field in drive.fields)
        pulse = Pulse(drive.step, lengths[0], targets, samples)
        return pulse if pulse.length else Wait(0)


def restrict(schedule: Schedule, qubits: Array, size: int) -> Schedule:
    """What `qubits` of a system of `size` feel, numbered among themselves. Zeros become waits."""
    local = np.full(size, -1)
    local[qubits] = np.arange(len(qubits))
    known: dict[Event, Event] = {}

    def convert(event: Event) -> Event:
        if isinstance(event, Loop):
            return Loop(event.count, each(event.body))
        if isinstance(event, Turn):
            own = local[event.qubits] >= 0
            if not own.any():
                return Wait(0)
            return Turn(local[event.qubits[own]], event.angles[own], event.phases[own])
        if isinstance(event, Pulse):
            targets = [local[felt][local[felt] >= 0] for felt in event.targets]
            kept = [k for k, felt in enumerate(targets) if len(felt) and event.samples[k].any()]
            if not kept:
                return Wait(event.length)
            fields = tuple(targets[k] for k in kept), tuple(event.samples[k] for k in kept)
            return Loop(1, tuple(_without_zeros(Pulse(event.step, event.count, *fields))))
        return event

    def each(events: Schedule) -> Schedule:
        for event in events:
            if event not in known:
                known[event] = convert(event)
        return _joined(known[event] for event in events)

    return each(schedule)


def _without_zeros(pulse: Pulse) -> Iterator[Event]:
    active = np.flatnonzero(np.any([field != 0 for field in pulse.samples], axis=0))
    gaps = np.flatnonzero(np.diff(active) > _SHORTEST_GAP)
    done, step = 0, exact(pulse.step)
    for first, last in zip(
        active[[0, *gaps + 1]].tolist(), active[[*gaps, -1]].tolist(), strict=True
    ):
        yield Wait((first - done) * step)
        done = last + 1
        yield pulse.cut(first, done)
    yield Wait((pulse.count - done) * step)


def bounded(schedule: Schedule, group: Group) -> Schedule:
    """With long pulses cut up, so that memory is bounded.

    A wait that is constant in no frame becomes a pulse without fields.
    """
    known: dict[Event, Event] = {}

    def convert(event: Event) -> Event:
        if isinstance(event, Loop):
            return Loop(event.count, each(event.body))
        if isinstance(event, Wait) and not (event.hamiltonian or group.has_static_frame):
            event = Pulse(seconds(event.length), 1, (), ())
        return Loop(1, tuple(_pieces(event, group))) if isinstance(event, Pulse) else event

    def each(events: Schedule) -> Schedule:
        for event in events:
            if event not in known:
                known[event] = convert(event)
        return _joined(known[event] for event in events)

    return each(schedule)


def _pieces(pulse: Pulse, group: Group) -> Iterator[Event]:
    peak = sum(float(np.abs(field).max()) for field in pulse.samples)
    turns = (group.fastest + peak) * pulse.step
    if turns > _MOST_TURNS:
        parts = 1 << math.ceil(math.log2(turns / _MOST_TURNS))
        for k in range(pulse.count):
            part = Pulse(pulse.step / parts, 1, pulse.targets, pulse.cut(k, k + 1).samples)
            yield Loop(parts, (part,))
        return
    pieces = math.ceil(pulse.count * max(1 / _MOST_SAMPLES, turns / _MOST_TURNS))
    size = math.ceil(pulse.count / pieces)
    for start in range(0, pulse.count, size):
        yield pulse.cut(start, start + size)
