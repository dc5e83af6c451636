"""The back end for the Zurich Instruments HDAWG."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import ClassVar

from labdriver.backends.awg.backend import AwgBackend
from labdriver.backends.awg.session import Player
from labdriver.backends.awg.shot import Shot
from labdriver.backends.faults import Kind, Stage
from labdriver.backends.hdawg.profile import HdawgProfile
from labdriver.backends.hdawg.program import HdawgProgram, encode
from labdriver.backends.hdawg.vendor import zhinst
from labdriver.backends.twin import Twin
from labdriver.errors import InputError, Problem
from labdriver.inputs.wording import show

_ANYWHERE: tuple[Kind, ...] = ("drop", "slow", "garble", "error")


class HdawgBackend(AwgBackend[HdawgProfile, HdawgProgram]):
    profile_type = HdawgProfile
    faults: ClassVar[Mapping[Stage, tuple[Kind, ...]]] = {
        "connect": _ANYWHERE,
        "upload": (*_ANYWHERE, "memory"),
        "play": (*_ANYWHERE, "trigger"),
        "read": ("drop", "slow", "garble"),
        "stop": _ANYWHERE,
    }

    def encode(self, shot: Shot) -> HdawgProgram:
        return encode(shot, self.profile)

    def addresses(self, shots: int | None) -> tuple[str, ...]:
        entry, key = self.profile.instrument, ("instrument", "instrument")
        problems: list[Problem] = []
        try:
            addresses = super().addresses(shots)
        except InputError as error:
            problems += error.problems
        if entry.address and not re.fullmatch(r"dev[0-9]+", entry.address, re.IGNORECASE):
            message = f"{show(entry.address)} is not a serial; write dev and the device's number"
            problems.append(Problem(message, (*key, "address")))
        if not entry.init.get("host"):
            message = "set the host of the LabOne data server to run on hardware"
            problems.append(Problem(message, (*key, "init", "host")))
        if problems:
            raise InputError(problems)
        serial, *others = addresses
        return serial.lower(), *others

    def open_player(self, twin: Twin | None) -> AbstractContextManager[Player[HdawgProgram]]:
        zhinst("qcodes")
        from labdriver.backends.hdawg.driver import open_player
        from labdriver.backends.hdawg.emulator.server import SERIAL, DataServer

        if twin is None:
            return open_player(self.profile)
        return open_player(
            self.profile, address=SERIAL, connect=DataServer(self.profile, twin).connect
        )
