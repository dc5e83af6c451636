"""The timed pulses of one shot."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, NamedTuple

from labdriver.inputs.units import format_quantity

Role = Literal["prepare", "scheme", "readout"]

COLUMNS = ("qubit", "role", "axis", "phase", "angle", "start", "length")


class Pulse(NamedTuple):
    """A rotation by `angle` degrees about the axis at `phase`, or about z if that is None.

    `start` and `length` are in ticks. A z rotation of no length is a frame shift, except on an
    instrument whose pulses all take no time.
    """

    qubit: str
    role: Role
    start: int
    length: int
    angle: float
    phase: float | None

    @property
    def end(self) -> int:
        return self.start + self.length

    def later(self, ticks: int) -> Pulse:
        return self._replace(start=self.start + ticks)

    @property
    def axis(self) -> str:
        """The line on which the axis lies: x, y, z, or xy for any other in the plane."""
        if self.phase is None:
            return "z"
        return {0.0: "x", 90.0: "y"}.get(self.phase % 180, "xy")


@dataclass(frozen=True)
class Block:
    """Pulses in order of their start, played `count` times, each `period` ticks after the last."""

    pulses: tuple[Pulse, ...]
    count: int = 1
    period: int = 0

    @property
    def start(self) -> int:
        return self.pulses[0].start

    @cached_property
    def end(self) -> int:
        return max(pulse.end for pulse in self.pulses) + (self.count - 1) * self.period

    def __iter__(self) -> Iterator[Pulse]:
        yield from self.pulses
        for repeat in range(1, self.count):
            for pulse in self.pulses:
                yield pulse.later(repeat * self.period)


@dataclass(frozen=True)
class PulseTable:
    """One shot, in ticks counted from the beginning of the steps.

    Preparation pulses therefore start before zero. Blocks, and the repeats of a block, follow
    one another without overlap. Iterating gives every pulse with the repeats written out.

    Attributes:
        tick: The instrument's time grid in seconds.
        duration: The clock time of the steps.
        rounding: How far, in seconds, any pulse's centre lies from its exact time.
    """

    tick: Fraction
    duration: int
    blocks: tuple[Block, ...]
    rounding: float = 0.0

    @property
    def start(self) -> int:
        """Where the shot begins."""
        return min(0, self.blocks[0].start) if self.blocks else 0

    @property
    def end(self) -> int:
        """Where the shot is ready to be read."""
        return max(self.duration, self.blocks[-1].end) if self.blocks else self.duration

    @property
    def pulse_count(self) -> int:
        return sum(len(block.pulses) * block.count for block in self.blocks)

    def __iter__(self) -> Iterator[Pulse]:
        for block in self.blocks:
            yield from block

    def seconds(self, ticks: int) -> float:
        return ticks * self.tick.numerator / self.tick.denominator

    def rows(self) -> Iterator[dict[str, Any]]:
        """Every pulse, with times in seconds and angles in degrees."""
        for pulse in self:
            times = self.seconds(pulse.start), self.seconds(pulse.length)
            values = (pulse.qubit, pulse.role, pulse.axis, pulse.phase, pulse.angle, *times)
            yield dict(zip(COLUMNS, values, strict=True))

    def to_json(self) -> dict[str, Any]:
        return {
            "duration": self.seconds(self.duration),
            "tick": float(self.tick),
            "rounding": self.rounding,
            "pulses": list(self.rows()),
        }

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows())
        return text.getvalue()

    def __str__(self) -> str:
        width = max([len("qubit"), *(len(p.qubit) for block in self.blocks for p in block.pulses)])
        lines = [
            f"{'qubit':<{width}}  role     axis  phase/°  angle/°      start/µs   length/µs",
            *(
                f"{row['qubit']:<{width}}  {row['role']:<7}  {row['axis']:<4}  "
                + (" " * 7 if row["phase"] is None else f"{row['phase']:7.2f}")
                + f"  {row['angle']:7.2f}  {row['start'] * 1e6:12.4f}  {row['length'] * 1e6:10.4f}"
                for row in self.rows()
            ),
            f"{self.pulse_count} pulses; the steps take "
            f"{format_quantity(self.seconds(self.duration), 's')}; "
            f"rounding moves no pulse by more than {format_quantity(self.rounding, 's')}",
        ]
        return "\n".join(lines)
