"""What the drivers do alike over VISA: timeouts, the error queue, retries and switching off."""

from __future__ import annotations

import functools
import math
import re
import socket
import threading
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from labdriver.backends.awg.session import CodeT, Player
from labdriver.backends.awg.windows import Windows
from labdriver.backends.scpi.profile import SequencerProfile
from labdriver.errors import InputError, InstrumentError, LabdriverError, LabdriverWarning

if TYPE_CHECKING:
    from qcodes.instrument import Instrument, InstrumentBase, VisaInstrument

ProfileT = TypeVar("ProfileT", bound=SequencerProfile)
DriverT = TypeVar("DriverT", bound="VisaInstrument")

_SLOWEST_BYTES_PER_SECOND = 500_000
_MOST_SAMPLES_PLAYED = 10_000_000
_LONGEST_ERROR_QUEUE = 100
_TRIES_TO_SWITCH_OFF = 3


class LinkError(InstrumentError):
    """No answer came, or one that made no sense, so the state of the connection is unknown."""


class VisaPlayer(Player[CodeT], Generic[CodeT, ProfileT, DriverT]):
    """An open SCPI instrument. Subclasses talk to it only inside `stage`."""

    vendors: ClassVar[tuple[str, ...]]
    """How the first field of the instrument's identity may begin, in lower case."""

    def __init__(self, driver: DriverT, profile: ProfileT) -> None:
        self.driver = driver
        self.profile = profile
        self.size = 0
        """The bytes that the program stands for when it is started."""
        self._in_step = True
        self._identity: str | None = None

    @abstractmethod
    def configure(self) -> None:
        """Compare the limits and make the settings that hold for the whole run."""

    @abstractmethod
    def send(self, code: CodeT) -> None:
        """Upload a program. This must be safe to repeat after it has failed at any point."""

    @abstractmethod
    def silence(self) -> None:
        """Stop and turn every output off. Raises InstrumentError unless that is read back."""

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        return (self.driver,)

    def open(self) -> None:
        """Make sure of the instrument, and only then change anything on it."""
        with self.stage("connecting to the AWG"):
            self._tune_socket()
            self._identify()
            self.driver.write("*CLS")
            self.silence()
            self._set_initial_values()
            self.configure()
        self.attempt("reading the AWG's settings for the snapshot", self._read_settings)

    def close(self) -> None:
        """Tidy up on the instrument."""

    def upload(self, code: CodeT) -> None:
        try:
            self.send(code)
        except LinkError as error:
            # Nothing plays during an upload, so a second one cannot double a shot.
            warnings.warn(f"{error}; repeating the upload", LabdriverWarning, stacklevel=2)
            self.send(code)

    def switch_off(self) -> None:
        for tries_left in reversed(range(_TRIES_TO_SWITCH_OFF)):
            try:
                with self.stage("switching the outputs off", check=False):
                    self.silence()
            except InstrumentError as error:
                if not tries_left:
                    raise InstrumentError(f"outputs off could not be confirmed: {error}") from error
            else:
                return

    @contextmanager
    def stage(self, name: str, size: int = 0, *, check: bool = True) -> Iterator[None]:
        """Talk to the instrument, with time for `size` bytes, and then read its error queue.

        After a failure or an interrupt, half a block or a late reply may be under way, so the
        next stage begins with a new connection.
        """
        try:
            if not self._in_step:
                self._reconnect()
            self._in_step = False
            seconds = self.profile.timeout + size / _SLOWEST_BYTES_PER_SECOND
            self.driver.timeout(seconds)
            with self._deadline(2 * seconds if size else None):
                yield
            if check:
                self.check_errors()
            self._in_step = True
        except InstrumentError as error:
            raise type(error)(f"{name} failed: {error}") from error
        except LabdriverError:
            raise
        except Exception as error:
            # QCoDeS appends its own context to an exception's arguments.
            reason = next((part for part in error.args if isinstance(part, str)), "")
            raise LinkError(f"{name} failed: {type(error).__name__}: {reason:.200}") from error

    def attempt(self, name: str, action: Callable[[], None], size: int = 0) -> None:
        """A stage on which no measurement depends, so that its failure is only a warning."""
        try:
            with self.stage(name, size):
                action()
        except InstrumentError as error:
            warnings.warn(str(error), LabdriverWarning, stacklevel=2)

    def check_errors(self) -> None:
        """Empty the error queue, and raise InstrumentError if it held anything."""
        errors = []
        for _ in range(_LONGEST_ERROR_QUEUE):
            reply = self.driver.ask("SYSTem:ERRor?").strip()
            if not re.fullmatch(r'[+-]?\d{1,9}, ?".*"', reply):
                raise LinkError(f"the error query was answered with {reply!r:.80}")
            if int(reply.partition(",")[0]) == 0:
                break
            errors.append(reply)
        if errors:
            more = f" and {len(errors) - 3} more" if len(errors) > 3 else ""
            raise InstrumentError(f"the {self.profile.model} reports {', '.join(errors[:3])}{more}")

    def confirm(self, what: str, found: Any, wanted: Any) -> None:
        """Compare a setting that was read back with what was set."""
        near = isinstance(wanted, float) and math.isclose(found, wanted, rel_tol=1e-9)
        if not near and found != wanted:
            self.check_errors()
            raise InstrumentError(f"{what} reads back as {found!r:.60}, not {wanted!r}")

    def allow_for(self, size: int, windows: Windows) -> None:
        """An instrument needs time for a program's bytes, and an emulator for its every pulse."""
        self.size = size + 8 * min(windows.load(0, windows.shot.length)[1], _MOST_SAMPLES_PLAYED)

    def set_offset(self, channel: Any) -> None:
        """A DC offset leaks the carrier, so only one that the profile sets may stay."""
        options = self.profile.instrument.parameters.get(f"{channel.short_name}.offset", {})
        wanted = float(options.get("initial_value", 0))
        if channel.offset() != wanted:
            channel.offset(wanted)

    def compare_limit(self, key: str, stated: int, fits: bool) -> None:
        """Refuse a profile that allows what the instrument says that it cannot do."""
        if not fits:
            raise InputError(
                f"the profile has {getattr(self.profile.limits, key):,}, and the "
                f"{self.profile.model} states {stated:,}; use that",
                ("instrument", "limits", key),
            )

    def _identify(self) -> None:
        identity = self.driver.ask("*IDN?").strip()
        fields = [field.strip() for field in identity.split(",")]
        if len(fields) < 4:
            raise LinkError(f"the identity query was answered with {identity!r:.80}")
        expected = fields[0].lower().startswith(self.vendors) and fields[1] == self.profile.model
        if not expected or self._identity not in (None, identity):
            raise InstrumentError(
                f"the instrument at {self.driver.visa_handle.resource_name} is {identity!r:.80}, "
                f"not {self._identity or self.profile.model}; check the profile's address and model"
            )
        self._identity = identity

    def _set_initial_values(self) -> None:
        for path, options in self.profile.instrument.parameters.items():
            if "initial_value" in options:
                parameter: Any = functools.reduce(getattr, path.split("."), self.driver)
                parameter.set(options["initial_value"])

    def _read_settings(self) -> None:
        """For the snapshot. QCoDeS's own would go on after a query that timed out."""
        modules: list[InstrumentBase] = [self.driver, *self.driver.instrument_modules.values()]
        for module in modules:
            for parameter in module.parameters.values():
                if parameter.gettable:
                    parameter.get()

    def _reconnect(self) -> None:
        handle = self.driver.visa_handle
        handle.close()
        handle.open(open_timeout=math.ceil(1000 * self.profile.timeout))
        self.driver.set_terminator("\n")
        self.driver.timeout(self.profile.timeout)
        self._tune_socket()
        # pyvisa-py's clear never returns on a socket that the other end has closed.
        if self._socket() is None:
            self.driver.device_clear()
        self._identify()
        self.driver.write("*CLS")

    def _socket(self) -> socket.socket | None:
        """The socket under a pyvisa-py SOCKET resource, which offers no other way to it."""
        handle = self.driver.visa_handle
        session = getattr(handle.visalib, "sessions", {}).get(handle.session)
        interface = getattr(session, "interface", None)
        return interface if isinstance(interface, socket.socket) else None

    def _tune_socket(self) -> None:
        """Without this, every query that follows a write waits 40 ms for an acknowledgement."""
        if link := self._socket():
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @contextmanager
    def _deadline(self, seconds: float | None) -> Iterator[None]:
        """pyvisa-py puts no timeout on writing to a socket, so shut it if a transfer stalls."""
        link = self._socket()
        if link is None or seconds is None:
            yield
            return

        def shut() -> None:
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

        timer = threading.Timer(seconds, shut)
        timer.daemon = True
        timer.start()
        try:
            yield
        except Exception as error:
            if timer.finished.is_set():
                raise LinkError(f"the transfer did not end within {seconds:.3g} s") from error
            raise
        finally:
            timer.cancel()
            timer.join()
