"""A shot as SeqC, a command table and waveforms, for each AWG core.

The SeqC holds the order of events and the lengths of the waveforms, and no text of the user's.
Loading it empties the waveform memory, so the lengths of the waits go into the command table,
where a sweep can change them alone.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from labdriver.backends.awg.shot import Shot
from labdriver.backends.awg.windows import Windows
from labdriver.backends.base import Program
from labdriver.backends.hdawg import nodes, vendor
from labdriver.backends.hdawg.layout import Layout, Part, joined
from labdriver.backends.hdawg.profile import HdawgChannel, HdawgLimits, HdawgProfile
from labdriver.backends.hdawg.waveform import Waveform
from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity
from labdriver.pulses.segments import Segment

# A waveform takes one block of the cache, or two if it is longer; the rest of it is streamed.
_CACHE_BLOCK = 1024
_LONGEST_WAIT = 2**30
_MOST_REPEATS = 2**31 - 1
# The most instructions that the compiler makes of each statement, and of the program's frame.
_INSTRUCTIONS = {"assignWaveIndex": 4, "executeTableEntry": 1, "playZero": 3, "repeat": 4}
_FRAME_INSTRUCTIONS = 8

_WAY_OUT = (
    "use fewer cycles or a lower sample_rate, or let the cycles repeat sample for sample: a cycle "
    "must then hold a whole number of turns at every qubit's offset"
)


@dataclass(frozen=True, eq=False)
class CoreProgram:
    """All that one AWG core is sent. `waveforms` are in the order of their indices."""

    core: int
    source: str
    elf: bytes
    entries: tuple[Mapping[str, Any], ...]
    waveforms: tuple[Waveform, ...]


@dataclass(frozen=True, eq=False)
class HdawgProgram(Program):
    """`seconds` is the time that all the shots take, if none has to wait for a trigger."""

    profile: HdawgProfile
    cores: tuple[CoreProgram, ...]
    seconds: float
    remarks: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        return self.remarks

    def files(self) -> Mapping[str, bytes]:
        profile = self.profile
        settings = {
            nodes.SAMPLE_CLOCK: profile.sample_rate,
            **nodes.standing(profile),
            **nodes.outputs_on(profile),
        }
        files = {"nodes.json": json.dumps(settings, indent=1).encode()}
        for core in self.cores:
            stem = f"awg{core.core}"
            table = vendor.command_table(core.entries, vendor.shipped_schema())
            files[f"{stem}.seqc"] = core.source.encode()
            files[f"{stem}.elf"] = core.elf
            files[f"{stem}-table.json"] = table.encode()
            for index, waveform in enumerate(core.waveforms):
                words = vendor.zhinst("utils").convert_awg_waveform(*waveform.columns())
                files[f"{stem}-wave{index}.bin"] = words.astype("<u2").tobytes()
        return files


def encode(shot: Shot, profile: HdawgProfile) -> HdawgProgram:
    """Raises InputError for a shot over a limit, or one that the vendor's code finds fault with."""
    if shot.repeats > _MOST_REPEATS:
        raise InputError(
            f"{shot.repeats:,} shots are wanted, and the limit is {_MOST_REPEATS:,}; use fewer",
            ("shots",),
        )
    cores, remarks = [], []
    for track, channel in zip(shot.tracks, profile.channels, strict=True):
        encoder = _CoreEncoder(replace(shot, tracks=(track,)), channel, profile)
        cores.append(encoder.program())
        remarks += encoder.remarks
    period = encoder.layout.period
    if extra := period - shot.length - shot.rest:
        grid = profile.limits.granularity
        most = format_quantity(float(math.ceil(extra / grid) * grid * shot.tick), "s")
        remarks.append(f"the repetition delay is up to {most} longer, to fit the sequencer's grid")
    seconds = float(shot.repeats * period * shot.tick)
    return HdawgProgram(profile, tuple(cores), seconds, tuple(remarks))


@dataclass(frozen=True)
class _Draft:
    lines: tuple[str, ...]
    entries: tuple[Mapping[str, Any], ...]
    waveforms: tuple[Waveform, ...]

    def excess(self, limits: HdawgLimits) -> str | None:
        """The first need that is over its limit, in words."""
        lengths = [waveform.length for waveform in self.waveforms]
        statements = (line.partition("(")[0].strip() for line in self.lines)
        needs = {
            "cache": sum(_CACHE_BLOCK * (1 + (length > _CACHE_BLOCK)) for length in lengths),
            "table_entries": len(self.entries),
            "instructions": _FRAME_INSTRUCTIONS + sum(_INSTRUCTIONS.get(s, 0) for s in statements),
            "memory": sum(lengths),
        }
        over = (key for key, need in needs.items() if need > getattr(limits, key))
        return next((_over(key, needs[key], limits) for key in over), None)


