"""The connection to a cluster, through the vendor's QCoDeS driver."""

from __future__ import annotations

import functools
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any

from qblox_instruments import Cluster
from qblox_instruments.types import DebugLevel

from labdriver.backends.deadline import ends_within, start_call
from labdriver.backends.profile import InstrumentEntry
from labdriver.backends.qblox.layout import Settings
from labdriver.backends.station import open_instrument
from labdriver.errors import InputError

_KEY = ("instrument", "instrument")
# Seconds for the driver to build the parameters of a full cluster, on top of the timeout.
_BUILDING = 20.0
_BYTES_PER_SECOND = 50_000


@contextmanager
def open_cluster(entry: InstrumentEntry) -> Iterator[Any]:
    if not entry.address:
        raise InputError("set the cluster's address to run on hardware", (*_KEY, "address"))
    # Given a bare name, the driver would broadcast in search of it.
    identifier = "ip://" + entry.address.removeprefix("ip://")
    # With these the driver reads the error queue after every command. No other way reaches the
    # queues that modules have of their own in later versions.
    checks = (DebugLevel.VERSION_AND_ERROR_CHECK, DebugLevel.ERROR_CHECK)
    if (debug := entry.init.get("debug", checks[0])) not in checks:
        raise InputError(
            f"{debug!r:.40} would let errors pass; use {checks[0]:d}, or {checks[1]:d} to accept "
            "firmware of another version",
            (*_KEY, "init", "debug"),
        )
    init = {**entry.init, "identifier": identifier, "debug": DebugLevel(debug)}
    changed = entry.model_copy(update={"address": None, "init": init})
    with open_instrument("qblox", changed, _KEY, close=_close_cluster) as cluster:
        if not isinstance(cluster, Cluster):
            raise InputError(f"{entry.type} is not a qblox_instruments.Cluster", (*_KEY, "type"))
        yield cluster


def _close_cluster(cluster: Any) -> None:
    """Version 1.1 leaves its socket open, and reads for ever from one that was dropped."""
    if (line := getattr(vars(cluster).get("_transport"), "_socket", None)) is not None:
        # Closing alone does not end a connection on which a call still waits.
        with suppress(OSError):
            line.shutdown(socket.SHUT_RDWR)
        line.close()
    cluster.close()


class Link:
    """Calls the driver, never waits longer than `timeout`, and reconnects after any failure.

    A call that failed or was interrupted may have left half a message on the line, so the line is
    not used again.

    Attributes:
        known: What the cluster has been given over this connection, by parameter path.
    """

    def __init__(
        self, opener: Callable[[], AbstractContextManager[Any]], timeout: float | None
    ) -> None:
        self._opener = opener
        self._timeout = timeout
        self._open = ExitStack()
        self._sound = False
        self.cluster: Any = None
        self.known: dict[str, object] = {}

    def mend(self) -> bool:
        """Connect if need be, and say whether the connection is new."""
        if self._sound:
            return False
        self.close()
        opened = self._open = ExitStack()
        # Opening diverts standard output, which must come back even if it never returns.
        with redirect_stdout(sys.stdout):
            self.cluster = self._wait(lambda: opened.enter_context(self._opener()), _BUILDING)
        self._sound = True
        return True

    def close(self) -> None:
        self._sound = False
        self.known.clear()
        # A driver cannot always take leave over a broken line.
        with suppress(OSError, RuntimeError):
            self._open.close()

    def call(self, path: str, *arguments: Any, size: int = 0, **keywords: Any) -> Any:
        """Call a method or parameter of the cluster. `size` is the number of bytes to be sent."""
        if not self._sound:
            raise ConnectionError("the connection to the cluster was lost")
        cluster, self._sound = self.cluster, False
        result = self._wait(
            lambda: functools.reduce(getattr, path.split("."), cluster)(*arguments, **keywords),
            size / _BYTES_PER_SECOND,
        )
        self._sound = True
        return result

    def set(self, settings: Settings) -> None:
        """Send the values that the cluster is not known to have."""
        for path, value in settings.items():
            if self.known.get(path) != value:
                self.call(path, value)
                self.known[path] = value

    def _wait(self, action: Callable[[], Any], allowance: float) -> Any:
        """The driver's own timeout is fixed and misses some failures, so a thread calls."""
        if self._timeout is None:
            return action()
        call, limit = start_call(action), self._timeout + allowance
        if not ends_within(call, limit):
            raise TimeoutError(
                f"the cluster did not answer within {limit:.3g} s; check the timeout"
            )
        return call.result()
