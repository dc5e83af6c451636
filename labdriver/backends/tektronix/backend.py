"""The Tektronix back end."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from labdriver.backends.awg.shot import Shot
from labdriver.backends.scpi.backend import ScpiBackend
from labdriver.backends.tektronix.emulator import TektronixEmulator
from labdriver.backends.tektronix.player import TektronixPlayer
from labdriver.backends.tektronix.profile import TektronixProfile
from labdriver.backends.tektronix.program import TektronixProgram, encode
from labdriver.backends.twin import Twin

if TYPE_CHECKING:
    from qcodes.instrument import VisaInstrument


class TektronixBackend(ScpiBackend[TektronixProfile, TektronixProgram]):
    profile_type = TektronixProfile

    def encode(self, shot: Shot) -> TektronixProgram:
        return encode(shot, self.profile)

    def emulator(self, twin: Twin) -> TektronixEmulator:
        return TektronixEmulator(self.profile, twin)

    def driver_class(self) -> type[VisaInstrument]:
        from qcodes.instrument_drivers import tektronix

        driver: type[VisaInstrument] = getattr(tektronix, f"Tektronix{self.profile.model}")
        return driver

    def player(self, driver: Any) -> TektronixPlayer:
        return TektronixPlayer(driver, self.profile)
