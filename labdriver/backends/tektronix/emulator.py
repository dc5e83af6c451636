"""A simulated AWG5208 or AWG70002, which plays the files that it is sent into a twin."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import PureWindowsPath
from typing import Any, TypeVar

import numpy as np

from labdriver.backends.scpi.emulator.device import Device
from labdriver.backends.scpi.emulator.parser import (
    Argument,
    ScpiError,
    block,
    integer,
    quoted,
    text,
)
from labdriver.backends.scpi.emulator.playback import Repeated, Span, high_spans, shot_timeline
from labdriver.backends.scpi.emulator.settings import Setting, keyword
from labdriver.backends.tektronix import emulator_models as facts
from labdriver.backends.tektronix.emulator_files import (
    Sequence,
    SequenceStep,
    Waveform,
    read_seqx,
    read_wfmx,
)
from labdriver.backends.tektronix.profile import MarkerLine, TektronixProfile
from labdriver.backends.twin import Twin

_T = TypeVar("_T")
_STOPPED, _WAITING, _RUNNING = range(3)
# The emulator's own bounds, since its disk is this computer's memory.
_DISK_BYTES = 2 * 10**9
_MOST_STEPS_PLAYED = 100_000

Played = list[tuple[Waveform, int]]


class TektronixEmulator(Device):
    """Of the profile it takes the model, the wiring, and whether a trigger source is connected."""

    def __init__(self, profile: TektronixProfile, twin: Twin) -> None:
        self._profile = profile
        self._model = facts.MODELS[profile.model]
        self._folder = PureWindowsPath("C:\\")
        self.files: dict[PureWindowsPath, bytes] = {}
        self.waveforms: dict[str, Waveform] = {}
        self.sequences: dict[str, Sequence] = {}
        self._assigned: dict[int, tuple[str, int | None]] = {}
        """By output: a sequence and its track, or a waveform and None."""
        self._state = _STOPPED
        commands: dict[str, Any] = {
            "MMEMory:CDIRectory": self._change_folder,
            "MMEMory:CDIRectory?": lambda: quoted(str(self._folder)),
            "MMEMory:DATA": self._write_file,
            "MMEMory:DELete": self._delete_file,
            "MMEMory:OPEN": self._open_waveform,
            "MMEMory:OPEN:SASSet:SEQuence": self._open_sequence,
            "WLISt:SIZE?": lambda: len(self.waveforms),
            "WLISt:LIST?": lambda: quoted(",".join(self.waveforms)),
            "WLISt:NAME?": lambda place: _name_at(self.waveforms, place),
            "WLISt:WAVeform:LENGth?": lambda name: len(_named(self.waveforms, name).samples),
            "WLISt:WAVeform:DELete": lambda name: self._delete(self.waveforms, name),
            "WLISt:WAVeform:LMINimum?": lambda: facts.SHORTEST_WAVEFORM,
            "WLISt:WAVeform:LMAXimum?": lambda: facts.MEMORY,
            "WLISt:WAVeform:GRANularity?": lambda: facts.GRANULARITY,
            "SLISt:SIZE?": lambda: len(self.sequences),
            "SLISt:NAME?": lambda place: _name_at(self.sequences, place),
            "SLISt:SEQuence:LENGth?": lambda name: len(_named(self.sequences, name).steps),
            "SLISt:SEQuence:DELete": lambda name: self._delete(self.sequences, name),
            "SLISt:SEQuence:STEP:MAX?": lambda: facts.STEPS,
            "SLISt:SEQuence:STEP:RCOunt:MAX?": lambda: facts.REPEATS,
            "[SOURce#:]CASSet:SEQuence": self._assign_track,
            "[SOURce#:]CASSet:WAVeform": self._assign_waveform,
            "[SOURce#:]CASSet:CLEar": self._clear_output,
            "[SOURce#:]CASSet?": self._asset,
            "AWGControl:RUN[:IMMediate]": self._run,
            "AWGControl:STOP[:IMMediate]": self._stop,
            "AWGControl:RSTate?": lambda: self._state,
            "TRIGger[:SEQuence][:IMMediate]": self._trigger,
            "*TRG": self._trigger,
        }
        suffixes = self._model.outputs, self._model.markers
        identity = f"TEKTRONIX,{profile.model},SIMULATED,labdriver"
        super().__init__(twin, identity, suffixes, self._model.settings, commands)

    def reset(self) -> None:
        super().reset()
        self._state = _STOPPED
        for store in (self.waveforms, self.sequences, self._assigned):
            store.clear()

    def changed(self, setting: Setting) -> None:
        if setting in (facts.OUTPUT, facts.ALL_OFF):
            live = self._live_outputs()
            self.twin.outputs_on = bool(live)
            # The sequence goes round and round, so an output that comes on late is heard too.
            if live and self._state == _RUNNING:
                self._play()

    def _live_outputs(self) -> list[int]:
        outputs = () if self.value(facts.ALL_OFF) else range(1, self._model.outputs + 1)
        return [output for output in outputs if self.value(facts.OUTPUT, output)]

    def _change_folder(self, folder: Argument) -> None:
        self._folder /= text(folder)

    def _file(self, name: Argument) -> PureWindowsPath:
        path = self._folder / text(name)
        if path not in self.files:
            raise ScpiError(-256, str(path))
        return path

    def _write_file(self, name: Argument, content: Argument) -> None:
        self.begin("upload")
        if sum(map(len, self.files.values())) + len(content) > _DISK_BYTES:
            raise ScpiError(-225, "the simulated disk is full")
        self.files[self._folder / text(name)] = block(content)

    def _delete_file(self, name: Argument) -> None:
        del self.files[self._file(name)]

    def _open_waveform(self, name: Argument) -> None:
        path = self._file(name)
        self._add_waveforms({path.stem: read_wfmx(self.files[path])})

    def _open_sequence(self, name: Argument) -> None:
        sequences, waveforms = read_seqx(self.files[self._file(name)])
        for sequence in sequences.values():
            _check_sequence(sequence, sequences, waveforms)
        self._add_waveforms(waveforms)
        self.sequences |= sequences

    def _add_waveforms(self, waveforms: Mapping[str, Waveform]) -> None:
        for name, waveform in waveforms.items():
            length = len(waveform.samples)
            if length < facts.SHORTEST_WAVEFORM or length % facts.GRANULARITY:
                raise ScpiError(-222, f"{name} has {length} samples")
        merged = {**self.waveforms, **waveforms}
        if sum(len(waveform.samples) for waveform in merged.values()) > facts.MEMORY:
            raise ScpiError(-225, "the waveform list is full")
        self.waveforms = merged

    def _delete(self, store: dict[str, Any], name: Argument) -> None:
        if text(name).upper() == "ALL":
            store.clear()
        else:
            _named(store, name)
            del store[text(name)]
        self._assigned = {
            output: (asset, track)
            for output, (asset, track) in self._assigned.items()
            if asset in (self.waveforms if track is None else self.sequences)
        }
        if not self._assigned:
            self._state = _STOPPED

    def _assign_track(self, output: int, name: Argument, track: Argument) -> None:
        self._assigned[output] = text(name), integer(track, 1, _named(self.sequences, name).tracks)

    def _assign_waveform(self, output: int, name: Argument) -> None:
        _named(self.waveforms, name)
        self._assigned[output] = text(name), None

    def _clear_output(self, output: int) -> None:
        self._assigned.pop(output, None)

    def _asset(self, output: int) -> str:
        name, track = self._assigned.get(output, ("", None))
        return quoted(name if track is None else f"{name},{track}")

    def _run(self) -> None:
        missed = self.begin("play") == "trigger"
        if self.value(facts.MODE) != "AWG" or not self._assigned:
            raise ScpiError(-221, "no output has a waveform or sequence to play")
        self.deliver(None)
        waits = any(
            step.waits
            for name, track in self._assigned.values()
            if track is not None
            for step in _one_pass(self.sequences[name])
        )
        self._state = _WAITING if waits else _RUNNING
        if not missed and (not waits or self._profile.trigger == "external"):
            self._play()

    def _trigger(self, source: Argument = "ATRigger") -> None:
        keyword(source, "ATRigger", "BTRigger")
        if self._state == _WAITING:
            self._play()

    def _stop(self) -> None:
        if self.twin.outputs_on:
            self.begin("stop")
        self._state = _STOPPED

    def _play(self) -> None:
        """One pass, up to the first rise of the readout marker."""
        self.deliver(None)
        profile = self._profile
        played = {o: self._played(o) for o in self._live_outputs() if o in self._assigned}
        if triggers := self._marker(played, profile.markers.readout):
            volts = {output: self._volts(output, parts) for output, parts in played.items()}
            gate = self._marker(played, profile.markers.gate)
            rate = self.value(self._model.sample_rate)
            self.deliver(
                shot_timeline(volts, gate, triggers[0][0], rate, profile, self.twin.system)
            )

    def _played(self, output: int) -> Played:
        name, track = self._assigned[output]
        if track is None:
            return [(self.waveforms[name], 1)]
        return self._track(self.sequences[name], track, nested=False)

    def _track(self, sequence: Sequence, track: int, *, nested: bool) -> Played:
        played: Played = []
        for step in _one_pass(sequence):
            count = step.count or 1
            if track > sequence.tracks or (nested and step.nested):
                raise ScpiError(-221, "a sequence has been replaced by one that does not fit")
            if not step.nested:
                played.append((_named(self.waveforms, step.assets[track - 1]), count))
                continue
            inner = self._track(_named(self.sequences, step.assets[0]), track, nested=True)
            if len(played) + len(inner) * count > _MOST_STEPS_PLAYED:
                raise ScpiError(-225, f"the simulation holds {_MOST_STEPS_PLAYED:,} steps")
            played += inner * count
        return played

    def _volts(self, output: int, played: Played) -> Iterator[Repeated]:
        top = 2 ** (self.value(self._model.resolution, output) - 1) - 1
        per_code = self.value(self._model.amplitude, output) / 2 / top
        for waveform, count in played:
            codes = np.rint(np.clip(waveform.samples, -1, 1).astype(np.float64) * top)
            yield Repeated(codes * per_code, count)

    def _marker(self, played: Mapping[int, Played], line: MarkerLine) -> list[Span]:
        """A marker is live only if the DAC has given up a bit for it."""
        if line.marker > self._model.bits - self.value(self._model.resolution, line.output):
            return []
        parts = played.get(line.output, ())
        return high_spans(Repeated(w.markers & 1 << line.marker - 1, n) for w, n in parts)


def _one_pass(sequence: Sequence) -> Iterator[SequenceStep]:
    """The steps up to the end, one that repeats for ever, or a jump to one that has played."""
    place, seen = 0, set()
    while place < len(sequence.steps) and place not in seen:
        seen.add(place)
        step = sequence.steps[place]
        yield step
        place = place if step.count is None else step.go_to


def _check_sequence(
    sequence: Sequence, sequences: Mapping[str, Sequence], waveforms: Mapping[str, Waveform]
) -> None:
    if len(sequence.steps) > facts.STEPS:
        raise ScpiError(-222, f"{len(sequence.steps)} steps are over {facts.STEPS}")
    for number, step in enumerate(sequence.steps, 1):
        if (step.count or 1) > facts.REPEATS:
            raise ScpiError(-222, f"step {number} has over {facts.REPEATS} repeats")
        if step.nested:
            if any(inner.nested for inner in sequences[step.assets[0]].steps):
                raise ScpiError(-221, f"the subsequence of step {number} has one of its own")
        elif len({len(waveforms[name].samples) for name in step.assets}) > 1:
            raise ScpiError(-221, f"the waveforms of step {number} differ in length")


def _named(store: Mapping[str, _T], name: Argument) -> _T:
    if text(name) not in store:
        raise ScpiError(-224, f"{text(name)} is not in the list")
    return store[text(name)]


def _name_at(store: Mapping[str, Any], place: Argument) -> str:
    return quoted(list(store)[integer(place, 1, len(store)) - 1])
