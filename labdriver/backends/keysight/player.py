"""Uploads and plays on an instrument that has no run or stop: its sequences always go round."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from labdriver.backends.keysight.profile import KeysightProfile
from labdriver.backends.keysight.program import KeysightProgram, Lane, occupied
from labdriver.backends.scpi.player import VisaPlayer

if TYPE_CHECKING:
    from labdriver.backends.keysight.driver import KeysightArb

_OUTPUTS = (1, 2)


@dataclass
class _Memory:
    """The lengths of the waveforms and sequences that one output is known to hold, by name."""

    waveforms: dict[str, int] = field(default_factory=dict)
    sequences: dict[str, int] = field(default_factory=dict)


class KeysightPlayer(VisaPlayer[KeysightProgram, KeysightProfile, "KeysightArb"]):
    """Sends only what the memory lacks, and clears it when it is full or in doubt."""

    vendors = ("agilent", "keysight")

    def __init__(self, driver: KeysightArb, profile: KeysightProfile) -> None:
        super().__init__(driver, profile)
        self._known: dict[int, _Memory] = {}

    def configure(self) -> None:
        awg = self.driver
        for output in _OUTPUTS:
            channel, arb = self._modules(output)
            arb.clear()
            self._known[output] = _Memory()
            free = arb.free_memory()
            self.compare_limit("memory", free, self.profile.limits.memory <= free)
            channel.burst_state("OFF")
            channel.amplitude_unit("VPP")
            channel.output_polarity("NORM")
            awg.write(f"OUTPut{output}:LOAD 50")
            if self.profile.trigger == "external":
                channel.trigger_source("EXT")
        awg.sync.source(1)
        awg.write("OUTPut1:SYNC:MODE NORMal")
        awg.write("OUTPut1:SYNC:POLarity NORMal")

    def send(self, code: KeysightProgram) -> None:
        lanes = code.lanes()
        size = sum(codes.nbytes for lane in lanes for codes in lane.waveforms.values())
        self.allow_for(size, code.windows)
        with self.stage("uploading the sequence", size):
            # Clearing the memory selects a built-in waveform, which must not reach the amplifier.
            self.silence()
            # Until the whole upload is confirmed, nothing is known of the memory.
            known, self._known = self._known, {}
            held = {lane.output: self._store(lane, known.get(lane.output)) for lane in lanes}
            for lane in lanes:
                self._select(lane)
        self._known = held

    def start(self) -> None:
        """The sync line comes on last, so every trigger follows a shot with I and Q in step."""
        awg = self.driver
        with self.stage("starting playback", self.size):
            for output in _OUTPUTS:
                self._modules(output)[0].output("ON")
            awg.restart_together()
            self.confirm("the end of the restart", int(awg.ask("*OPC?")), 1)
            awg.sync.output("ON")
            self._confirm_outputs("ON")

    def stop(self) -> None:
        with self.stage("stopping playback"):
            self.silence()

    def silence(self) -> None:
        self.driver.sync.output("OFF")
        for output in _OUTPUTS:
            self._modules(output)[0].output("OFF")
        self._confirm_outputs("OFF")

    def _store(self, lane: Lane, memory: _Memory | None) -> _Memory:
        arb = self._modules(lane.output)[1]
        if memory is None or not self._fits(lane, memory):
            arb.clear()
            memory = _Memory()
        missing = {name: c for name, c in lane.waveforms.items() if name not in memory.waveforms}
        for name, codes in missing.items():
            arb.upload_waveform(name, codes)
        # Asked for a waveform that it refused, the instrument would not answer.
        self.check_errors()
        for name, codes in missing.items():
            self.confirm(f"the length of waveform {name}", arb.length(name), len(codes))
            memory.waveforms[name] = len(codes)
        if lane.name not in memory.sequences:
            arb.upload_sequence(lane.name, lane.segments)
            memory.sequences[lane.name] = len(lane.segments)
        return memory

    def _fits(self, lane: Lane, memory: _Memory) -> bool:
        limits = self.profile.limits
        waveforms = memory.waveforms | {name: len(c) for name, c in lane.waveforms.items()}
        sequences = memory.sequences | {lane.name: len(lane.segments)}
        return (
            occupied(waveforms.values()) <= limits.memory
            and sum(sequences.values()) <= limits.steps
            and len(sequences) <= limits.sequences
        )

    def _select(self, lane: Lane) -> None:
        """A waveform can bring its own rate, filter and amplitude, so those are set after it."""
        profile, (channel, arb) = self.profile, self._modules(lane.output)
        arb.selected(lane.name)
        self.confirm(f"the sequence of output {lane.output}", arb.selected().upper(), lane.name)
        timing = [
            (arb.interpolation, profile.interpolation),
            (arb.sample_rate, profile.sample_rate),
        ]
        for parameter, value in (
            (channel.function_type, "ARB"),
            # The highest rates need the filter, so it goes off last and on first.
            *(reversed(timing) if profile.interpolation == "none" else timing),
            (channel.amplitude, profile.output_range),
        ):
            parameter(value)
            self.confirm(parameter.label, parameter(), value)
        self.set_offset(channel)

    def _confirm_outputs(self, state: str) -> None:
        for module in (self.driver.ch1, self.driver.ch2, self.driver.sync):
            self.confirm(module.output.label, module.output(), state)

    def _modules(self, output: int) -> tuple[Any, Any]:
        return self.driver.submodules[f"ch{output}"], self.driver.submodules[f"arb{output}"]
