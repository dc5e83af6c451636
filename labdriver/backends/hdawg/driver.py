"""Uploads and plays programs, on the hardware and on the emulator alike."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qcodes.instrument import Instrument
from zhinst.toolkit import Waveforms

from labdriver.backends.awg.session import Player
from labdriver.backends.hdawg import nodes, vendor
from labdriver.backends.hdawg.instrument import Hdawg
from labdriver.backends.hdawg.link import LinkError
from labdriver.backends.hdawg.profile import HdawgProfile
from labdriver.backends.hdawg.program import CoreProgram, HdawgProgram
from labdriver.backends.station import instrument_errors, open_instrument
from labdriver.errors import InstrumentError, LabdriverWarning

_POLL_SECONDS = 0.005
_SWITCH_OFF_ATTEMPTS = 3
_SEQUENCER_ERROR = 0b1000


@contextmanager
def open_player(profile: HdawgProfile, **emulated: Any) -> Iterator[HdawgPlayer]:
    """Open the profile's device or, given the `address` and `connect` of one, an emulator."""
    with open_instrument(
        "hdawg",
        profile.instrument,
        ("instrument", "instrument"),
        stand_in=Hdawg if emulated else None,
        model=profile.model,
        timeout=profile.timeout,
        **emulated,
    ) as device:
        with instrument_errors("setting up the HDAWG"):
            player = HdawgPlayer(device, profile)
        yield player


class HdawgPlayer(Player[HdawgProgram]):
    """Takes the whole instrument, since its cores share one sample clock."""

    def __init__(self, device: Hdawg, profile: HdawgProfile) -> None:
        self._device = device
        self._profile = profile
        self._cores = [channel.core for channel in profile.channels]
        self._held: dict[int, CoreProgram] = {}
        self._seconds = 0.0
        self._schema = device.awgs[self._cores[0]].commandtable.load_validation_schema()
        self._compare_limits()
        self._set_up()

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        return (self._device,)

    def upload(self, code: HdawgProgram) -> None:
        with instrument_errors("uploading to the HDAWG"):
            try:
                self._send(code)
            except LinkError as error:
                # Nothing is playing, so all can be sent again, unless late data could spoil it.
                if not self._device.link.settled(self._profile.timeout):
                    raise
                warnings.warn(f"{error}; repeating the upload", LabdriverWarning, stacklevel=2)
                self._device.reconnect()
                self._set_up()
                self._send(code)

    def start(self) -> None:
        with instrument_errors("starting the HDAWG"):
            if not self._held:
                raise InstrumentError("the HDAWG holds no complete program")
            self._apply(nodes.outputs_on(self._profile))
            self._await(nodes.outputs_settled(self._profile), "the outputs did not settle")
            self._device.set_nodes(self._on_each_core("enable", 1))
            self._check_errors()

    def stop(self) -> None:
        stopped = self._on_each_core("enable", 0)
        with instrument_errors("stopping the HDAWG"):
            self._await(stopped, "the shots did not end; check the trigger", self._seconds)
            self._apply(stopped)
            self._check_errors()
            for core in self._cores:
                if self._device.read_node(f"awgs/{core}/sequencer/status") & _SEQUENCER_ERROR:
                    raise InstrumentError(f"the sequencer of AWG core {core} reports an error")

    def switch_off(self) -> None:
        link, self._held = self._device.link, {}
        for _ in range(_SWITCH_OFF_ATTEMPTS):
            settled = link.settled()
            try:
                with instrument_errors("switching off"):
                    if link.lost:
                        self._device.reconnect()
                    self._apply(nodes.everything_off(self._profile))
            except InstrumentError as error:
                reason = str(error)
                continue
            if settled:
                return
            reason = "an earlier command is still unanswered, and could turn them on"
            link.settled(self._profile.timeout)
        raise InstrumentError(f"the HDAWG's outputs may still be on: {reason}")

    def _compare_limits(self) -> None:
        limits, stated = self._profile.limits, self._schema["definitions"]
        length, entries = stated["waveformlength"], stated["table"]["maxItems"]
        options = self._device.device_options().split()
        wrong = {
            "granularity": (limits.granularity % length["multipleOf"], length["multipleOf"]),
            "shortest": (limits.shortest < length["minimum"], length["minimum"]),
            "table_entries": (limits.table_entries > entries, entries),
            "memory": (not set(self._profile.options) <= set(options), "no ME option"),
        }
        if problems := [
            f"limits.{key} is {getattr(limits, key)}, and the device has {has}"
            for key, (differs, has) in wrong.items()
            if differs
        ]:
            raise InstrumentError(f"{'; '.join(problems)}; correct the profile")

    def _set_up(self) -> None:
        device, profile = self._device, self._profile
        self._apply(nodes.everything_off(profile))
        clock = {nodes.SAMPLE_CLOCK: profile.sample_rate}
        if device.differences(clock):
            device.set_nodes(clock)
        self._await({**clock, nodes.SAMPLE_CLOCK_STATUS: 0}, "the sample clock did not lock")
        device.clear_errors()
        # Waiting for a trigger is a gap by design.
        device.detect_gaps(profile.trigger == "internal")
        self._apply(nodes.standing(profile))
        self._check_errors()

    def _send(self, code: HdawgProgram) -> None:
        """Until all is confirmed, nothing counts as being on the device."""
        held, self._held = self._held, {}
        with self._device.set_transaction():
            for core in code.cores:
                self._queue(core, held.get(core.core))
        self._check_errors()
        self._await(self._on_each_core("ready", 1), "the program was not taken")
        self._await(self._on_each_core("commandtable/status", 1), "the command table was not taken")
        self._check_errors()
        self._held = {core.core: core for core in code.cores}
        self._seconds = code.seconds

    def _queue(self, new: CoreProgram, old: CoreProgram | None) -> None:
        """Add what a core lacks to the transaction. A new ELF file empties its memory."""
        awg = self._device.awgs[new.core]
        kept = old.waveforms if old and old.elf == new.elf else ()
        if not kept:
            awg.elf.data(new.elf)
        waveforms = Waveforms()
        for index, waveform in enumerate(new.waveforms):
            if not kept or kept[index] != waveform:
                waveforms[index] = waveform.columns()
        awg.write_to_waveform_memory(waveforms)
        awg.commandtable.upload_to_device(vendor.command_table(new.entries, self._schema))

    def _on_each_core(self, node: str, value: int) -> nodes.Settings:
        return {f"awgs/{core}/{node}": value for core in self._cores}

    def _apply(self, settings: nodes.Settings) -> None:
        self._device.set_nodes(settings)
        self._await(settings, "the HDAWG did not take a setting")

    def _await(self, settings: nodes.Settings, failure: str, longer: float = 0.0) -> None:
        timeout = self._profile.timeout + longer
        deadline = time.monotonic() + timeout
        while differences := self._device.differences(settings):
            if time.monotonic() > deadline:
                raise InstrumentError(f"{failure}: after {timeout:.3g} s, {'; '.join(differences)}")
            time.sleep(_POLL_SECONDS)

    def _check_errors(self) -> None:
        if errors := self._device.take_errors():
            self._held = {}
            raise InstrumentError(f"the HDAWG reports: {'; '.join(errors)}")
