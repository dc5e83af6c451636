"""One output's volatile memory. Whatever it cannot take is raised as an ScpiError."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.keysight import emulator_models as facts
from labdriver.backends.scpi.emulator.parser import Argument, ScpiError, integer, text
from labdriver.backends.scpi.emulator.settings import keyword

_PLAYS = ("ONCE", "ONCEWAITTRIG", "REPEAT", "REPEATINF", "REPEATTILTRIG")
_MARKERS = ("MAINTAIN", "LOWATSTART", "HIGHATSTART", "HIGHATSTARTGOLOW")
_FIELDS = 5


@dataclass(frozen=True, eq=False)
class Entry:
    """One step of a sequence. `play` and `marker` are the instrument's words in capitals."""

    codes: NDArray[np.int16]
    count: int
    play: str
    marker: str
    marker_point: int

    @property
    def waits(self) -> bool:
        return self.play.endswith("TRIG")


class VolatileMemory:
    def __init__(self, model: facts.Model) -> None:
        self._model = model
        self.waveforms: dict[str, NDArray[np.int16]] = {}
        self.sequences: dict[str, tuple[Entry, ...]] = {}
        self.free = model.memory

    def add_waveform(self, name: Argument, codes: NDArray[np.int16]) -> None:
        key = self._new_name(name)
        if len(codes) < self._model.shortest:
            raise ScpiError(-222, f"{key} has {len(codes)} samples, under {self._model.shortest}")
        if codes.min() < -32767:
            raise ScpiError(-222, "a DAC code is below -32767")
        taken = facts.BLOCK * -(-len(codes) // facts.BLOCK)
        if taken > self.free:
            raise ScpiError(-225, f"{key} takes {taken} samples, and {self.free} are free")
        self.waveforms[key] = codes
        self.free -= taken

    def add_sequence(self, content: bytes) -> None:
        """A name, and for each step a waveform, count, play mode, marker mode and marker point."""
        name, *fields = (f.strip().strip('"') for f in content.decode("latin-1").split(","))
        key = self._new_name(name)
        if not fields or len(fields) % _FIELDS:
            raise ScpiError(-161, f"a step has {_FIELDS} fields")
        if len(fields) > _FIELDS * facts.STEPS:
            raise ScpiError(-223, f"{len(fields) // _FIELDS} steps are over {facts.STEPS}")
        if len(self.sequences) == facts.SEQUENCES:
            raise ScpiError(-225, f"{facts.SEQUENCES} sequences are in memory")
        steps = (fields[place : place + _FIELDS] for place in range(0, len(fields), _FIELDS))
        self.sequences[key] = tuple(self._entry(*step) for step in steps)

    def waveform(self, name: Argument) -> NDArray[np.int16]:
        if text(name).upper() not in self.waveforms:
            raise ScpiError(-224, f"{text(name)} is not in memory")
        return self.waveforms[text(name).upper()]

    def entries(self, name: Argument) -> tuple[Entry, ...]:
        """The steps of a sequence. A plain waveform is one step, marked for its first half."""
        if text(name).upper() in self.sequences:
            return self.sequences[text(name).upper()]
        codes = self.waveform(name)
        return (Entry(codes, 1, "ONCE", "HIGHATSTARTGOLOW", len(codes) // 2),)

    def _entry(self, name: str, count: str, play: str, marker: str, point: str) -> Entry:
        codes, play = self.waveform(name), keyword(play, *_PLAYS)
        repeats = integer(count, 0, facts.REPEATS)
        return Entry(
            codes,
            max(repeats, 1) if play == "REPEAT" else 1,
            play,
            keyword(marker, *_MARKERS),
            integer(point, 4, len(codes) - 3),
        )

    def _new_name(self, name: Argument) -> str:
        key = text(name).upper()
        if not re.fullmatch(r"[A-Z][A-Z0-9_]{0,11}", key):
            raise ScpiError(-224, f"{key} is not a name of up to 12 characters")
        if key in self.waveforms or key in self.sequences:
            raise ScpiError(-221, f"{key} is in memory already")
        return key
