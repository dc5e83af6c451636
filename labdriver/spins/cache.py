"""Propagators and decompositions, kept between the shots of a sweep.

A key holds everything that its value depends on, so no result depends on what ran before.
"""

from __future__ import annotations

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

import numpy as np

CAPACITY = 128 << 20
_ENTRY_OVERHEAD = 4096


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


_Value = TypeVar("_Value", bound=Sized)


class Cache:
    """Keeps the most recently used values that fit in `capacity` bytes."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._used = capacity, 0
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], _Value]) -> _Value:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                known: _Value = self._values[key]
                return known
        value = build()
        with self._lock:
            if key not in self._values and value.nbytes < self._capacity:
                self._values[key] = value
                self._used += value.nbytes + _ENTRY_OVERHEAD
            while self._used > self._capacity:
                self._used -= self._values.popitem(last=False)[1].nbytes + _ENTRY_OVERHEAD
        return value

    def clear(self) -> None:
        with self._lock:
            self._values.clear()
            self._used = 0


SHARED = Cache(CAPACITY)


def digest(*values: Any) -> bytes:
    """A fingerprint of arrays or numbers, with their shapes."""
    fingerprint = hashlib.sha256()
    for value in values:
        array = np.ascontiguousarray(value)
        fingerprint.update(repr(array.shape).encode())
        fingerprint.update(array.data)
    return fingerprint.digest()
