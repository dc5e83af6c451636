"""Put a sequence on an instrument's time grid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise

from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity
from labdriver.pulses.boundaries import FLIPS, Boundaries, rotation_layer, scheme_boundaries
from labdriver.pulses.layout import Group, Layout
from labdriver.pulses.loops import folds
from labdriver.pulses.rules import PulseRules, exact
from labdriver.pulses.sequence import Evolution, PulseStyle, Readout, Rotate, Sequence
from labdriver.pulses.table import Block, Pulse, PulseTable

MAX_PULSES = 2_000_000
"""The most pulses in one shot, with every repeat written out."""


def schedule(sequence: Sequence, readout: Readout, rules: PulseRules) -> PulseTable:
    """Centre the pulses on the boundaries of the intervals.

    Each boundary's exact time is rounded to the grid once, so errors do not add up. Where steps
    meet, the pulses that close one scheme, those of `rotate` steps and those that open the next
    follow one another, and that group is centred. Preparation comes just before the first group
    and readout just after the last. Cycles that fall on the grid alike become one repeated block.
    """
    return Scheduler(sequence, rules).table(readout)


def shortest_interval(qubits: tuple[str, ...], style: PulseStyle, rules: PulseRules) -> float:
    """Seconds that suffice between any two boundaries of any scheme."""
    if rules.tick is None:
        return 0.0
    layout = Layout(rules)
    flips = (dict.fromkeys(qubits, flip) for flip in FLIPS.values())
    widest = max(layout.width((rotation_layer(each, style, rules.real_z),)) for each in flips)
    return float((widest + rules.gap + 1) * rules.tick)


@dataclass(frozen=True)
class _Timed:
    """An evolution step with its place in the protocol and on the exact time line."""

    number: int
    step: Evolution
    layers: Boundaries
    start: Fraction
    before: Group

    @property
    def intervals(self) -> list[Fraction]:
        share = exact(self.step.duration) / self.step.cycles
        return [weight * share for weight in self.step.scheme.weights]


class Scheduler:
    """Lays out a sequence once, for the tables of any number of readouts."""

    def __init__(self, sequence: Sequence, rules: PulseRules) -> None:
        self.sequence = sequence
        self._layout = Layout(rules)
        self._rules = rules
        self._steps: list[_Timed] = []
        self._end = Fraction(0)
        group: Group = ()
        for number, step in enumerate(sequence.steps):
            if isinstance(step, Rotate):
                group += (rotation_layer(step.rotations, step.style, rules.real_z),)
            elif step.duration > 0:
                layers = scheme_boundaries(step.scheme, step.style, rules.real_z)
                before = (*group, layers.opening)
                self._steps.append(_Timed(number, step, layers, self._end, before))
                self._end += exact(step.duration) * sum(step.scheme.weights)
                group = (layers.closing,)
        self._last_group = group
        self._tick = rules.tick or self._finest_tick()
        self._rounding = self._drift = Fraction(0)
        self._duration = self._round(self._end)
        self._blocks = list(self._before_readout())

    def _finest_tick(self) -> Fraction:
        denominators = {time.denominator for timed in self._steps for time in timed.intervals}
        return Fraction(1, math.lcm(10**9, *denominators))

    def table(self, readout: Readout) -> PulseTable:
        rules, layout = self._rules, self._layout
        layer = rotation_layer(readout.rotations, self.sequence.style, rules.real_z)
        # Even after no pulses the gap is kept, for preparation may end right here.
        start = self._duration + (layout.width(self._last_group) + 1) // 2 + rules.gap
        blocks = _joined([*self._blocks, Block(layout.place(layer, "readout", start))])
        rounding = float((self._rounding + self._drift) * self._tick)
        return PulseTable(self._tick, self._duration, tuple(blocks), rounding)

    def _before_readout(self) -> Iterator[Block]:
        groups = [*(timed.before for timed in self._steps), self._last_group]
        self._check_count()
        for timed, after in zip(self._steps, groups[1:], strict=True):
            if (stretch := self._stretch(timed, after, spare=0)) > 1:
                key = ("steps", timed.number, "duration")
                raise InputError(_too_short(timed.step, stretch), key)

        yield self._preparation(groups[0])
        for timed, after in zip(self._steps, groups[1:], strict=True):
            yield Block(self._centred(timed.before, timed.start))
            may_drift = self._rules.needs_loops and self._stretch(timed, after, spare=1) <= 1
            yield from self._cycles(timed, may_drift)
        yield Block(self._centred(self._last_group, self._end))

    def _preparation(self, first: Group) -> Block:
        rules, layout = self._rules, self._layout
        layer = rotation_layer(self.sequence.prepare, self.sequence.style, rules.real_z)
        following = layout.width(first)
        end = -(following // 2 + rules.gap) if following else 0
        return Block(layout.place(layer, "prepare", end - layout.width((layer,))))

    def _cycles(self, timed: _Timed, may_drift: bool) -> Iterator[Block]:
        layers, cycles = timed.layers, timed.step.cycles
        if not any(layers.inner):
            return
        *inner_times, length = accumulate(timed.intervals)
        layers_in_cycle = [*zip(layers.inner, inner_times, strict=True), (layers.wrap, length)]

        def play(numbers: range) -> tuple[Pulse, ...]:
            return tuple(
                pulse
                for cycle in numbers
                for layer, time in layers_in_cycle[: -1 if cycle == cycles - 1 else None]
                for pulse in self._centred((layer,), timed.start + cycle * length + time)
            )

        # The last cycle ends in the closing pulses, so it stays out of the repeated block.
        done = 0
        for fold in folds(cycles - 1, length / self._tick, may_drift):
            yield Block(play(fold.cycles), fold.count, fold.period)
            self._drift, done = max(self._drift, fold.drift), fold.end
        yield Block(play(range(done, cycles)))

    def _round(self, time: Fraction, uneven: bool = False) -> int:
        """The nearest tick. A pulse of an odd length has its centre half a tick from that."""
        ticks = time / self._tick
        nearest = math.floor(ticks + Fraction(1, 2))
        self._rounding = max(self._rounding, abs(nearest - ticks) + Fraction(uneven, 2))
        return nearest

    def _centred(self, group: Group, time: Fraction) -> tuple[Pulse, ...]:
        if not any(group):
            return ()
        layout = self._layout
        centre = self._round(time, layout.is_uneven(group))
        return layout.in_turn(group, centre - layout.width(group) // 2)

    def _check_count(self) -> None:
        total = 0
        for timed in self._steps:
            cycle = (*timed.layers.inner, timed.layers.wrap)
            total += timed.step.cycles * sum(sum(map(len, layer.values())) for layer in cycle)
            if total > MAX_PULSES:
                raise InputError(
                    f"the shot would have {total:,} pulses or more, and the limit is "
                    f"{MAX_PULSES:,}; use fewer cycles, or `method: tailored`",
                    ("steps", timed.number, "cycles"),
                )

    def _stretch(self, timed: _Timed, after: Group, spare: int) -> Fraction:
        """The factor on the duration at which every interval holds its pulses and `spare` ticks."""
        if self._rules.tick is None:
            return Fraction(0)
        layers, cycles = timed.layers, timed.step.cycles
        inner = [self._layout.width((layer,)) for layer in layers.inner]
        wrap = self._layout.width((layers.wrap,))
        first, last = self._layout.width(timed.before), self._layout.width(after)
        # Three cycles hold every kind of neighbour that more would.
        widths = [first, *([*inner, wrap] * min(cycles, 3))[:-1], last]
        times = [Fraction(0), *accumulate(timed.intervals * min(cycles, 3))]
        walls = [
            (time, width)
            for place, (time, width) in enumerate(zip(times, widths, strict=True))
            if width or place in (0, len(widths) - 1)
        ]
        stretch = Fraction(0)
        for (begin, left), (end, right) in pairwise(walls):
            if not any(layers.inner):
                end *= Fraction(cycles, min(cycles, 3))
            needed = (left + 1) // 2 + right // 2 + (self._rules.gap if left or right else 0)
            stretch = max(stretch, (needed + spare) * self._tick / (end - begin))
        return stretch


def _too_short(step: Evolution, stretch: Fraction) -> str:
    shortest = exact(step.duration) * stretch
    # Round up to the digits shown, so that the duration offered does fit.
    digit = Fraction(10) ** (math.floor(math.log10(shortest)) - 3)
    offered = format_quantity(float(math.ceil(shortest / digit) * digit), "s")
    fewer = f", or use fewer than {step.cycles} cycles" if step.cycles > 1 else ""
    return (
        f"{format_quantity(step.duration, 's')} leaves an interval too short for its pulses "
        f"and those of the steps beside it; the shortest duration that fits is {offered}{fewer}"
    )


def _joined(blocks: list[Block]) -> Iterator[Block]:
    """Drop empty blocks and join neighbours that are played once."""
    pending: list[Pulse] = []
    for block in blocks:
        if block.count == 1:
            pending.extend(block.pulses)
            continue
        if pending:
            yield Block(tuple(pending))
            pending = []
        yield block
    if pending:
        yield Block(tuple(pending))
