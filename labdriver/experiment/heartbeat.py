"""Shows that slow work has not hung."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_FIRST_SECONDS = 3.0
_LONGEST_SECONDS = 60.0

_log = logging.getLogger(__name__)


@contextmanager
def heartbeat(doing: Callable[[], str]) -> Iterator[None]:
    """Log what is going on, at ever longer intervals. The command line prints this logger."""
    ended, start = threading.Event(), time.monotonic()

    def beat() -> None:
        pause = _FIRST_SECONDS
        while not ended.wait(pause):
            _log.info("after %.0f s: still %s", time.monotonic() - start, doing())
            pause = min(2 * pause, _LONGEST_SECONDS)

    thread = threading.Thread(target=beat, name="labdriver-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
