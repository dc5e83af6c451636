"""Reading an input of several files to its end, so that all its problems are listed at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from labdriver.errors import InputError, Key, Problem
from labdriver.inputs import limits
from labdriver.inputs.documents import Document, Origin, python_document
from labdriver.inputs.scalars import is_null
from labdriver.inputs.text import path_from
from labdriver.inputs.wording import show, suggestion
from labdriver.inputs.yaml_file import read_yaml

T = TypeVar("T")


class TooManyProblems(InputError):
    """Ends the reading. It carries every problem so far."""


class Reader:
    """Collects documents and problems. Keys count from the top of the first document."""

    def __init__(self) -> None:
        self._documents: dict[Key, Document] = {}
        self.origin = Origin(self._documents)
        self.problems: list[Problem] = []

    def add(self, problem: Problem) -> None:
        if len(self.problems) >= limits.PROBLEMS:
            last = Problem(f"there are more problems; these are the first {limits.PROBLEMS}")
            raise TooManyProblems([*self._in_order(), last])
        self.problems.append(self.origin.locate(problem))

    def report(self, message: str, key: Key) -> None:
        self.add(Problem(message, key))

    def attempt(self, key: Key, read: Callable[..., T], *arguments: Any) -> T | None:
        """The result of `read`, or None with its problems recorded under `key`."""
        try:
            return read(*arguments)
        except TooManyProblems:
            raise
        except InputError as error:
            for problem in error.problems:
                self.add(replace(problem, key=key + problem.key))
            return None

    def error(self) -> InputError:
        """Every problem, by file and line."""
        return InputError(self._in_order())

    def _in_order(self) -> list[Problem]:
        files = [str(document.path) for document in self._documents.values()]
        files += [str(problem.file) for problem in self.problems]
        return sorted(
            dict.fromkeys(self.problems),
            key=lambda problem: (files.index(str(problem.file)), problem.line or 0),
        )

    def open(self, source: object, key: Key = ()) -> Mapping[str, Any] | None:
        """The keys of a YAML file or of a Python mapping, which from now on stand at `key`."""
        if isinstance(source, str | Path):
            document = self.attempt(
                key, read_yaml, Path(source), lambda p: self.add(replace(p, key=key + p.key))
            )
        else:
            document = self.attempt(key, python_document, source)
        if document is None:
            return None
        # Values from Python have no lines, so there is no reason to keep them.
        self._documents[key] = document if document.path else Document(None)
        if not isinstance(document.data, Mapping):
            self.report(f"this is {show(document.data)}; write lines of 'key: value'", key)
            return None
        return document.data

    def folder(self, key: Key) -> Path:
        """The folder from which a path written at `key` counts."""
        path = self.origin.holder(key)[0].path
        return path.parent if path else Path()

    def path(self, written: str, key: Key) -> Path | None:
        """The file named at `key`, if it exists and is not one of those that include it."""
        path = path_from(self.folder(key), written)
        try:
            for length in range(len(key)):
                including = self._documents.get(key[:length], Document(None)).path
                if including and path.samefile(including):
                    self.report(f"{show(written)} includes itself; name another file", key)
                    return None
        except (OSError, ValueError):
            pass
        if is_file(path):
            return path
        near = suggestion(path.name, _file_names(path.parent))
        self.report(f"{show(written)} is not a file{near}; looked for {str(path)[:300]!r}", key)
        return None

    def mapping(self, value: object, key: Key, example: str) -> Mapping[Any, Any]:
        """`value` if it is a mapping. An empty value is an empty mapping."""
        if isinstance(value, Mapping):
            return value
        if not is_null(value):
            self.report(f"{show(value)} is not a mapping; write it as {example}", key)
        return {}


def is_file(path: Path) -> bool:
    """Whether there is a file at a path, which may be too long or otherwise impossible."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _file_names(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except (OSError, ValueError):
        return []
