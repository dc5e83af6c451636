"""Runs a parsed pulse program with an experiment's parameters, within the console's limits."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np

from labdriver.backends.bruker.emulator import language
from labdriver.backends.bruker.emulator.language import Pulse, PulseProgram, Refusal, Trains, Wait
from labdriver.backends.bruker.emulator.shapes import load_shape
from labdriver.backends.nmr.emulator import Loop, Rf, Scan, Span, picoseconds

_LOOP_COUNTERS = 32


@dataclass(frozen=True)
class Limits:
    """The console's timing in seconds, and the sizes of its arrays."""

    tick: float
    shortest_event: float
    shape_step: float
    switching_delay: float
    slots: int
    shape_points: int


@dataclass(frozen=True)
class Wiring:
    """The simulated hardware.

    Attributes:
        parameter_sets: The nuclei that each puts on f1, f2 and f3.
        rabi_at_one_watt: In Hz, by nucleus.
        phase_sense: 1 if a rising phase turns the way that a spin above the transmitter does.
    """

    version: str
    parameter_sets: Mapping[str, tuple[str, ...]]
    rabi_at_one_watt: Mapping[str, float]
    max_power: Mapping[str, float]
    limits: Limits
    phase_sense: int
    shape_phase_sense: int


class Sequencer:
    def __init__(
        self,
        program: PulseProgram,
        parameters: Mapping[str, str],
        read_shape: Callable[[str], str],
        wiring: Wiring,
    ) -> None:
        self._program, self._parameters, self._wiring = program, parameters, wiring
        self._shape = cache(lambda name: load_shape(read_shape(name), name))
        self._tick = picoseconds(wiring.limits.tick)
        self.cycle = math.lcm(*map(len, program.phases.values()))
        """The scans after which all phases recur."""

    def text(self, name: str) -> str:
        array, _, index = name.partition(" ")
        size = _LOOP_COUNTERS if array == "L" else self._wiring.limits.slots
        if index and int(index) >= size:
            raise Refusal(f"there is no {name}: the console has {size} of them")
        if name not in self._parameters:
            raise Refusal(f"{name} is not set")
        return self._parameters[name]

    def number(self, name: str) -> float:
        try:
            value = float(self.text(name))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e12:
            raise Refusal(f"{name} is {self.text(name)!r}, which is not a number")
        return value

    def count(self, name: str) -> int:
        value = self.number(name)
        if value < 1 or value % 1:
            raise Refusal(f"{name} is {value:g}, and must be a whole number from 1")
        return int(value)

    def receiver(self, scan: int) -> complex:
        """The factor with which a scan is added."""
        degrees = self._degrees(self._program.receiver, scan)
        if degrees % 90:
            raise Refusal("the receiver's phase must be a multiple of 90 degrees")
        return complex(np.exp(-1j * self._wiring.phase_sense * math.radians(degrees)))

    def scan(self, scan: int) -> Scan:
        """All from the end of d1 to the end of the dead time."""
        self._length(Wait(1))
        items: list[Span | Loop] = []
        for item in self._program.shot:
            if isinstance(item, language.Loop):
                count = item.count if item.slot is None else self.count(f"L {item.slot}")
                if not count:
                    raise Refusal("a loop must run at least once")
                items.append(Loop(count, tuple(self._span(part, scan) for part in item.body)))
            else:
                items.append(self._span(item, scan))
        self._check_switching(items)
        if not self.number("DE") > 0:
            raise Refusal("DE must be above 0")
        return (*items, Span(picoseconds(self.number("DE") * 1e-6)))

    def _length(self, item: Wait | Pulse) -> int:
        if isinstance(item, Pulse):
            name, unit = f"P {item.slot}", 10**6
        else:
            name, unit = f"D {item.slot}", 10**12
        if item.slot is None:
            assert isinstance(item, Wait)
            name, length = "a delay", item.seconds * 10**12
        else:
            length = Fraction(repr(self.number(name))) * unit
        if length % self._tick or length < picoseconds(self._wiring.limits.shortest_event):
            raise Refusal(f"{name} of {float(length / 10**6)} us is off the grid, or too short")
        return int(length)

    def _span(self, item: Wait | Trains, scan: int) -> Span:
        if isinstance(item, Wait):
            return Span(self._length(item))
        lengths = {f: sum(map(self._length, train)) for f, train in item.trains.items()}
        longest, fields = max(lengths.values()), []
        for f, train in item.trains.items():
            now = (longest - lengths[f]) // 2 if item.is_centred else 0
            if now % self._tick:
                raise Refusal(f"centring puts the pulse on f{f} off the grid")
            for part in train:
                if isinstance(part, Pulse):
                    fields.append(replace(self._field(part, f, scan), start=now))
                now += self._length(part)
        return Span(longest, tuple(fields))

    def _field(self, pulse: Pulse, f: int, scan: int) -> Rf:
        wiring, nucleus, length = self._wiring, self.text(f"NUC{f}"), self._length(pulse)
        if nucleus not in wiring.max_power:
            raise Refusal(f"f{f} has no nucleus")
        if f not in self._program.levels:
            raise Refusal(f"f{f} is pulsed before its power level is chosen")
        name = f"PLW {self._program.levels[f]}" if pulse.shape is None else f"SPW {pulse.shape}"
        power = self.number(name)
        if not 0 <= power <= wiring.max_power[nucleus]:
            raise Refusal(f"{name} is {power:g} W; the limit is {wiring.max_power[nucleus]:g} W")
        degrees = pulse.degrees if pulse.program is None else self._degrees(pulse.program, scan)
        rabi = wiring.rabi_at_one_watt[nucleus] * math.sqrt(power)
        field = np.array([cmath.rect(rabi, wiring.phase_sense * math.radians(degrees))])
        if pulse.shape is None:
            return Rf(nucleus, 0, length, field)

        if self.number(f"SPOFFS {pulse.shape}"):
            raise Refusal(f"SPOFFS {pulse.shape} is outside the subset, unless it is 0")
        amplitudes, phases = self._shape(self.text(f"SPNAM {pulse.shape}"))
        step, left = divmod(length, len(amplitudes))
        if left or step % self._tick or step < picoseconds(wiring.limits.shape_step):
            raise Refusal(f"the points of shape {pulse.shape} are off the grid, or too short")
        if len(amplitudes) > wiring.limits.shape_points:
            raise Refusal(f"shape {pulse.shape} has too many points")
        shape = amplitudes * np.exp(1j * wiring.shape_phase_sense * phases)
        return Rf(nucleus, 0, step, field * shape)

    def _degrees(self, program: int, scan: int) -> float:
        if program not in self._program.phases:
            raise Refusal(f"the phase program ph{program} is missing")
        steps = self._program.phases[program]
        return steps[scan % len(steps)]

    def _check_switching(self, items: list[Span | Loop]) -> None:
        now, ends = 0, dict[str, int]()
        least = picoseconds(self._wiring.limits.switching_delay)
        for item in items:
            for span in item.body * min(item.count, 2) if isinstance(item, Loop) else (item,):
                for rf in span.fields:
                    if now + rf.start - ends.get(rf.nucleus, -least) < least:
                        raise Refusal(f"two {rf.nucleus} pulses leave no time to switch")
                    ends[rf.nucleus] = now + rf.end
                now += span.length
