"""Calls into drivers that have no timeout of their own."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

T = TypeVar("T")


def start_call(call: Callable[[], T]) -> Future[T]:
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    # An executor's thread would keep the interpreter from ending while the call hangs.
    threading.Thread(target=work, name="labdriver-call", daemon=True).start()
    return future


def ends_within(
    call: Future[Any], seconds: float, clock: Callable[[], float] = time.monotonic
) -> bool:
    deadline = clock() + seconds
    # Short waits let Ctrl-C through on Windows.
    while not wait([call], 0.05).done:
        if clock() > deadline:
            return False
    return True
