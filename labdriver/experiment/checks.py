"""Everything that can be known about a run before anything is sent."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from labdriver.backends.awg.backend import AwgBackend
from labdriver.config.protocol import SchemeStep
from labdriver.errors import InputError, Key, Problem
from labdriver.experiment.doubts import doubts
from labdriver.experiment.heartbeat import heartbeat
from labdriver.experiment.plan import SAMPLE_SETTINGS, Plan, Settings, describe
from labdriver.inputs.units import format_quantity
from labdriver.pulses.sequence import Evolution, Sequence
from labdriver.pulses.table import PulseTable
from labdriver.schemes.accuracy import estimate_error
from labdriver.schemes.scheme import Scheme

TOLERATED_INFIDELITY = 1e-3
"""Beyond this estimate a scheme's first-order proof no longer says what will be measured."""

_TOLERATED_DEGREES_IN_PULSES = 60
# Where pulses fill much of the time, little of that turn cancels.
_CROWDED_SHARE, _TOLERATED_DEGREES_IN_CROWDS = 1 / 5, 5
_TOLERATED_OVER_BOUND = 3
_MOST_NOTES = 8
_MOST_FAILURES = 50


@dataclass(frozen=True)
class Checked:
    """A protocol that compiles at every sweep point, within all of the profile's limits.

    Attributes:
        readouts: The shots in different bases that each point takes.
        schemes: Those of the first point, one for each step that is not a rotation.
    """

    points: int
    readouts: int
    schemes: tuple[Scheme, ...]
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return {
            "points": self.points,
            "readouts": self.readouts,
            "schemes": [scheme.to_json() for scheme in self.schemes],
            "warnings": list(self.warnings),
        }


def check_plan(plan: Plan) -> Checked:
    """Compile every point. Raises one InputError with each distinct problem."""
    findings = _Findings(_fields_in_pulses(plan))
    # Points that differ only in the sample's errors play the same programs.
    axes = {
        key: sorted(set(values))
        for key, values in plan.protocol.sweep.items()
        if key not in SAMPLE_SETTINGS
    }
    distinct, done = math.prod(map(len, axes.values())), 0
    fixed = {"duration": plan.settings(0)["duration"]}
    readouts = plan.readouts
    with heartbeat(lambda: f"checking point {done + 1:,} of {distinct:,}"):
        for values in itertools.product(*axes.values()):
            settings = fixed | dict(zip(axes, values, strict=True))
            try:
                findings.examine(plan, settings)
            except InputError as error:
                findings.fail(error, settings if distinct > 1 else None)
                if findings.failures >= _MOST_FAILURES:
                    break
            done += 1
    if findings.failures:
        raise InputError(findings.problems())
    first = plan.sequence(plan.settings(0))
    schemes = tuple(step.scheme for step in first.steps if isinstance(step, Evolution))
    warnings = (*plan.backend.warnings, *doubts(plan.protocol, first), *findings.warnings())
    return Checked(len(plan), len(readouts), schemes, warnings)


def _fields_in_pulses(plan: Plan) -> dict[str, float]:
    """The root-mean-square field, in Hz, that each qubit's terms give it while it is pulsed.

    Empty where that is allowed for: by Eulerian schemes, and by the spectrometers' back ends.
    """
    fields: dict[str, float] = {}
    steps = (step for step in plan.protocol.steps if isinstance(step, SchemeStep))
    if isinstance(plan.backend, AwgBackend) and not any(step.request.eulerian for step in steps):
        for term, hertz in plan.protocol.system.terms.items():
            for qubit in term.qubits:
                fields[qubit] = math.hypot(fields.get(qubit, 0), hertz / len(term.qubits))
    return fields


