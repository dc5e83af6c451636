"""Nested input that remembers where each of its values was written."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any

from labdriver.errors import InputError, Key, Problem
from labdriver.inputs import limits


@contextmanager
def collector_paused() -> Iterator[None]:
    """Building a million small objects takes twice as long with the cycle collector on."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class LinedDict(dict[str, Any]):
    """A mapping with the line of each key."""

    __slots__ = ("lines",)
    lines: dict[str, int]


class LinedList(list[Any]):
    """A list with the line of each item."""

    __slots__ = ("lines",)
    lines: list[int]


@dataclass(frozen=True)
class Document:
    """The contents of one file, or with no `path`, values that came from Python."""

    data: Any
    path: Path | None = None
    first_line: int | None = None

    def line(self, key: Key) -> int | None:
        """The line of `key`, or else of its nearest parent."""
        node, line = self.data, self.first_line
        for part in key:
            if isinstance(node, LinedDict) and str(part) in node:
                node, line = node[str(part)], node.lines[str(part)]
            elif isinstance(node, LinedList) and isinstance(part, int) and 0 <= part < len(node):
                node, line = node[part], node.lines[part]
            else:
                break
        return line


@dataclass(frozen=True)
class Origin:
    """The documents of one input, by the key at which each was included."""

    documents: Mapping[Key, Document] = field(default_factory=dict)

    def holder(self, key: Key) -> tuple[Document, Key]:
        """The innermost document that holds `key`, and the key within it."""
        for length in range(len(key), -1, -1):
            if key[:length] in self.documents:
                return self.documents[key[:length]], key[length:]
        return Document(None), key

    def locate(self, problem: Problem) -> Problem:
        """The problem with its file and line, unless it has a file already."""
        document, key = self.holder(problem.key)
        if problem.file or document.path is None:
            return problem
        return replace(problem, file=str(document.path), line=document.line(key))


def python_document(data: object) -> Document:
    """A copy of nested Python values, within the limits, with paths as text and arrays as lists."""
    remaining = limits.PYTHON_VALUES

    def copy(value: Any, depth: int) -> Any:
        nonlocal remaining
        if isinstance(value, PurePath):
            return str(value)
        if hasattr(value, "tolist"):
            value = value.tolist()
        if not isinstance(value, Mapping | list | tuple | range):
            return value
        if depth >= limits.NESTING:
            raise InputError(f"values contain themselves or nest deeper than {limits.NESTING}")
        remaining -= len(value)
        if remaining < 0:
            raise InputError(f"there are more values than the limit of {limits.PYTHON_VALUES:,}")
        if isinstance(value, Mapping):
            return {name: child(item, depth) for name, item in value.items()}
        return [child(item, depth) for item in value]

    def child(value: Any, depth: int) -> Any:
        return value if type(value) in (str, float, int) else copy(value, depth + 1)

    return Document(copy(data, 0))
