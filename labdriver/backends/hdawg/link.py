"""A data-server connection on which no call can hang. The vendor's has no timeout to set."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any

from labdriver.backends.deadline import ends_within, start_call
from labdriver.errors import InstrumentError

_SLOWEST_BYTES_PER_SECOND = 1e6


class LinkError(InstrumentError):
    """The connection broke or a reply did not come, so the instrument's state is not known."""


class Link:
    """Passes calls on to a `ziDAQServer`, and refuses all after a failure until it is reopened.

    Attributes:
        lost: Why the connection cannot be used, or None.
    """

    def __init__(self, connect: Callable[[], Any], timeout: float) -> None:
        self._connect = connect
        self._timeout = timeout
        self._connection: Any = None
        self._writes: list[Future[Any]] = []
        self._unconfirmed_bytes = 0
        self.lost: str | None = None
        self.reopen()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method.startswith("_"):
            raise AttributeError(method)
        return partial(self._call, method)

    def reopen(self) -> None:
        # A call may still be running on the old connection, which closes when that lets go of it.
        try:
            self._connection = self._finish(start_call(self._connect), self._timeout)
        except Exception as error:
            self.lost = str(error)
            raise

    def close(self) -> None:
        if not self.lost:
            with suppress(RuntimeError):
                self._call("disconnect")
        self._connection, self.lost = None, "the connection is closed"

    def settled(self, timeout: float = 0.0) -> bool:
        """Whether every write has ended. One that was given up on could still take effect."""
        self._writes = list(wait(self._writes, timeout).not_done)
        return not self._writes

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        if self.lost:
            raise LinkError(self.lost)
        writes = method.startswith(("set", "syncSet"))
        # A write may return before its data has gone, and then the next reply waits for that.
        self._unconfirmed_bytes += _size(arguments) if writes else 0
        timeout = self._timeout + self._unconfirmed_bytes / _SLOWEST_BYTES_PER_SECOND
        call = start_call(partial(getattr(self._connection, method), *arguments, **options))
        if writes:
            self.settled()
            self._writes.append(call)
        else:
            self._unconfirmed_bytes = 0
        return self._finish(call, timeout)

    def _finish(self, call: Future[Any], timeout: float) -> Any:
        self.lost = "a call to the data server was interrupted"
        if not ends_within(call, timeout):
            self.lost = f"the data server did not answer within {timeout:.3g} s (see `timeout`)"
        elif isinstance(error := call.exception(), ConnectionError | TimeoutError):
            self.lost = f"the connection to the data server failed: {error}"
        else:
            self.lost = None
            return call.result()
        raise LinkError(self.lost)


def _size(value: Any) -> int:
    if isinstance(value, list | tuple):
        return sum(map(_size, value))
    return len(value) if isinstance(value, str | bytes) else int(getattr(value, "nbytes", 0))
