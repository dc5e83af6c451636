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
_FEW_SAMPLES = 64
# An array is compared with at most so many others that look like it at a glimpse.
_MOST_ALIKE = 8


def _rolled(numbers: Array, events: Sequence[Event]) -> list[Event]:
    """The events with these `numbers`, with a Loop for what repeats around the middle."""
    if len(numbers) < 2 * _FEWEST_CYCLES or len(set(numbers.tolist())) == len(numbers):
        return [events[number] for number in numbers.tolist()]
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
        self._glimpsed: dict[Hashable, list[Array]] = {}
        self._originals: dict[int, int] = {}
        self._copies: dict[int, bytearray] = {}
        self._places: dict[tuple[str, ...], Array] = {}
        self.replacements: list[Mapping[Term, float]] = []

    def read(self, timeline: Timeline) -> Schedule:
        ids = list(map(id, timeline))
        numbers: dict[Event, int] = {}
        by_id = {
            key: numbers.setdefault(self._recognised(event), len(numbers))
            for key, event in dict(zip(ids, timeline, strict=True)).items()
        }
        return joined(_rolled(np.fromiter(map(by_id.get, ids), int, len(ids)), list(numbers)))

    def _recognised(self, event: Delay | Kick | Drive | Repeat) -> Event:
        """One and the same event for all that are equal."""
        key: Hashable
        if isinstance(event, Delay):
            key = event.duration, id(event.terms)
        elif isinstance(event, Drive):
            key = event.step, *[(f.qubits, self._content(f.samples)) for f in event.fields]
        elif isinstance(event, Repeat):
            key = "repeat", event.count, *map(self._recognised, event.body)
        else:
            key = id(event)
        known = self._known.get(key)
        if known is None:
            known = self._known[key] = self._event(event)
        return known

    def _content(self, samples: Array) -> Hashable:
        """A few samples themselves; for more, the id of the first array that had them."""
        if len(samples) <= _FEW_SAMPLES:
            return samples.dtype, samples.tobytes()
        if id(samples) not in self._originals:
            glimpse = samples.dtype, len(samples), samples[:: len(samples) // 7].tobytes()
            alike = self._glimpsed.setdefault(glimpse, [])
            first = next((other for other in alike if self._equal(other, samples)), samples)
            if first is samples and len(alike) < _MOST_ALIKE:
                alike.append(samples)
            self._originals[id(samples)] = id(first)
        return self._originals[id(samples)]

    def _equal(self, first: Array, samples: Array) -> bool:
        # A bytearray compares with a buffer at the speed of memory, several times NumPy's.
        if id(first) not in self._copies:
            self._copies[id(first)] = bytearray(first.data)
        return self._copies[id(first)] == np.ascontiguousarray(samples).data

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
        samples = [np.asarray(field.samples, complex) for field in drive.fields]
        lengths = set(map(len, samples))
        if len(lengths) != 1:
            raise InputError(
                f"a Drive needs fields of one length, and has lengths {sorted(lengths)}"
            )
        if not 0 <= drive.step < math.inf:
            raise InputError(f"a Drive's samples cannot last {drive.step} s; use 0 or more")
        targets = []
        for field, values in zip(drive.fields, samples, strict=True):
            if not cmath.isfinite(values.dot(values)):
                raise InputError("a Drive's samples must be finite numbers")
            if field.qubits not in self._places:
                self._places[field.qubits] = self._positions(field.qubits)
            targets.append(self._places[field.qubits])
        pulse = Pulse(drive.step, lengths.pop(), tuple(targets), tuple(samples))
        return pulse if pulse.length else Wait(0)
