"""Checks a timeline and turns it into a schedule, with written-out cycles rolled up again."""

from __future__ import annotations

import cmath
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from labdriver.errors import InputError
from labdriver.spins.network import position
from labdriver.spins.operators import Array
from labdriver.spins.schedule import (
    Event,
    Loop,
    Pulse,
    Schedule,
    Turn,
    Wait,
    exact,
    joined,
)
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Drive, Kick, Repeat, Timeline

_FEWEST_CYCLES = 4
_PERIODS_TRIED = 256


def _rolled(numbers: Array, events: Sequence[Event]) -> list[Event]:
    """The events with these `numbers`, with a Loop for what repeats around the middle."""
    if len(numbers) < 2 * _FEWEST_CYCLES or len(np.unique(numbers)) == len(numbers):
        return [events[number] for number in numbers]
    middle, found = len(numbers) // 2, (0, 0, 1)
    again = np.flatnonzero(numbers[middle + 1 :] == numbers[middle])[:_PERIODS_TRIED] + 1
    for period in again[again * _FEWEST_CYCLES <= len(numbers)].tolist():
        breaks = np.flatnonzero(numbers[period:] != numbers[:-period])
        start = int(breaks[breaks < middle].max(initial=-1)) + 1
        stop = int(breaks[breaks > middle].min(initial=len(numbers) - period)) + period
        count = (stop - start) // period
        if count >= _FEWEST_CYCLES and count * period > 2 * found[1] * found[2]:
            found = start, count, period
        if 2 * found[1] * found[2] >= len(numbers):
            break
    start, count, period = found
    if not count:
        if len(numbers) < 64:
            return [events[number] for number in numbers]
        return _rolled(numbers[:middle], events) + _rolled(numbers[middle:], events)
    loop = Loop(count, joined(_rolled(numbers[start : start + period], events)))
    rest = numbers[start + count * period :]
    return [*_rolled(numbers[:start], events), loop, *_rolled(rest, events)]


class Reader:
    """Turns timelines into schedules, and collects the `replacements` that their waits name."""

    def __init__(self, system: SpinSystem) -> None:
        self._system = system
        self._known: dict[Hashable, Event] = {}
        self._arrays: dict[tuple[int, bytes], Array] = {}
        self._places: dict[tuple[str, ...], Array] = {}
        self.replacements: list[Mapping[Term, float]] = []

    def read(self, timeline: Timeline) -> Schedule:
        keys = [self._identity(event) for event in timeline]
        by_key = dict(zip(keys, timeline, strict=True))
        for key, event in by_key.items():
            if key not in self._known:
                self._known[key] = self._event(event)
        numbers = {key: number for number, key in enumerate(by_key)}
        events = [self._known[key] for key in by_key]
        return joined(_rolled(np.array([numbers[key] for key in keys], int), events))

    def _identity(self, event: Delay | Kick | Drive | Repeat) -> Hashable:
        if isinstance(event, Delay):
            return event.duration, id(event.terms)
        if isinstance(event, Drive):
            return event.step, *[(f.qubits, self._original(f.samples)) for f in event.fields]
        if isinstance(event, Repeat):
            return "repeat", event.count, *map(self._identity, event.body)
        return id(event)

    def _original(self, samples: Array) -> int:
        """The id of the first array that had these samples, or else their own."""
        glimpse = len(samples), samples[:: len(samples) // 7 or 1].tobytes()
        first = self._arrays.setdefault(glimpse, samples)
        return id(first if first is samples or (first == samples).all() else samples)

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
        about_z = sum(rotation.phase is None for rotation in rotations)
        if not np.isfinite(angles).all() or np.isfinite(phases).sum() + about_z < len(phases):
            raise InputError("a Kick's angles and phases must be finite numbers")
        return Turn(self._positions(kick.rotations), angles, phases) if len(angles) else Wait(0)

    def _pulse(self, drive: Drive) -> Event:
        samples = tuple(np.asarray(field.samples, complex) for field in drive.fields)
        lengths = sorted({len(field) for field in samples})
        if len(lengths) != 1:
            raise InputError(f"a Drive needs fields of one length, and has lengths {lengths}")
        if not 0 <= drive.step < math.inf:
            raise InputError(f"a Drive's samples cannot last {drive.step} s; use 0 or more")
        if not all(cmath.isfinite(np.add.reduce(field)) for field in samples):
            raise InputError("a Drive's samples must be finite numbers")
        for field in drive.fields:
            if field.qubits not in self._places:
                self._places[field.qubits] = self._positions(field.qubits)
        targets = tuple(self._places[field.qubits] for field in drive.fields)
        pulse = Pulse(drive.step, lengths[0], targets, samples)
        return pulse if pulse.length else Wait(0)