class _Findings:
    """Keeps the first problem at each key and the worst of each warning, whatever the sweep."""

    def __init__(self, fields: dict[str, float]) -> None:
        self._fields = fields
        self._turned_in_pulses = 0.0, ""
        self.rounding = 0.0
        self.failures = 0
        self._problems: dict[Key, tuple[list[Problem], Settings | None, int]] = {}
        self._notes: dict[str, None] = {}
        self._more_notes = False
        self._inaccurate: dict[int, tuple[float, str]] = {}
        self._slow: dict[int, tuple[float, str]] = {}

    def examine(self, plan: Plan, settings: Settings) -> None:
        sequence = plan.sequence(settings)
        self.estimate(plan, sequence, settings)
        for readout in plan.readouts:
            compiled = plan.compile(sequence, readout)
            self.rounding = max(self.rounding, compiled.table.rounding)
            self.note(compiled.program.notes)
            if self._fields:
                self._estimate_turn(compiled.table, settings)

    def _estimate_turn(self, table: PulseTable, settings: Settings) -> None:
        ticks: Counter[str] = Counter()
        for block in table.blocks:
            for pulse in block.pulses:
                if pulse.role == "scheme":
                    ticks[pulse.qubit] += block.count * pulse.length
        for qubit, pulsed in ticks.items():
            degrees = 360 * self._fields.get(qubit, 0) * table.seconds(pulsed)
            is_crowded = pulsed > _CROWDED_SHARE * table.duration
            tolerated = _TOLERATED_DEGREES_IN_CROWDS if is_crowded else _TOLERATED_DEGREES_IN_PULSES
            if degrees > max(self._turned_in_pulses[0], tolerated):
                self._turned_in_pulses = (
                    degrees,
                    f"the proof takes pulses as instantaneous, but {qubit} is pulsed for "
                    f"{format_quantity(table.seconds(pulsed), 's')} at {describe(settings)}, in "
                    f"which its terms could turn it by {degrees:.0f}°; use fewer or shorter "
                    "pulses, or see what `labdriver compare` finds",
                )

    def fail(self, error: InputError, settings: Settings | None) -> None:
        self.failures += 1
        for key in dict.fromkeys(problem.key for problem in error.problems):
            alike = [problem for problem in error.problems if problem.key == key]
            first, where, count = self._problems.get(key, (alike, settings, 0))
            self._problems[key] = first, where, count + 1

    def problems(self) -> Iterator[Problem]:
        for problems, settings, count in self._problems.values():
            at_least = "at least " if self.failures >= _MOST_FAILURES else ""
            others = f" and {at_least}{count - 1} more" if count > 1 else ""
            where = f" (at the point with {describe(settings)}{others})" if settings else ""
            yield from (replace(problem, message=problem.message + where) for problem in problems)

    def note(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note in self._notes or len(self._notes) < _MOST_NOTES:
                self._notes[note] = None
            else:
                self._more_notes = True

    def estimate(self, plan: Plan, sequence: Sequence, settings: Settings) -> None:
        for number, step in enumerate(sequence.steps):
            if not isinstance(step, Evolution) or not step.duration:
                continue
            self._watch_overhead(number, step.scheme, settings)
            error = estimate_error(step.scheme, plan.protocol.system, step.duration, step.cycles)
            worst, _ = self._inaccurate.get(number, (TOLERATED_INFIDELITY, ""))
            if error.infidelity >= worst:
                self._inaccurate[number] = (
                    error.infidelity,
                    f"steps[{number}]: terms that do not commute leave an estimated infidelity of "
                    f"{error.infidelity:.2g} at {describe(settings)}; "
                    f"use cycles: {error.cycles_for(TOLERATED_INFIDELITY)} to bring it under "
                    f"{TOLERATED_INFIDELITY:g}",
                )

    def _watch_overhead(self, number: int, scheme: Scheme, settings: Settings) -> None:
        ratio = scheme.overhead / scheme.lower_bound if scheme.lower_bound else 0.0
        if ratio > self._slow.get(number, (_TOLERATED_OVER_BOUND, ""))[0]:
            self._slow[number] = (
                ratio,
                f"steps[{number}]: the scheme takes {ratio:.3g} times its lower bound at "
                f"{describe(settings)}; where the pulses are what lengthens it, fewer cycles or "
                "shorter pulses save time",
            )

    def warnings(self) -> Iterator[str]:
        yield from (message for _, message in (*self._inaccurate.values(), *self._slow.values()))
        if self._turned_in_pulses[0]:
            yield self._turned_in_pulses[1]
        if self.rounding:
            moved = format_quantity(float(f"{self.rounding:.3g}"), "s")
            yield f"rounding to the instrument's grid moves pulses by up to {moved}"
        yield from self._notes
        if self._more_notes:
            yield "further points are padded or rounded in the same way"
