"""Cuts a schedule down to what some qubits feel, in pulses of a convenient size."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from labdriver.spins.network import Group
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
    seconds,
)

# A pulse is cut into pieces of at most so many samples, and turns of its fastest qubit.
_MOST_SAMPLES = 8192
_MOST_TURNS = 256
# Fewer zeros than this inside a pulse are quicker played than taken out.
_SHORTEST_GAP = 512
# Pulses of fewer samples than this are joined to their neighbours.
_FRAGMENT = 64


def _converted(schedule: Schedule, convert: Callable[[Event], Event]) -> Schedule:
    """With `convert` applied once to each distinct event, inside loops too."""
    known: dict[Event, Event] = {}

    def each(events: Schedule) -> Schedule:
        for event in events:
            if isinstance(event, Loop) and event not in known:
                known[event] = Loop(event.count, each(event.body))
            elif event not in known:
                known[event] = convert(event)
        return joined(known[event] for event in events)

    return each(schedule)


def restrict(schedule: Schedule, qubits: Array, size: int) -> Schedule:
    """What `qubits` of a system of `size` feel, numbered among themselves. Zeros become waits."""
    local = np.full(size, -1)
    local[qubits] = np.arange(len(qubits))

    def convert(event: Event) -> Event:
        if isinstance(event, Turn):
            own = local[event.qubits] >= 0
            if not own.any():
                return Wait(0)
            return Turn(local[event.qubits[own]], event.angles[own], event.phases[own])
        if isinstance(event, Pulse):
            whole = len(qubits) == size and all(map(len, event.targets))
            if whole and all(np.count_nonzero(field) == len(field) for field in event.samples):
                return event
            targets = [local[felt][local[felt] >= 0] for felt in event.targets]
            kept = [k for k, felt in enumerate(targets) if len(felt) and event.samples[k].any()]
            if not kept:
                return Wait(event.length)
            fields = tuple(targets[k] for k in kept), tuple(event.samples[k] for k in kept)
            return Loop(1, tuple(_without_zeros(Pulse(event.step, event.count, *fields))))
        return event

    # Where nothing is left out, fragments are joined first: that is quicker than a look at each.
    return _converted(_without_fragments(schedule) if len(qubits) == size else schedule, convert)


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
    """With fragments of pulses joined, and long pulses cut up so that memory is bounded.

    A wait that is constant in no frame becomes a pulse without fields.
    """

    def convert(event: Event) -> Event:
        if isinstance(event, Wait) and not (event.hamiltonian or group.has_static_frame):
            event = Pulse(seconds(event.length), 1, (), ())
        return Loop(1, tuple(_pieces(event, group))) if isinstance(event, Pulse) else event

    return _converted(_without_fragments(schedule), convert)


def _without_fragments(schedule: Schedule) -> Schedule:
    """Shapes with unequal steps on two channels arrive as hundreds of tiny pulses."""
    result: list[Event] = []
    for _, run in itertools.groupby(schedule, type):
        events = list(run)
        if pulses := [event for event in events if isinstance(event, Pulse)]:
            result += _on_one_grid(pulses)
        else:
            result += [
                Loop(event.count, _without_fragments(event.body))
                if isinstance(event, Loop)
                else event
                for event in events
            ]
    return tuple(result)


def _on_one_grid(pulses: list[Pulse]) -> list[Pulse]:
    """Consecutive pulses as one, where their steps have a divisor that is not too fine."""
    if len(pulses) < 3 or min(pulse.count for pulse in pulses) >= _FRAGMENT:
        return pulses
    steps = {pulse.step for pulse in pulses}
    ratios = {step: Fraction(step / min(steps)).limit_denominator(64) for step in steps}
    parts = math.lcm(*(ratio.denominator for ratio in ratios.values()))
    grid, repeats = min(steps) / parts, {step: int(ratios[step] * parts) for step in steps}
    count = sum(pulse.count * repeats[pulse.step] for pulse in pulses)
    if count > _MOST_SAMPLES or any(abs(grid * repeats[step] / step - 1) > 1e-14 for step in steps):
        return _on_one_grid(pulses[: len(pulses) // 2]) + _on_one_grid(pulses[len(pulses) // 2 :])

    fields: defaultdict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros(count, complex))
    start = 0
    for pulse in pulses:
        stop = start + pulse.count * repeats[pulse.step]
        for targets, samples in zip(pulse.targets, pulse.samples, strict=True):
            fields[tuple(targets.tolist())][start:stop] += samples.repeat(repeats[pulse.step])
        start = stop
    return [
        Pulse(grid, count, tuple(np.array(felt, int) for felt in fields), tuple(fields.values()))
    ]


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
    if pieces == 1:
        yield pulse
        return
    size = math.ceil(pulse.count / pieces)
    for start in range(0, pulse.count, size):
        yield pulse.cut(start, start + size)
