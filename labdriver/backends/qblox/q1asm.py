"""Writes timed cues as Q1ASM, with hardware loops for shots, cycles and waits. Times are in ns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from labdriver.errors import InputError

SHORTEST_WAIT = 4
# The longest that stays on a 4 ns grid.
_LONGEST_WAIT = 65532
_MOST_PASSES = 2**32 - 1
# Lets the processor queue the first instructions before they are due.
_HEAD_START = 200
_SHOTS, _CYCLES, _WAITS = "R0", "R1", "R2"


@dataclass(frozen=True)
class Cue:
    """Instructions that take effect together, with the start of the waveform if it `plays`."""

    time: int
    settings: tuple[str, ...]
    plays: bool = False


@dataclass(frozen=True)
class Cycle:
    """Cues that recur `count` times, `period` apart."""

    count: int
    period: int
    cues: tuple[Cue, ...]

    @property
    def time(self) -> int:
        return self.cues[0].time

    @property
    def end(self) -> int:
        return self.time + self.count * self.period


def write(
    items: Sequence[Cue | Cycle], period: int, shots: int, *, trigger: int | None, markers: int = 0
) -> list[str]:
    """A program, one instruction a line, that plays `items` once every `period`.

    Args:
        items: The first is at time 0, and all are at least `SHORTEST_WAIT` apart.
        trigger: The address of the trigger for which each shot waits.
        markers: The marker bits that are set until the last shot has ended.

    >>> cues = [Cue(0, ("reset_ph",)), Cue(100, (), plays=True)]
    >>> print(*write(cues, 10**9, 5, trigger=None), sep="\\n")
    set_mrk 0
    upd_param 4
    wait_sync 200
    move 5,R0
    loop4: reset_ph
    upd_param 100
    play 0,0,47112
    move 15259,R2
    loop8: wait 65532
    loop R2,@loop8
    loop R0,@loop4
    set_mrk 0
    upd_param 4
    stop
    """
    writer = _Writer([f"set_mrk {markers}", "upd_param 4", f"wait_sync {_HEAD_START}"])
    top = writer.open_loop(shots, _SHOTS, "shots")
    if trigger is not None:
        writer.lines.append(f"wait_trigger {trigger},{_HEAD_START}")
    writer.add(list(_fitted(items, period)), period)
    writer.close_loop(top, _SHOTS)
    return [*writer.lines, "set_mrk 0", "upd_param 4", "stop"]


def _ends(items: Sequence[Cue | Cycle], end: int) -> Iterator[tuple[Cue | Cycle, int]]:
    return zip(items, [*(item.time for item in items[1:]), end], strict=True)


def _fitted(items: Sequence[Cue | Cycle], end: int) -> Iterator[Cue | Cycle]:
    """Write out the last pass of each cycle whose period would run into what follows."""
    for item, until in _ends(items, end):
        if isinstance(item, Cue) or item.end == until or item.end + SHORTEST_WAIT <= until:
            yield item
            continue
        if item.count > 1:
            yield replace(item, count=item.count - 1)
        shift = (item.count - 1) * item.period
        yield from (replace(cue, time=cue.time + shift) for cue in item.cues)


@dataclass
class _Writer:
    lines: list[str]

    def add(self, items: Sequence[Cue | Cycle], end: int) -> None:
        for item, until in _ends(items, end):
            if isinstance(item, Cue):
                self.lines.extend(item.settings)
                self._last("play 0,0," if item.plays else "upd_param ", until - item.time)
                continue
            top = self.open_loop(item.count, _CYCLES, "cycles")
            self.add(item.cues, item.time + item.period)
            self.close_loop(top, _CYCLES)
            if until > item.end:
                self._last("wait ", until - item.end)

    def open_loop(self, count: int, register: str, what: str) -> int:
        if count > _MOST_PASSES:
            raise InputError(
                f"the program needs a loop of {count:,} {what}, and a register counts to "
                f"{_MOST_PASSES:,}; use fewer shots or a shorter duration"
            )
        self.lines.append(f"move {count},{register}")
        return len(self.lines)

    def close_loop(self, top: int, register: str) -> None:
        self.lines[top] = f"loop{top}: {self.lines[top]}"
        self.lines.append(f"loop {register},@loop{top}")

    def _last(self, instruction: str, duration: int) -> None:
        """Add an instruction, and the waits that make it last for `duration`."""
        if duration < SHORTEST_WAIT:
            raise InputError(
                f"two pulses on one qubit overlap, or leave under {SHORTEST_WAIT} ns for an "
                "instruction; move them apart"
            )
        waits, left_over = divmod(duration - SHORTEST_WAIT, _LONGEST_WAIT)
        self.lines.append(f"{instruction}{left_over + SHORTEST_WAIT}")
        if waits <= 3:
            self.lines.extend([f"wait {_LONGEST_WAIT}"] * waits)
            return
        top = self.open_loop(waits, _WAITS, "waits")
        self.lines.append(f"wait {_LONGEST_WAIT}")
        self.close_loop(top, _WAITS)
