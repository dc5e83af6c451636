"""Reads the small part of SeqC that the emulator can play, and rejects the rest."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from labdriver.errors import InstrumentError

_DEEPEST = 16
_NUMBER = r"\s*(0|[1-9][0-9]{0,9})\s*"
_PLACEHOLDER = rf"\s*placeholder\s*\({_NUMBER},\s*true\s*,\s*false\s*\)\s*"
_BLANK = re.compile(r"(?:\s+|//[^\n]*)*+", re.ASCII)
_STATEMENTS = {
    name: re.compile(name + pattern, re.ASCII)
    for name, pattern in {
        "assignWaveIndex": rf"\s*\(\s*1\s*,{_PLACEHOLDER},\s*2\s*,{_PLACEHOLDER},{_NUMBER}\)\s*;",
        "executeTableEntry": rf"\s*\({_NUMBER}\)\s*;",
        "playZero": rf"\s*\({_NUMBER}\)\s*;",
        "waitDigTrigger": r"\s*\(\s*1\s*\)\s*;",
        "waitWave": r"\s*\(\s*\)\s*;",
        "repeat": rf"\s*\({_NUMBER}\)\s*\{{",
        "}": "",
    }.items()
}


class DeviceError(InstrumentError):
    """Something that the emulated device puts into its list of errors."""


@dataclass(frozen=True)
class Statement:
    """A call with its number, or a `repeat` with its count and body."""

    name: str
    number: int = 0
    body: tuple[Statement, ...] = ()


@dataclass(frozen=True)
class Sequence:
    """`lengths` has the samples of each placeholder, by waveform index."""

    lengths: Mapping[int, int]
    statements: tuple[Statement, ...]


def parse(source: str) -> Sequence:
    """Raises DeviceError, with the line, for anything outside the subset.

    >>> parse("repeat (3) { playZero(32); }").statements[0].body
    (Statement(name='playZero', number=32, body=()),)
    """
    lengths: dict[int, int] = {}
    blocks: list[tuple[int, list[Statement]]] = [(1, [])]
    place = 0
    try:
        while (blank := _BLANK.match(source, place)) and (place := blank.end()) < len(source):
            name, match = _statement_at(source, place)
            _take(name, [int(group) for group in match.groups()], lengths, blocks)
            place = match.end()
        if len(blocks) > 1:
            raise DeviceError("a repeat is not closed")
    except DeviceError as error:
        line = source.count("\n", 0, place) + 1
        raise DeviceError(f"SeqC line {line}: {error}") from None
    return Sequence(lengths, tuple(blocks[0][1]))


def check_length(samples: int) -> int:
    """The real sequencer would pad or wrap what is refused here."""
    if samples % 16 or not 32 <= samples < 2**31:
        raise DeviceError(f"a length of {samples} is not a multiple of 16 from 32 to 2^31 - 16")
    return samples


def _statement_at(source: str, place: int) -> tuple[str, re.Match[str]]:
    for name, pattern in _STATEMENTS.items():
        if match := pattern.match(source, place):
            return name, match
    raise DeviceError(f"{source[place : place + 40]!r} is not emulated")


def _take(
    name: str,
    numbers: list[int],
    lengths: dict[int, int],
    blocks: list[tuple[int, list[Statement]]],
) -> None:
    if name == "assignWaveIndex":
        first, second, index = numbers
        if first != second or index in lengths or len(blocks) > 1:
            raise DeviceError(f"waveform {index} needs one length, declared once outside any loop")
        lengths[index] = check_length(first)
    elif name == "repeat":
        if not 1 <= numbers[0] < 2**31 or len(blocks) > _DEEPEST:
            raise DeviceError(f"a repeat needs a count from 1 to 2^31 - 1, {_DEEPEST} deep at most")
        blocks.append((numbers[0], []))
    elif name == "}":
        count, body = blocks.pop()
        if not (blocks and body):
            raise DeviceError("this closes no repeat, or an empty one")
        blocks[-1][1].append(Statement("repeat", count, tuple(body)))
    else:
        if name == "playZero":
            check_length(numbers[0])
        blocks[-1][1].append(Statement(name, numbers[0] if numbers else 0))
