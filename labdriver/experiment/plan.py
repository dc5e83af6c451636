"""From a protocol to the programs of each sweep point. Touches no instrument."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from labdriver.backends.base import Backend, Program
from labdriver.backends.registry import backend_class
from labdriver.config.protocol import Protocol, RotateStep, SchemeStep
from labdriver.errors import InputError, Key
from labdriver.inputs.units import format_quantity
from labdriver.pulses.schedule import shortest_interval
from labdriver.pulses.sequence import PREPARATIONS, Evolution, Readout, Rotate, Sequence
from labdriver.pulses.table import PulseTable
from labdriver.schemes.design import design, uses_shortest
from labdriver.schemes.scheme import Scheme
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.timeline import Rotation

Settings = Mapping[str, float]

UNITS = {
    "duration": "s",
    "cycles": "",
    "angle": "deg",
    "amplitude_error": "",
    "detuning": "Hz",
    "noise": "Hz",
}
"""Everything that can be swept."""

SAMPLE_SETTINGS = ("amplitude_error", "detuning", "noise")


@dataclass(frozen=True)
class Compiled:
    """One shot of one point, at each stage."""

    readout: Readout
    table: PulseTable
    program: Program


class Plan:
    """A protocol bound to its back end. Its InputErrors name file and line.

    Plans for one profile and system can share a `backend`, and then one session plays them all.
    """

    def __init__(self, protocol: Protocol, backend: Backend[Any, Any] | None = None) -> None:
        self.protocol = protocol
        self._schemes: dict[int, tuple[float, Scheme]] = {}
        with self.located():
            family = backend_class(protocol.profile.backend)
            self.backend = backend or family(protocol.profile, protocol.system)

    @contextmanager
    def located(self, *under: str | int) -> Iterator[None]:
        """Add file and line to the InputErrors raised inside, whose keys are below `under`."""
        try:
            yield
        except InputError as error:
            raise self.protocol.locate(_below(under, error)) from None

    def __len__(self) -> int:
        return math.prod(len(values) for values in self.protocol.sweep.values())

    @cached_property
    def readouts(self) -> tuple[Readout, ...]:
        with self.located():
            return self.backend.readouts(self.protocol.measure)

    def settings(self, index: int) -> Settings:
        """The duration and the swept values of a point, counted from 0."""
        swept: dict[str, float] = {}
        for key, values in reversed(list(self.protocol.sweep.items())):
            index, place = divmod(index, len(values))
            swept = {key: values[place], **swept}
        duration = self.protocol.duration
        if duration is None:
            steps = (step for step in self.protocol.steps if isinstance(step, SchemeStep))
            duration = math.fsum(step.duration or 0 for step in steps)
        return {"duration": duration, **swept}

    def imperfections(self, settings: Settings) -> Imperfections:
        swept: dict[str, Any] = {key: settings[key] for key in SAMPLE_SETTINGS if key in settings}
        return replace(self.protocol.sample, **swept)

    def sequence(self, settings: Settings) -> Sequence:
        prepare = {
            qubit: rotation
            for qubit, state in self.protocol.prepare.items()
            if (rotation := PREPARATIONS[state])
        }
        steps = tuple(
            _rotate(step, settings)
            if isinstance(step, RotateStep)
            else self._evolution(number, step, settings)
            for number, step in enumerate(self.protocol.steps)
        )
        return Sequence(prepare, steps, self.protocol.style)

    def table(self, sequence: Sequence, readout: Readout) -> PulseTable:
        with self.located():
            return self.backend.schedule(sequence, readout)

    def compile(self, sequence: Sequence, readout: Readout) -> Compiled:
        table = self.table(sequence, readout)
        with self.located():
            program = self.backend.compile(table, readout, self.protocol.shots)
        return Compiled(readout, table, program)

    def _evolution(self, number: int, step: SchemeStep, settings: Settings) -> Evolution:
        duration = settings["duration"] if step.duration is None else step.duration
        cycles = int(settings.get("cycles", step.cycles))
        shortest = 0.0
        if uses_shortest(step.request) and duration:
            seconds = shortest_interval(self.protocol.system.names, step.style, self.backend.rules)
            shortest = seconds * cycles / duration
        if number not in self._schemes or self._schemes[number][0] != shortest:
            with self.located("steps", number):
                scheme = design(step.request, self.protocol.system, shortest=shortest)
            self._schemes[number] = shortest, self.backend.adapt(scheme)
        return Evolution(self._schemes[number][1], duration, cycles, step.style)


def describe(settings: Settings) -> str:
    """
    >>> describe({"duration": 0.005, "cycles": 4})
    'duration 5 ms, cycles 4'
    """
    return ", ".join(f"{key} {shown(key, value)}" for key, value in settings.items())


def shown(key: str, value: float) -> str:
    unit = UNITS[key]
    return format_quantity(value, unit) if unit in ("s", "Hz") else f"{value:g} {unit}".strip()


def _rotate(step: RotateStep, settings: Settings) -> Rotate:
    rotation = Rotation(settings["angle"] if step.angle is None else step.angle, step.phase)
    return Rotate(dict.fromkeys(step.qubits, rotation), step.style)


def _below(prefix: Key, error: InputError) -> InputError:
    return InputError(
        problem if problem.file else replace(problem, key=(*prefix, *problem.key))
        for problem in error.problems
    )
