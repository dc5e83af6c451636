"""One AWG core: its memories, and the order in which it plays its waveforms."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from elftools.common.exceptions import ELFError
from elftools.elf.elffile import ELFFile
from numpy.typing import NDArray

from labdriver.backends.hdawg.emulator.seqc import (
    DeviceError,
    Sequence,
    Statement,
    check_length,
    parse,
)

_TABLE_ENTRIES = 1024
_MOST_STEPS = 10_000_000
_FULL_AMPLITUDE = {"amplitude0": {"value": 1}, "amplitude1": {"value": 1}}


class Core:
    """Each loader raises DeviceError for what the device would not take, or is not emulated.

    Attributes:
        waves: By index, a row for each sample: the codes of both outputs, and the marker bits.
        table: By entry, the index of a waveform or else None, and the length of a wait.
    """

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self.sequence: Sequence | None = None
        self.waves: dict[int, NDArray[np.int16]] = {}
        self.table: dict[int, tuple[int | None, int]] | None = None

    def load_elf(self, data: bytes) -> None:
        """Take the SeqC that the compiler puts into the file. Its machine code is not run."""
        self.sequence, self.waves = None, {}
        try:
            elf: Any = ELFFile(io.BytesIO(data))
            source = elf.get_section_by_name(".c").data().decode()
            cache = json.loads(elf.get_section_by_name(".wavemem").data())
        except (ELFError, AttributeError, ValueError) as error:
            raise DeviceError(f"the ELF file cannot be read: {error}") from None
        sequence = parse(source)
        if sum(sequence.lengths.values()) > self._memory:
            raise DeviceError("the waveform memory is full")
        if cache["exceedsFpgaMemory"]:
            raise DeviceError("the waveforms are over the cache, so their timing is not emulated")
        self.sequence = sequence

    def load_wave(self, index: int, words: NDArray[np.uint16]) -> None:
        if self.sequence is None or index not in self.sequence.lengths:
            raise DeviceError(f"the program has no waveform {index}")
        needed = 3 * self.sequence.lengths[index]
        if words.dtype != np.uint16 or words.shape != (needed,):
            raise DeviceError(f"waveform {index} needs {needed} words of 16 bits")
        self.waves[index] = words.view(np.int16).reshape(-1, 3).copy()

    def load_table(self, text: str) -> None:
        self.table = None
        try:
            self.table = dict(map(_entry, json.loads(text)["table"]))
        except (ValueError, KeyError, TypeError) as error:
            raise DeviceError(f"the command table cannot be read: {error!r}") from None

    def run(self, triggered: bool) -> Iterator[tuple[int, int | None]]:
        """The sample at which each waveform starts, and its index. None stands for a wait.

        With `triggered` there is one trigger, at sample 0. The sequencer stops at the next wait
        for one.
        """
        if self.sequence is None:
            raise DeviceError("no program is loaded")
        now = 0
        for step, statement in enumerate(_unrolled(self.sequence.statements)):
            if step > _MOST_STEPS:
                raise DeviceError(f"a shot of over {_MOST_STEPS:,} steps is not emulated")
            if statement.name == "waitDigTrigger":
                if now or not triggered:
                    return
                triggered = False
            elif statement.name != "waitWave":
                index, length = self._played(statement)
                yield now, index
                now += length

    def _played(self, statement: Statement) -> tuple[int | None, int]:
        if statement.name == "playZero":
            return None, statement.number
        if self.table is None or statement.number not in self.table:
            raise DeviceError(f"the command table has no entry {statement.number}")
        index, length = self.table[statement.number]
        if index is None:
            return None, length
        if index not in self.waves:
            raise DeviceError(f"waveform {index} has not been uploaded")
        return index, len(self.waves[index])


def _entry(entry: dict[str, Any]) -> tuple[int, tuple[int | None, int]]:
    match entry:
        case {"index": int(number), "waveform": waveform, **rest} if 0 <= number < _TABLE_ENTRIES:
            match waveform:
                case {"index": int(index), **more} if not more and rest == _FULL_AMPLITUDE:
                    return number, (index, 0)
                case {"playZero": True, "length": int(length), **more} if not (more or rest):
                    return number, (None, check_length(length))
    raise DeviceError(f"the command-table entry {entry!r:.100} is not emulated")


def _unrolled(statements: tuple[Statement, ...]) -> Iterator[Statement]:
    for statement in statements:
        if statement.name == "repeat":
            for _ in range(statement.number):
                yield from _unrolled(statement.body)
        else:
            yield statement
