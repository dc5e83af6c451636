"""The Keysight back end."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from labdriver.backends.awg.shot import Shot
from labdriver.backends.keysight.emulator import KeysightEmulator
from labdriver.backends.keysight.player import KeysightPlayer
from labdriver.backends.keysight.profile import KeysightProfile
from labdriver.backends.keysight.program import KeysightProgram, encode
from labdriver.backends.scpi.backend import ScpiBackend
from labdriver.backends.twin import Twin

if TYPE_CHECKING:
    from qcodes.instrument import VisaInstrument


class KeysightBackend(ScpiBackend[KeysightProfile, KeysightProgram]):
    profile_type = KeysightProfile

    def encode(self, shot: Shot) -> KeysightProgram:
        return encode(shot, self.profile)

    def emulator(self, twin: Twin) -> KeysightEmulator:
        return KeysightEmulator(self.profile, twin)

    def driver_class(self) -> type[VisaInstrument]:
        from labdriver.backends.keysight import driver

        found: type[VisaInstrument] = getattr(driver, f"Keysight{self.profile.model}Arb")
        return found

    def player(self, driver: Any) -> KeysightPlayer:
        return KeysightPlayer(driver, self.profile)