def _over(key: str, need: int, limits: HdawgLimits) -> str:
    unit = f"samples of {key}" if key in ("cache", "memory") else key.replace("_", " ")
    return f"{need:,} {unit}, and the limit is {getattr(limits, key):,}"


class _CoreEncoder:
    def __init__(self, shot: Shot, channel: HdawgChannel, profile: HdawgProfile) -> None:
        self._shot = shot
        self._windows = Windows(shot)
        self._channel = channel
        self._profile = profile
        self._limits = profile.limits
        self.layout = Layout(self._windows, profile.limits)
        self.remarks: list[str] = []

    def program(self) -> CoreProgram:
        profile, core = self._profile, self._channel.core
        draft = self._fitting_draft()
        source = "\n".join(draft.lines) + "\n"
        elf = vendor.compile_seqc(source, profile.model, profile.options, core, profile.sample_rate)
        vendor.command_table(draft.entries, vendor.shipped_schema())
        return CoreProgram(core, source, elf, draft.entries, draft.waveforms)

    def _fitting_draft(self) -> _Draft:
        limits, stretches = self._limits, self.layout.stretches()
        if endless := self._endless(stretches):
            raise self._refusal(endless)
        parts = [self.layout.part(*stretch) for stretch in stretches]
        draft = self._draft(parts)
        excess = draft.excess(limits)
        if excess is None:
            return draft
        most = min(limits.cache // (2 * _CACHE_BLOCK), limits.table_entries)
        # Waveforms cannot be joined across the ends of a loop, so too many loops must go.
        whole = (0, self.layout.period, 1)
        if len(parts) > most and not self._endless([whole]):
            parts = [self.layout.part(*whole)]
        draft = self._draft(joined(parts, most))
        still = draft.excess(limits)
        if still == excess:
            raise self._refusal(excess)
        if still:
            raise self._refusal(f"{excess}; with its shortest waits sampled out it needs {still}")
        self.remarks.append(
            f"the shortest waits on core {self._channel.core} are played as samples, since the "
            "pulses are too many for a waveform each"
        )
        return draft

    def _endless(self, stretches: list[tuple[int, int, int]]) -> str | None:
        """Finds more pulses than could fit in any way, without writing them out."""
        loads = [self._windows.load(begin, end) for begin, end, _ in stretches]
        plays, samples = map(sum, zip(*loads, strict=True))
        if plays > self._limits.instructions and samples > self._limits.memory:
            return f"at least {_over('memory', samples, self._limits)}"
        return None

    def _refusal(self, excess: str) -> InputError:
        return InputError(f"the shot needs {excess}; {_WAY_OUT}", ("instrument", "limits"))

    def _draft(self, parts: list[Part]) -> _Draft:
        indices: dict[Waveform, int] = {}
        played = {
            segment.start: indices.setdefault(
                Waveform.of(segment, self._windows, self._channel), len(indices)
            )
            for part in parts
            for segment in part.segments
            if segment.busy
        }
        waits: dict[int, int] = {}

        def statements(segment: Segment) -> Iterator[str]:
            length, free = segment.length, len(indices) + len(waits)
            if segment.busy:
                yield f"executeTableEntry({played[segment.start]});"
            elif length <= self._limits.table_wait and (
                length in waits or free < self._limits.table_entries
            ):
                yield f"executeTableEntry({waits.setdefault(length, free)});"
            else:
                yield from self._long_wait(length)

        body = []
        for part in parts:
            lines = [line for segment in part.segments for line in statements(segment)]
            body += lines if part.count == 1 else _repeat(part.count, lines)
        if self._profile.trigger == "external":
            # The sequencer runs ahead of the output, and must not take a trigger early.
            body = ["waitDigTrigger(1);", *body, "waitWave();"]
        declarations = [
            f"assignWaveIndex(1, {placeholder}, 2, {placeholder}, {index});"
            for waveform, index in indices.items()
            for placeholder in [f"placeholder({waveform.length}, true, false)"]
        ]
        full = {"amplitude0": {"value": 1.0}, "amplitude1": {"value": 1.0}}
        entries = (
            *({"index": n, "waveform": {"index": n}, **full} for n in indices.values()),
            *({"index": n, "waveform": {"playZero": True, "length": w}} for w, n in waits.items()),
        )
        return _Draft((*declarations, *_repeat(self._shot.repeats, body)), entries, tuple(indices))

    def _long_wait(self, length: int) -> Iterator[str]:
        step = _LONGEST_WAIT - _LONGEST_WAIT % self._limits.granularity
        whole = (length - self._limits.shortest) // step
        if whole:
            yield from _repeat(whole, [f"playZero({step});"])
        yield f"playZero({length - whole * step});"


def _repeat(count: int, lines: list[str]) -> list[str]:
    return [f"repeat ({count}) {{", *(f"  {line}" for line in lines), "}"]
