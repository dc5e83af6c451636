"""From a pulse table to what each transmitter sends, with every spin's frame tracked.

A spin's frame is ahead of its transmitter's by ν t, by the Bloch-Siegert phases that it has been
left with, and by minus its z rotations. Its later pulses and its readout get that phase.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.nmr.profile import Corrections
from labdriver.backends.nmr.selective import Tone, Waveform, waveform
from labdriver.backends.nmr.transmitters import Grid, Transmitter
from labdriver.errors import InputError
from labdriver.pulses.rules import exact
from labdriver.pulses.sequence import Sequence
from labdriver.pulses.table import Block, Pulse, PulseTable
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term

_PHASE_DIGITS = 3
# Cancelling tones may raise a shape to this share of the field of a hard pulse.
_CANCELLING_FIELD = 0.5


@dataclass(frozen=True)
class TunedTable(PulseTable):
    """A table with what tuning has to tell processing and the user.

    Attributes:
        asked: The sequence before it was tuned.
    """

    lags: Mapping[Term, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    asked: Sequence = field(default_factory=lambda: Sequence({}, ()))


@dataclass(frozen=True)
class Burst:
    """Unbroken output on one channel, at `phase` degrees in the transmitter's frame.

    Without a waveform it is a hard pulse. Times are in ticks from the start of the shot.
    """

    channel: Transmitter
    start: int
    length: int
    phase: float
    pulses: tuple[Pulse, ...]
    waveform: Waveform | None = None

    def samples(self, tick: Fraction) -> NDArray[np.complex128]:
        """Rabi frequencies in Hz, which share its length evenly."""
        turn = np.exp(1j * np.radians([self.phase]))
        hard = 0.25 / float(self.channel.p90 * tick)
        return np.asarray(turn * (self.waveform.samples if self.waveform else hard))

    @property
    def end(self) -> int:
        return self.start + self.length


@dataclass(frozen=True)
class Passage:
    """Bursts in order of their start, played `count` times, `period` ticks apart."""

    bursts: tuple[Burst, ...]
    count: int = 1
    period: int = 0


@dataclass(frozen=True)
class Shot:
    """Everything between the repetition delay and the acquisition, which is `length` ticks later.

    Attributes:
        frames: The turns by which each spin's frame then leads one that has turned at its offset.
    """

    length: int
    passages: tuple[Passage, ...]
    frames: Mapping[str, float]

    def counted(self) -> Iterator[tuple[Burst, int]]:
        """Each burst, and how often it is played."""
        return ((burst, passage.count) for passage in self.passages for burst in passage.bursts)


Timed = TypeVar("Timed", Pulse, Burst)


def clusters(events: Iterable[Timed], distance: int = 0) -> Iterator[list[Timed]]:
    """Runs of events, in order, in which less than `distance` ticks of silence ever pass."""
    cluster: list[Timed] = []
    end = 0
    for event in events:
        if cluster and event.start >= end + distance:
            yield cluster
            cluster = []
        end = max(end, event.end) if cluster else event.end
        cluster.append(event)
    if cluster:
        yield cluster


class Lowering:
    """Lowers tables for one system, and remembers the waveforms that it has worked out."""

    def __init__(
        self,
        system: SpinSystem,
        channels: Mapping[str, Transmitter],
        corrections: Corrections,
        grid: Grid,
    ) -> None:
        self._system = system
        self._channels = channels
        self._mode = corrections.bloch_siegert
        self._grid = grid
        self._tick = grid.tick
        self._waveform = lru_cache(maxsize=2048)(self._solve)

    def shot(self, table: PulseTable) -> Shot:
        frames = dict.fromkeys(self._system.names, 0.0)
        passages, shapes, written = [], set[Waveform](), 0
        for block in table.blocks:
            is_loop = self._grid.loops and block.count > 1 and self._repeats(block)
            written += len(block.pulses) * (1 if is_loop else block.count)
            if written > self._grid.bursts:
                raise InputError(
                    f"the program would have to write out more than {self._grid.bursts:,} pulses; "
                    "use fewer cycles or steps",
                    ("steps",),
                )
            before, bursts = frames.copy(), []
            for burst in self._bursts(block.pulses if is_loop else block, table.start, frames):
                bursts.append(burst)
                shapes.update([burst.waveform] if burst.waveform else [])
                if len(shapes) > self._grid.shapes:
                    raise InputError(
                        f"the shot needs more than {self._grid.shapes} different shapes, which is "
                        "all that there are slots for; use fewer steps or cycles, plain pulses, or "
                        "`prefer: pulses`",
                        ("steps",),
                    )
            in_order = tuple(sorted(bursts, key=lambda burst: burst.start))
            passages.append(Passage(in_order, block.count if is_loop else 1, block.period))
            for name, turns in before.items():
                frames[name] = (turns + passages[-1].count * (frames[name] - turns)) % 1
        return Shot(table.end - table.start, tuple(p for p in passages if p.bursts), frames)

    def _repeats(self, block: Block) -> bool:
        """Whether the first repeat's output will do for all.

        A later repeat then has all of a spin's axes turned about z by one angle. A cycle is the
        identity, so that changes nothing, unless the spin has x or y terms.
        """
        return not any(
            pulse.qubit in self._system.transverse
            and self._channels[pulse.qubit].envelope is not None
            for pulse in block.pulses
        )

    def _bursts(
        self, pulses: Iterable[Pulse], origin: int, frames: dict[str, float]
    ) -> Iterator[Burst]:
        by_channel: dict[Transmitter, list[Pulse]] = {}
        for pulse in pulses:
            by_channel.setdefault(self._channels[pulse.qubit], []).append(pulse)
        for channel, own in by_channel.items():
            # Staggered shapes may leave less silence than the console needs to switch.
            for cluster in clusters(own, self._grid.gap * channel.is_shared):
                if burst := self._burst(channel, cluster, origin, frames):
                    yield burst

    def _burst(
        self, channel: Transmitter, cluster: list[Pulse], origin: int, frames: dict[str, float]
    ) -> Burst | None:
        played = tuple(pulse for pulse in cluster if pulse.phase is not None)
        start = played[0].start if played else 0
        phases = []
        for pulse in cluster:
            if pulse.phase is None:
                frames[pulse.qubit] -= pulse.angle / 360
                continue
            turned = exact(channel.offsets[pulse.qubit]) * self._tick * (start - origin) % 1
            phases.append(pulse.phase + 360 * (frames[pulse.qubit] + float(turned)))
        if not played:
            return None
        length = max(pulse.end for pulse in played) - start
        if channel.envelope is None:
            return Burst(channel, start - origin, length, phases[0] % 360, played)

        step = math.gcd(channel.grain, *(pulse.start - start for pulse in played))
        tones = tuple(
            Tone(
                pulse.qubit,
                (pulse.start - start) // step,
                pulse.length // step,
                pulse.angle,
                round((phase - phases[0]) % 360, _PHASE_DIGITS) % 360,
            )
            for pulse, phase in zip(played, phases, strict=True)
        )
        shape = self._waveform(channel, tones, step)
        for name, turns in shape.advances.items():
            frames[name] += turns
        return Burst(channel, start - origin, length, phases[0] % 360, played, shape)

    def _solve(self, channel: Transmitter, tones: tuple[Tone, ...], step: int) -> Waveform:
        assert channel.envelope is not None
        hard_field = 0.25 / float(channel.p90 * self._tick)
        return waveform(
            tones,
            channel.offsets,
            channel.envelope,
            step,
            float(self._tick),
            corrects=self._mode != "none",
            # An x or y term does not follow a spin's frame.
            pinned=self._system.transverse,
            ceiling=_CANCELLING_FIELD * hard_field * (self._mode == "cancel"),
        )
