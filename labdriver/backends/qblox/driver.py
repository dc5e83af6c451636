"""Uploads and plays sequences, and has the cluster confirm every stage."""

from __future__ import annotations

import io
import time
import warnings
from collections.abc import Iterable
from contextlib import redirect_stdout
from typing import Any

import numpy as np
from qcodes.instrument import Instrument

from labdriver.backends.awg.session import Player
from labdriver.backends.qblox.layout import Seat, Settings
from labdriver.backends.qblox.link import Link
from labdriver.backends.qblox.profile import QbloxProfile
from labdriver.backends.qblox.program import Part, QbloxCode
from labdriver.backends.station import instrument_errors
from labdriver.errors import InstrumentError, LabdriverWarning

_HEALTHY = ("OKAY", "RESOLVED")
_BUSY = ("ARMED", "RUNNING", "Q1_STOPPED")
_POLL = 0.01
# A sequencer that is stopped by force may keep its markers as they were, the gate among them.
# With sync_en it would hold up every sequencer in the cluster that waits for the others.
_IDLE: Settings = {"marker_ovr_value": 0, "marker_ovr_en": True, "sync_en": False}


class QbloxPlayer(Player[QbloxCode]):
    """Takes over every sequencer of the profile's modules, and touches no other module."""

    def __init__(self, link: Link, profile: QbloxProfile) -> None:
        self._link = link
        self._profile = profile
        self._loaded: QbloxCode | None = None
        self._started = 0.0
        self._playing = False
        with instrument_errors("connecting to the cluster"):
            link.mend()
            self._check_identity()
            # The module with the amplifier's gate is the first to be silenced.
            slots = sorted(profile.slots, key=lambda slot: slot != profile.markers.slot)
            self._seats = {slot: self._seats_of(slot) for slot in slots}
            self._check_health()
            for slot in slots:
                self._silence(slot)

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        return (self._link.cluster,)

    def upload(self, code: QbloxCode) -> None:
        self._loaded = None
        for part in code.parts:
            if part.waveform is not None and not (np.abs(part.waveform) <= 1).all():
                raise InstrumentError(f"the waveform for {part.seat} is not all within ±1")
        with instrument_errors("uploading to the cluster"):
            try:
                self._send(code)
            except OSError as error:
                # Nothing plays yet, and a new connection sends everything again.
                warnings.warn(f"{error}; repeating the upload", LabdriverWarning, stacklevel=2)
                self._send(code)
        self._loaded = code

    def start(self) -> None:
        layout, link = self._code().layout, self._link
        with instrument_errors("starting the sequencers"):
            for seat in layout.seats:
                link.call("clear_sequencer_flags", seat.slot, seat.index)
                link.call("arm_sequencer", seat.slot, seat.index)
            for path, value in layout.trigger().items():
                link.call(path, value)
            link.set(layout.outputs_on())
            for seat in layout.seats:
                if (state := str(self._status(seat).state)) != "ARMED":
                    raise InstrumentError(f"{seat} is {state} after arming")
            self._playing = True
            # They wait for one another, so the order does not matter.
            for seat in layout.seats:
                link.call("start_sequencer", seat.slot, seat.index)
            self._started = time.monotonic()

    def stop(self) -> None:
        code = self._code()
        last_shot = max(self._started + code.shots * code.period, time.monotonic() + code.period)
        with instrument_errors("stopping the sequencers"):
            for seat in code.layout.seats:
                self._await_end(seat, last_shot + self._profile.timeout)
            self._halt(code.layout.seats)
            self._playing = False
            self._check_health()

    def switch_off(self) -> None:
        self._loaded = None
        failures = []
        # A module that has failed must not keep the others on.
        for slot in self._seats:
            try:
                self._switch_off(slot)
            except InstrumentError:
                try:
                    self._switch_off(slot)
                except InstrumentError as error:
                    failures.append(str(error))
        if failures:
            raise InstrumentError("\n".join(failures))

    def _code(self) -> QbloxCode:
        if self._loaded is None:
            raise InstrumentError("the cluster holds no complete program")
        return self._loaded

    def _check_identity(self) -> None:
        identity = self._link.call("get_idn")
        found = f"{identity.get('manufacturer')} {identity.get('model')}"
        if not found.lower().startswith("qblox cluster"):
            raise InstrumentError(f"the instrument says it is {found!r:.80}, not a Qblox cluster")

    def _seats_of(self, slot: int) -> list[Seat]:
        """Compare a module with the profile, as far as it describes itself."""
        profile, module = self._profile, getattr(self._link.cluster, f"module{slot}")
        found = "nothing"
        if self._link.call(f"module{slot}.present"):
            found = f"a {module.module_type}{'-RF' if module.is_rf_type else ''}"
        if found != f"a {profile.model}":
            raise InstrumentError(
                f"slot {slot} holds {found}, and the profile expects a {profile.model}; correct "
                "the profile's model or slots"
            )
        if len(module.sequencers) < profile.limits.sequencers:
            raise InstrumentError(
                f"the module in slot {slot} has {len(module.sequencers)} sequencers, and the "
                f"profile's limits.sequencers is {profile.limits.sequencers}; correct the profile"
            )
        return [Seat(slot, index) for index in range(len(module.sequencers))]

    def _send(self, code: QbloxCode) -> None:
        if self._link.mend() or self._playing:
            self._check_identity()
            for slot in self._seats:
                self._silence(slot)
            self._playing = False
        self._link.set(code.layout.settings())
        for part in code.parts:
            self._send_part(part)

    def _send_part(self, part: Part) -> None:
        link, seat = self._link, part.seat
        sequence: dict[str, Any] = {"program": part.program}
        samples = b"" if part.waveform is None else part.waveform.astype(np.float32).tobytes()
        size = len(part.program)
        if link.known.get(f"{seat}.waveforms") != samples:
            sequence["waveforms"] = part.waveforms()
            size += len(samples)
        place = seat.slot, seat.index
        # The driver prints the assembler's message, and raises only "Assembly failed".
        with redirect_stdout(io.StringIO()) as log:
            try:
                link.call("update_sequence", *place, erase_existing=True, size=size, **sequence)
            except RuntimeError as error:
                message = f"{seat} refused its sequence: {error}\n{log.getvalue()}"
                raise InstrumentError(message.strip()) from error
        link.known[f"{seat}.waveforms"] = samples

    def _status(self, seat: Seat) -> Any:
        return self._link.call("get_sequencer_status", seat.slot, seat.index)

    def _await_end(self, seat: Seat, deadline: float) -> None:
        while True:
            status = self._status(seat)
            # A sequencer that fails is STOPPED too; only its flags tell.
            flags = [*status.err_flags, *status.warn_flags]
            flags += [flag for flag in status.info_flags if str(flag) == "FORCED_STOP"]
            if flags or str(status.status) == "ERROR":
                raise InstrumentError(f"{seat} reports {', '.join(map(str, flags)) or 'an error'}")
            if str(status.state) == "STOPPED":
                return
            if time.monotonic() > deadline:
                raise InstrumentError(
                    f"{seat} is {status.state} when its shots should have ended; check the "
                    "trigger, and that no sequencer of another module has sync_en set"
                )
            time.sleep(_POLL)

    def _check_health(self) -> None:
        health = self._link.call("get_system_status")
        if str(health.status) not in _HEALTHY:
            raise InstrumentError(f"the cluster is not ready: {health}")

    def _halt(self, seats: Iterable[Seat]) -> None:
        for seat in seats:
            self._link.call("stop_sequencer", seat.slot, seat.index)

    def _switch_off(self, slot: int) -> None:
        with instrument_errors(f"switching off the module in slot {slot}"):
            self._link.mend()
            self._silence(slot)

    def _silence(self, slot: int) -> None:
        """Lower a module's markers, disconnect and stop its sequencers, and read all that back."""
        link, seats, is_rf = self._link, self._seats[slot], self._profile.is_rf
        off = {path: value for seat in seats for path, value in seat.paths(_IDLE).items()}
        if is_rf:
            off |= {f"module{slot}.out{output}_lo_en": False for output in (0, 1)}
        for path, value in off.items():
            link.call(path, value)
        link.call("disconnect_outputs", slot)
        self._halt(seats)

        outputs = range(2 if is_rf else 4)
        off |= {f"{seat}.connect_out{output}": "off" for seat in seats for output in outputs}
        found = {path: link.call(path) for path in off}
        link.known |= found
        wrong = [f"{path} is {found[path]}" for path in off if found[path] != off[path]]
        states = {seat: str(self._status(seat).state) for seat in seats}
        wrong += [f"{seat} is {state}" for seat, state in states.items() if state in _BUSY]
        if wrong:
            raise InstrumentError(f"outputs may still be on: {', '.join(wrong)}")
