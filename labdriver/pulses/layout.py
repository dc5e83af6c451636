"""Where the pulses at one boundary lie, beside and after one another."""

from __future__ import annotations

from operator import attrgetter
from typing import NamedTuple

from labdriver.pulses.boundaries import Layer
from labdriver.pulses.rules import PulseRules
from labdriver.pulses.table import Pulse, Role
from labdriver.spins.timeline import Rotation

Group = tuple[Layer, ...]
"""Layers that follow one another."""

# Preparation pulses end together, a scheme's share their centre, and readout pulses start together.
_ALIGNMENT: dict[Role, float] = {"prepare": 1, "scheme": 0.5, "readout": 0}


class _Train(NamedTuple):
    """One qubit's pulses in a layer, from tick 0 on, as (start, length, angle, phase)."""

    rotations: tuple[Rotation, ...]
    pulses: list[tuple[int, int, float, float | None]]
    span: int


class Layout:
    """A scheme's layers share their rotations, so each train is worked out only once."""

    def __init__(self, rules: PulseRules) -> None:
        self._rules = rules
        self._trains: dict[tuple[str, int], _Train] = {}

    def width(self, group: Group) -> int:
        """The ticks that layers take, one after another."""
        if self._rules.tick is None:
            return 0
        trains = ((self._train(*entry).span for entry in layer.items()) for layer in group)
        return self._span([max(spans, default=0) for spans in trains])

    def is_uneven(self, group: Group) -> bool:
        """Whether anything to be centred is an odd number of ticks long."""
        spans = (self._train(*entry).span for layer in group for entry in layer.items())
        return self._rules.tick is not None and any(n % 2 for n in (self.width(group), *spans))

    def in_turn(self, group: Group, start: int) -> tuple[Pulse, ...]:
        pulses: tuple[Pulse, ...] = ()
        gap = 0
        for layer in group:
            width = self.width((layer,))
            start += gap if width else 0
            pulses += self.place(layer, "scheme", start)
            start += width
            gap = self._rules.gap if width else gap
        return pulses

    def place(self, layer: Layer, role: Role, start: int) -> tuple[Pulse, ...]:
        width, alignment = self.width((layer,)), _ALIGNMENT[role]
        pulses = []
        for qubit, rotations in layer.items():
            _, train, span = self._train(qubit, rotations)
            first = start + int((width - span) * alignment)
            for offset, length, angle, phase in train:
                pulses.append(Pulse(qubit, role, first + offset, length, angle, phase))
        return tuple(sorted(pulses, key=attrgetter("start")))

    def _train(self, qubit: str, rotations: tuple[Rotation, ...]) -> _Train:
        # A train keeps its rotations alive, so their id is not used again.
        key = qubit, id(rotations)
        if key not in self._trains:
            pulses, time = [], 0
            for rotation in rotations:
                length = 0 if rotation.phase is None else self._rules.length(qubit, rotation.angle)
                pulses.append((time, length, rotation.angle, rotation.phase))
                time += length + self._rules.gap
            self._trains[key] = _Train(rotations, pulses, self._span([p[1] for p in pulses]))
        return self._trains[key]

    def _span(self, lengths: list[int]) -> int:
        return sum(lengths) + self._rules.gap * max(0, sum(map(bool, lengths)) - 1)
