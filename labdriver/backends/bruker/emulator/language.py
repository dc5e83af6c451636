"""Parses the subset of Bruker's pulse programming language that docs/bruker.md describes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction

from labdriver.errors import InstrumentError

_LONGEST_LINE = 100_000
_INDEX = r"(0|[1-9][0-9]?)"
_COUNT = r"[0-9]{1,9}"
_NUMBER = rf"{_COUNT}(?:\.[0-9]{{1,12}})?"
_DELAY = re.compile(rf"d{_INDEX}|({_NUMBER})([ums])")
_PULSE = re.compile(rf"p{_INDEX}(?::sp{_INDEX})?")
_PHASE = re.compile(rf"ph{_INDEX}|ph=({_NUMBER})")
_POWER = re.compile(rf"pl{_INDEX}:f([1-3])")
_TRAIN = re.compile(r"\(([^()]+)\):f([1-3]) ?")
_LABEL = re.compile(rf"({_COUNT}) (.+)")
_LOOP = re.compile(rf"lo to ({_COUNT}) times (?:l{_INDEX}|({_COUNT}))")
_GO = re.compile(rf"go=({_COUNT}) ph{_INDEX}")
_WRITE = re.compile(rf"(\S+) mc #0 to ({_COUNT}) F0\(zd\)")
_PHASE_PROGRAM = re.compile(rf"ph{_INDEX} ?= ?(?:\(({_COUNT})\) ?)?({_COUNT}(?: {_COUNT})*)")
_UNITS = {"u": Fraction(1, 10**6), "m": Fraction(1, 1000), "s": Fraction(1)}


class Refusal(InstrumentError):
    """What the console answers to something that it cannot do."""


@dataclass(frozen=True)
class Wait:
    """The delay in slot `slot`, or one of `seconds`."""

    slot: int | None = None
    seconds: Fraction = Fraction(0)


@dataclass(frozen=True)
class Pulse:
    """Slots of its length and shape, and its phase program or its phase in degrees."""

    slot: int
    shape: int | None
    program: int | None
    degrees: float


@dataclass(frozen=True)
class Trains:
    """By channel, what runs side by side."""

    trains: dict[int, tuple[Wait | Pulse, ...]]
    is_centred: bool


@dataclass(frozen=True)
class Loop:
    """`body`, as often as the counter in `slot` says, or `count` times."""

    body: tuple[Wait | Trains, ...]
    slot: int | None
    count: int


@dataclass(frozen=True)
class PulseProgram:
    """A program of the one form that the subset has.

    Attributes:
        levels: The power level of each channel.
        shot: What lies between d1 and go.
        phases: The degrees of each phase program, by scan.
    """

    levels: dict[int, int]
    shot: tuple[Wait | Trains | Loop, ...]
    receiver: int
    phases: dict[int, tuple[float, ...]]


@dataclass(frozen=True)
class _Line:
    number: int
    label: int | None
    text: str

    def refusal(self, reason: str) -> Refusal:
        return Refusal(f"pulse program, line {self.number}: {reason}: {self.text[:80]!r}")


def parse(text: str) -> PulseProgram:
    """Raises Refusal, with the line, for anything outside the subset."""
    lines = _lines(text)[::-1]

    def take(what: str, pattern: str | re.Pattern[str] = ".+") -> tuple[_Line, re.Match[str]]:
        if not lines:
            raise Refusal(f"the pulse program ends where {what} should be")
        line = lines.pop()
        if not (match := re.fullmatch(pattern, line.text)):
            raise line.refusal(f"{what} should be here")
        return line, match

    take("#include <Avance.incl>", r"#include <Avance\.incl>")
    take("ze", "ze")
    levels = {}
    while lines and lines[-1].label is None:
        line, match = take("a delay with a power level", rf"(\S+) {_POWER.pattern}")
        _wait(match[1], line)
        levels[int(match[3])] = int(match[2])
    again, _ = take("a labelled delay")
    pause = _wait(again.text, again)
    take("d1", "d1")
    body = []
    while lines and not lines[-1].text.startswith("go"):
        body.append(lines.pop())
    shot = _shot(body)
    go, acquisition = take("go", _GO)
    write, saving = take("mc", _WRITE)
    if int(acquisition[1]) != again.label:
        raise go.refusal(f"go must lead back to label {again.label}")
    if int(saving[2]) != again.label or _wait(saving[1], write) != pause:
        raise write.refusal(f"mc must lead back to label {again.label}, and have its delay")
    take("exit", "exit")

    phases: dict[int, tuple[float, ...]] = {}
    while lines:
        line, match = take("a phase program", _PHASE_PROGRAM)
        number, divisor = int(match[1]), int(match[2] or 4)
        if number > 31 or number in phases or not 1 <= divisor <= 65536 or line.label is not None:
            raise line.refusal("each of ph0 to ph31 is given once, with a divisor up to 65536")
        phases[number] = tuple(360 * int(step) / divisor for step in match[3].split())
    return PulseProgram(levels, shot, int(acquisition[2]), phases)


def _lines(text: str) -> list[_Line]:
    lines, labels = [], set()
    for number, written in enumerate(text.split("\n"), 1):
        line = _Line(number, None, " ".join(written.partition(";")[0].split()))
        if len(written) > _LONGEST_LINE or not written.isascii():
            raise line.refusal("the line is too long, or not ASCII")
        if match := _LABEL.fullmatch(line.text):
            line = _Line(number, int(match[1]), match[2])
            if line.label in labels:
                raise line.refusal(f"label {line.label} is used twice")
            labels.add(line.label)
        if line.text:
            lines.append(line)
    return lines


def _shot(lines: list[_Line]) -> tuple[Wait | Trains | Loop, ...]:
    shot: list[Wait | Trains | Loop] = []
    since_loop: list[Wait | Trains] = []
    labels: dict[int, int] = {}
    for line in lines:
        if match := _LOOP.fullmatch(line.text):
            if (start := labels.get(int(match[1]))) is None:
                raise line.refusal("a loop must lead back to a label after d1 and any other loop")
            slot = None if match[2] is None else int(match[2])
            shot += [*since_loop[:start], Loop(tuple(since_loop[start:]), slot, int(match[3] or 0))]
            since_loop, labels = [], {}
            continue
        if line.label is not None:
            labels[line.label] = len(since_loop)
        since_loop.append(_trains(line) if line.text[0] == "(" else _wait(line.text, line))
    return (*shot, *since_loop)


def _wait(word: str, line: _Line) -> Wait:
    if not (match := _DELAY.fullmatch(word)):
        raise line.refusal("this is outside the subset")
    return Wait(int(match[1])) if match[1] else Wait(None, Fraction(match[2]) * _UNITS[match[3]])


def _trains(line: _Line) -> Trains:
    centred = re.fullmatch(r"\(center (.+)\)", line.text)
    text, place = centred[1] if centred else line.text, 0
    trains: dict[int, tuple[Wait | Pulse, ...]] = {}
    while place < len(text):
        if not (match := _TRAIN.match(text, place)):
            raise line.refusal("this is outside the subset")
        if int(match[2]) in trains:
            raise line.refusal(f"f{match[2]} can play only one thing at a time")
        trains[int(match[2])] = _train(match[1].split(), line)
        place = match.end()
    return Trains(trains, bool(centred))


def _train(words: list[str], line: _Line) -> tuple[Wait | Pulse, ...]:
    items: list[Wait | Pulse] = []
    rest = iter(words)
    for word in rest:
        if not (pulse := _PULSE.fullmatch(word)):
            items.append(_wait(word, line))
            continue
        if not (phase := _PHASE.fullmatch(next(rest, ""))):
            raise line.refusal(f"{word} needs a phase")
        shape, program = (None if index is None else int(index) for index in (pulse[2], phase[1]))
        items.append(Pulse(int(pulse[1]), shape, program, float(phase[2] or 0)))
    return tuple(items)
