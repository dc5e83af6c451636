"""Finds back ends through the `labdriver.backends` entry points."""

from __future__ import annotations

from functools import cache
from importlib.metadata import entry_points
from typing import Any

from labdriver.backends.base import Backend
from labdriver.errors import InputError

_GROUP = "labdriver.backends"


def backend_names() -> list[str]:
    return sorted(entry_points(group=_GROUP).names)


@cache
def backend_class(name: str) -> type[Backend[Any, Any]]:
    for entry in entry_points(group=_GROUP, name=name):
        loaded = entry.load()
        if not (isinstance(loaded, type) and issubclass(loaded, Backend)):
            raise InputError(f"{entry.value} is not a labdriver Backend", ("backend",))
        return loaded
    raise InputError(
        f"{name!r} is not an installed back end; use one of {', '.join(backend_names())}",
        ("backend",),
    )
