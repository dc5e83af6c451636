"""Spreads a simulated run over local processes or a Dask cluster. Only the parent stores data."""

from __future__ import annotations

import math
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from labdriver.backends.extras import import_extra
from labdriver.config.protocol import Protocol
from labdriver.errors import InputError, InstrumentError, LabdriverError
from labdriver.experiment.bench import Measured, open_bench
from labdriver.experiment.plan import Plan

_POINTS_IN_A_TASK = 25
_MOST_JOBS = 61  # Windows waits on no more
_CONNECT_SECONDS = 10

# QCoDeS keeps one list of instruments for a process, and a Dask worker may have many threads.
_ONE_BENCH = threading.Lock()


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: int

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Results in order, with only a few tasks waiting at a time."""
        waiting: deque[Future[Any]] = deque()
        try:
            for item in items:
                waiting.append(self.executor.submit(function, item))
                if len(waiting) > 2 * self.count:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except LabdriverError:
            raise
        except Exception as error:
            raise InstrumentError(f"a worker failed: {type(error).__name__}: {error}") from error

    def points(
        self, protocol: Protocol, indices: range, seed: int, folder: Path
    ) -> Iterator[Measured]:
        size = min(_POINTS_IN_A_TASK, math.ceil(len(indices) / (2 * self.count)))
        shares = (indices[first : first + size] for first in range(0, len(indices), size))
        for share in self.map(partial(_measure, protocol, seed, folder), shares):
            yield from share


def _measure(protocol: Protocol, seed: int, folder: Path, indices: range) -> list[Measured]:
    own_folder = folder / f"from-point-{indices[0] + 1}"
    with _ONE_BENCH, open_bench(Plan(protocol), own_folder, seed=seed) as bench:
        return [bench.point(index) for index in indices]


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers | None]:
    if not 1 <= jobs <= _MOST_JOBS:
        raise InputError(f"{jobs} jobs are not allowed; use 1 to {_MOST_JOBS}")
    if scheduler is not None:
        if jobs > 1:
            raise InputError("give jobs or a scheduler, not both")
        with closing(_dask_client(scheduler)) as client:
            yield Workers(client.get_executor(pure=False), len(client.nthreads()))
    elif jobs > 1:
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
        try:
            yield Workers(pool, jobs)
        except BaseException:
            # Before Python 3.14 there is no public way to end work that has begun.
            for process in list((pool._processes or {}).values()):
                process.terminate()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None


def _dask_client(scheduler: str) -> Any:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{scheduler!r} is not a Dask scheduler's address: {error}") from None
    except OSError as error:
        raise InstrumentError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise InstrumentError(f"the Dask scheduler at {scheduler} has no workers") from None
    return client


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
