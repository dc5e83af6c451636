"""Reads the part of Q1ASM that a program without acquisition or arithmetic needs."""

from __future__ import annotations

import re
from dataclasses import dataclass

from labdriver.errors import InstrumentError

MEMORY = 16384
REGISTERS = 64

_TIME = range(4, 2**16)
_PHASE = range(10**9 + 1)
_GAIN = range(-(2**15), 2**15)
_WAVE = range(1024)
# An operand is a number in a range, a register or a label.
_OPERANDS: dict[str, tuple[range | str, ...]] = {
    "nop": (),
    "stop": (),
    "move": (range(2**32), "R"),
    "loop": ("R", "@"),
    "set_mrk": (range(16),),
    "set_freq": (range(-2 * 10**9, 2 * 10**9 + 1),),
    "reset_ph": (),
    "set_ph": (_PHASE,),
    "set_ph_delta": (_PHASE,),
    "set_awg_gain": (_GAIN, _GAIN),
    "upd_param": (_TIME,),
    "play": (_WAVE, _WAVE, _TIME),
    "wait": (_TIME,),
    "wait_sync": (_TIME,),
    "wait_trigger": (range(1, 16), _TIME),
}
_LABEL = re.compile(r"([A-Za-z_]\w*):", re.ASCII)
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,10})")


class ProgramError(InstrumentError):
    """A program that a sequencer could not run."""


@dataclass(frozen=True, slots=True)
class Instruction:
    """Registers are given by their numbers, and labels by the place of their instructions."""

    name: str
    operands: tuple[int, ...]


def parse(program: str) -> list[Instruction]:
    """
    >>> parse("move 2,R7  # twice\\nagain: wait 100\\nloop R7,@again")[-1]
    Instruction(name='loop', operands=(7, 1))
    """
    labels: dict[str, int] = {}
    statements: list[tuple[int, str]] = []
    for number, line in enumerate(program.split("\n"), 1):
        text = line.partition("#")[0].strip()
        if label := _LABEL.match(text):
            if label[1] in labels:
                raise ProgramError(f"line {number}: the label {label[1]!r:.40} is defined twice")
            labels[label[1]] = len(statements)
            text = text[label.end() :].strip()
        if text:
            statements.append((number, text))
    if len(statements) > MEMORY:
        raise ProgramError(f"{len(statements)} instructions do not fit in a memory of {MEMORY}")
    return [_instruction(text, labels, number) for number, text in statements]


def _instruction(text: str, labels: dict[str, int], line: int) -> Instruction:
    name, *rest = text.split(maxsplit=1)
    if name not in _OPERANDS:
        raise ProgramError(f"line {line}: {name!r:.40} is not an instruction of this emulator")
    words, kinds = rest[0].split(",") if rest else [], _OPERANDS[name]
    if len(words) != len(kinds):
        raise ProgramError(f"line {line}: {name} takes {len(kinds)} operands, not {len(words)}")
    pairs = zip(words, kinds, strict=True)
    return Instruction(name, tuple(_operand(w.strip(), kind, labels, line) for w, kind in pairs))


def _operand(word: str, kind: range | str, labels: dict[str, int], line: int) -> int:
    if isinstance(kind, range):
        if _NUMBER.fullmatch(word) and int(word) in kind:
            return int(word)
        wanted = f"a number from {kind[0]} to {kind[-1]}"
    elif kind == "R":
        if re.fullmatch("R[0-9]{1,2}", word) and int(word[1:]) < REGISTERS:
            return int(word[1:])
        wanted = f"a register from R0 to R{REGISTERS - 1}"
    else:
        if word.startswith("@") and word[1:] in labels:
            return labels[word[1:]]
        wanted = "a label of this program"
    raise ProgramError(f"line {line}: {word!r:.40} is not {wanted}")
