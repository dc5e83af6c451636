"""What keeps hardware safe around a run: one holder at a time, and signals that end it cleanly."""

from __future__ import annotations

import hashlib
import re
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import FrameType

from filelock import FileLock, Timeout

from labdriver.errors import InstrumentError
from labdriver.experiment.files import storage_errors

_ENDING = [getattr(signal, n) for n in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)]
_NETWORK = re.compile(r"(?:tcpip\d*::|\w+://)?([a-z0-9.-]+)(?:::?(\d+))?(?:::.*|/.*)?")


@contextmanager
def holding(addresses: Iterable[str]) -> Iterator[None]:
    """Hold instruments against every other run on this computer. A killed run lets go."""
    with ExitStack() as stack:
        for device, address in {device_of(address): address for address in addresses}.items():
            digest = hashlib.sha256(device.encode()).hexdigest()[:16]
            path = Path(tempfile.gettempdir()) / f"labdriver-{digest}.lock"
            with storage_errors(path):
                try:
                    stack.enter_context(FileLock(path, timeout=0, mode=0o666))
                except Timeout:
                    raise InstrumentError(
                        f"another run holds the instrument at {address}; wait for it or end it"
                    ) from None
        yield


def device_of(address: str) -> str:
    """One name for all the ways to reach a device.

    >>> device_of("TCPIP0::AWG.example::INSTR"), device_of("TCPIP::awg.example::4000::SOCKET")
    ('awg.example', 'awg.example')
    >>> device_of("TCPIP::localhost::4000::SOCKET")
    '127.0.0.1:4000'
    """
    address = address.strip().lower()
    match = _NETWORK.fullmatch(address)
    if match is None or re.match(r"(gpib|usb|asrl|pxi|vxi)\d*::", address):
        return address
    host, port = match.groups()
    return f"127.0.0.1:{port}" if host in ("localhost", "127.0.0.1") else host


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """Let a request to end the process act as Ctrl-C does, so that the outputs go off.

    Gives a function that raises again if one has come: Python drops an exception that lands in a
    finaliser, and a driver's bare `except` may too.
    """
    received: list[int] = []

    def heed() -> None:
        if received:
            raise KeyboardInterrupt

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        heed()

    # An ignored signal stays so: that is how nohup keeps a run going.
    usual = signal.SIG_DFL, signal.default_int_handler
    heeded = [n for n in (signal.SIGINT, *_ENDING) if signal.getsignal(n) in usual]
    with _handling(heeded, interrupt):
        yield heed
        heed()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and its like until the end of something that must not be left half done."""
    received: list[int] = []
    heeded = [n for n in (signal.SIGINT, *_ENDING) if signal.getsignal(n) != signal.SIG_IGN]
    with _handling(heeded, lambda number, frame: received.append(number)):
        yield
    if received:
        raise KeyboardInterrupt


@contextmanager
def _handling(
    numbers: list[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
