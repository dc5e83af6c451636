"""Opens a SCPI instrument, or its emulator on loopback, through the same driver."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labdriver.backends.awg.backend import AwgBackend, CodeT
from labdriver.backends.awg.session import Player
from labdriver.backends.profile import InstrumentEntry
from labdriver.backends.scpi.emulator.device import Device
from labdriver.backends.scpi.emulator.server import listen
from labdriver.backends.scpi.player import ProfileT, VisaPlayer
from labdriver.backends.twin import Twin
from labdriver.errors import InputError, InstrumentError

if TYPE_CHECKING:
    from qcodes.instrument import VisaInstrument

_KEY = ("instrument", "instrument")


class ScpiBackend(AwgBackend[ProfileT, CodeT]):
    faults = {  # noqa: RUF012 (a ClassVar of the base)
        "connect": ("drop", "slow", "garble", "error"),
        "upload": ("drop", "slow", "garble", "error", "memory"),
        "play": ("drop", "slow", "garble", "error", "trigger"),
        "read": ("drop", "slow", "garble"),
        "stop": ("drop", "slow", "garble", "error"),
    }

    @abstractmethod
    def emulator(self, twin: Twin) -> Device:
        """A simulated instrument of the profile's model."""

    @abstractmethod
    def driver_class(self) -> type[VisaInstrument]:
        """The QCoDeS driver of the profile's model. On hardware, a subclass will do too."""

    @abstractmethod
    def player(self, driver: Any) -> VisaPlayer[CodeT, ProfileT, Any]: ...

    def serve(self, twin: Twin, port: int, folder: Path) -> AbstractContextManager[str]:
        return listen(self.emulator(twin), port)

    @contextmanager
    def open_player(self, twin: Twin | None) -> Iterator[Player[CodeT]]:
        from labdriver.backends.station import open_instrument

        needed, entry = self.driver_class(), _without_initial_values(self.profile.instrument)
        with ExitStack() as stack:
            # A Station's snapshot of the wrong model would wait out hundreds of queries.
            init: dict[str, Any] = {"timeout": self.profile.timeout, "update_snapshot": False}
            address = entry.address or ""
            if twin is not None:
                address = stack.enter_context(listen(self.emulator(twin), 0))
                init |= {"address": address, "visalib": "@py"}
            # A new socket holds nothing to clear, and pyvisa-py can hang in trying.
            if address.upper().endswith("::SOCKET"):
                init["device_clear"] = False
            stand_in = None if twin is None else needed
            try:
                driver = stack.enter_context(
                    open_instrument("awg", entry, _KEY, stand_in=stand_in, **init)
                )
            except InstrumentError as error:
                # The stock drivers swallow a failed identity query, and trip over it later.
                raise InstrumentError(
                    f"no {self.profile.model} answered at {address}; check the address, and that "
                    f"the instrument is on and free ({error})"
                ) from error
            if not isinstance(driver, needed):
                raise InputError(
                    f"{entry.type} does not drive the {self.profile.model}; use "
                    f"{needed.__module__}.{needed.__name__} or a subclass",
                    (*_KEY, "type"),
                )
            player = self.player(driver)
            player.open()
            yield player
            player.close()


def _without_initial_values(entry: InstrumentEntry) -> InstrumentEntry:
    """The player sets them, once it is sure of the instrument and can see its errors."""
    parameters = {
        path: {option: value for option, value in options.items() if option != "initial_value"}
        for path, options in entry.parameters.items()
    }
    return entry.model_copy(update={"parameters": parameters})
