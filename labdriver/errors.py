"""The errors that labdriver raises on purpose."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

Key = tuple[str | int, ...]


class LabdriverError(Exception):
    """An error whose message is meant for the user."""

    def __str__(self) -> str:
        # QCoDeS appends to the arguments of whatever passes through a parameter.
        return str(self.args[0]) if self.args else ""


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong with the input, and where it is.

    >>> print(Problem("0 is not allowed; use 1 or more", ("steps", 0, "cycles"), "echo.yaml", 12))
    echo.yaml:12: steps[0].cycles: 0 is not allowed; use 1 or more
    """

    message: str
    key: Key = ()
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.key)
        return ": ".join(part for part in (place, key.removeprefix("."), self.message) if part)


class InputError(LabdriverError, ValueError):
    """Bad input, found before anything was sent. The command line exits with status 2.

    Code that knows no files gives only the `key` at fault. `Protocol.locate` adds file and line;
    a key that begins with "instrument" or "system" leads into the profile or the spin system.
    """

    def __init__(self, problems: str | Iterable[Problem], key: Key = ()) -> None:
        self.problems = (Problem(problems, key),) if isinstance(problems, str) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InstrumentError(LabdriverError, RuntimeError):
    """An instrument failed or refused. The command line exits with status 1."""


class StorageError(LabdriverError, RuntimeError):
    """Results could not be written or read. The command line exits with status 1."""


class LabdriverWarning(UserWarning):
    """A reason to doubt a result, which does not stop the run."""
