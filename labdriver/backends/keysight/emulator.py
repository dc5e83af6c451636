"""A simulated two-channel 33500B or 33600A, which plays what it is sent into a twin."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from labdriver.backends.keysight import emulator_models as facts
from labdriver.backends.keysight.emulator_memory import Entry, VolatileMemory
from labdriver.backends.keysight.profile import KeysightProfile
from labdriver.backends.scpi.emulator.device import Device
from labdriver.backends.scpi.emulator.parser import (
    Argument,
    ScpiError,
    block,
    integer,
    number,
    quoted,
    text,
)
from labdriver.backends.scpi.emulator.playback import Repeated, high_spans, shot_timeline
from labdriver.backends.scpi.emulator.settings import Setting
from labdriver.backends.twin import Twin

_OUTPUTS = (1, 2)
_TOP = 32767


class KeysightEmulator(Device):
    """Of the profile it takes the model, the wiring, and whether a trigger source is connected.

    The two outputs run free of each other, so a shot is played only after they have been
    restarted together.
    """

    def __init__(self, profile: KeysightProfile, twin: Twin) -> None:
        self._profile = profile
        self._model = facts.MODELS[profile.model]
        self.memory = {output: VolatileMemory(self._model) for output in _OUTPUTS}
        self._selected: dict[int, str] = {}
        self._together = self._uploading = False
        commands: dict[str, Any] = {
            "[SOURce#:]DATA:ARBitrary[1]": partial(self._add_waveform, False),
            "[SOURce#:]DATA:ARBitrary[1]:DAC": partial(self._add_waveform, True),
            "[SOURce#:]DATA:SEQuence": self._add_sequence,
            "[SOURce#:]DATA:VOLatile:CLEar": self._clear,
            "[SOURce#:]DATA:VOLatile:FREE?": lambda output: self.memory[output].free,
            "[SOURce#:]DATA:VOLatile:CATalog?": self._catalogue,
            "[SOURce#:]DATA:ATTRibute:POINts?": lambda o, name: len(self.memory[o].waveform(name)),
            "[SOURce#:]FUNCtion:ARBitrary": self._select,
            "[SOURce#:]FUNCtion:ARBitrary?": lambda output: quoted(self._selected.get(output, "")),
            "[SOURce#:]FUNCtion:ARBitrary:SYNChronize": self._restart,
            "*TRG": lambda: self._play(bus_trigger=True),
        }
        identity = f"Agilent Technologies,{profile.model},SIMULATED,labdriver"
        settings = (*facts.SETTINGS, self._model.sample_rate)
        super().__init__(twin, identity, (len(_OUTPUTS),), settings, commands)

    def reset(self) -> None:
        super().reset()
        for output in _OUTPUTS:
            self._clear(output)

    def changed(self, setting: Setting) -> None:
        if setting in (facts.FUNCTION, self._model.sample_rate):
            self._together = False
        if setting not in (facts.OUTPUT, facts.SYNC):
            return
        self._uploading = False
        if setting == facts.SYNC and not self.value(facts.SYNC) and self.twin.outputs_on:
            self.begin("stop")
        self.twin.outputs_on = any(self.value(facts.OUTPUT, output) for output in _OUTPUTS)
        self._play()

    def _note_upload(self) -> None:
        """Waveforms and sequences that come in a row are one upload."""
        if not self._uploading:
            self._uploading = True
            self.begin("upload")

    def _add_waveform(
        self, as_codes: bool, output: int, name: Argument, first: Argument, *more: Argument
    ) -> None:
        self._note_upload()
        if isinstance(first, bytes):
            order = "<" if self.value(facts.BYTE_ORDER) == "SWAP" else ">"
            kind = np.dtype(order + ("i2" if as_codes else "f4"))
            if len(first) % kind.itemsize:
                raise ScpiError(-161, "the block ends within a sample")
            values = np.frombuffer(first, kind)
        else:
            read = partial(integer, low=-_TOP, high=_TOP) if as_codes else number
            values = np.array([read(value) for value in (first, *more)])
        if not as_codes and not (np.abs(values) <= 1).all():
            raise ScpiError(-222, "a sample is not from -1 to 1")
        codes = values if as_codes else np.rint(values * _TOP)
        self.memory[output].add_waveform(name, codes.astype(np.int16))

    def _add_sequence(self, output: int, content: Argument) -> None:
        self._note_upload()
        self.memory[output].add_sequence(block(content))

    def _clear(self, output: int) -> None:
        self.memory[output] = VolatileMemory(self._model)
        self._selected.pop(output, None)

    def _catalogue(self, output: int) -> str:
        memory = self.memory[output]
        return ",".join(map(quoted, [*memory.waveforms, *memory.sequences] or [""]))

    def _select(self, output: int, name: Argument) -> None:
        self.memory[output].entries(name)
        self._selected[output] = text(name).upper()
        self._together = False

    def _restart(self, output: int) -> None:
        self._together = self.begin("play") != "trigger"
        self.deliver(None)
        self._play()

    def _play(self, *, bus_trigger: bool = False) -> None:
        """One pass, up to the first rise of the sync line."""
        if not (self._together and self.value(facts.SYNC) and self.twin.outputs_on):
            return
        passes = {output: self._one_pass(output, bus_trigger) for output in _OUTPUTS}
        source = int(self.value(facts.SYNC_SOURCE)[-1])
        inverted = self.value(facts.SYNC_POLARITY, source) == "INV"
        triggers = high_spans(_marker(passes[source], inverted))
        if not triggers:
            return
        live = {o: entries for o, entries in passes.items() if self.value(facts.OUTPUT, o)}
        rate = self.value(self._model.sample_rate, source)
        for output in (output for output, entries in live.items() if entries):
            plain = self.value(facts.UNIT, output) == "VPP" and not self.value(facts.BURST, output)
            if not plain or self.value(self._model.sample_rate, output) != rate:
                raise ScpiError(-221, "the simulation needs VPP, no burst and one sample rate")
        volts = {output: self._volts(output, entries) for output, entries in live.items()}
        readout, system = triggers[0][0], self.twin.system
        self.deliver(shot_timeline(volts, [(0, readout)], readout, rate, self._profile, system))

    def _one_pass(self, output: int, bus_trigger: bool) -> list[Entry]:
        """The steps that play. If the first waits for a trigger, the shot begins with that."""
        if output not in self._selected or self.value(facts.FUNCTION, output) != "ARB":
            return []
        triggered = {"EXT": self._profile.trigger == "external", "BUS": bus_trigger}.get(
            self.value(facts.TRIGGER_SOURCE, output), True
        )
        played = []
        for place, entry in enumerate(self.memory[output].entries(self._selected[output])):
            if place or not entry.waits:
                played.append(entry)
            if entry.play == "REPEATINF" or (entry.waits and not triggered):
                break
        return played

    def _volts(self, output: int, entries: Sequence[Entry]) -> Iterator[Repeated]:
        """Into 50 ohms, whatever load the amplitude was given for."""
        sign = -1 if self.value(facts.POLARITY, output) == "INV" else 1
        divider = (1 + 50 / self.value(facts.LOAD, output)) / 2
        per_code = sign * divider * self.value(facts.AMPLITUDE, output) / 2 / _TOP
        step = 2 ** (16 - self._model.bits)
        for entry in entries:
            yield Repeated(np.rint(entry.codes / step) * (step * per_code), entry.count)


def _marker(entries: Sequence[Entry], inverted: bool) -> Iterator[Repeated]:
    high = False
    for entry in entries:
        high = high if entry.marker == "MAINTAIN" else entry.marker != "LOWATSTART"
        levels = np.full(len(entry.codes), high)
        if entry.marker == "HIGHATSTARTGOLOW":
            levels[entry.marker_point :] = high = False
        yield Repeated(levels ^ inverted, entry.count)
