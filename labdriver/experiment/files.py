"""Writing files so that nobody sees half of one."""

from __future__ import annotations

import itertools
import os
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from labdriver.errors import InputError, StorageError


def expanded(given: str | Path) -> Path:
    """A path with ~ for the home folder, which neither Python nor cmd.exe expands."""
    path = Path(given)
    return path.expanduser() if path.parts[:1] == ("~",) else path


def output_folder(given: str | Path) -> Path:
    folder = expanded(given)
    with storage_errors(folder):
        for part in (folder, *folder.parents):
            if part.is_file():
                raise InputError(f"{part} is a file, and a folder is needed")
    return folder


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    """Report a full disk, or any other refusal, as a StorageError that names the file."""
    try:
        yield
    except (OSError, sqlite3.Error, RuntimeError) as error:
        # QCoDeS wraps what SQLite says in a RuntimeError or two.
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, OSError | sqlite3.Error):
            cause = cause.__cause__
        if cause is None:
            raise
        reason = getattr(cause, "strerror", None) or str(cause)
        if "full" in reason or "space" in reason:
            reason = "the disk is full; free some space"
        elif "I/O" in reason:
            reason += "; the disk may be full or gone"
        raise StorageError(f"{path}: {reason}") from error


@contextmanager
def _written(path: Path, content: bytes) -> Iterator[Path]:
    """A complete temporary file beside `path`."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    with storage_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            yield temporary
        finally:
            temporary.unlink(missing_ok=True)


def write(path: Path, content: bytes) -> Path:
    """Replace `path` in one step."""
    with _written(path, content) as temporary:
        return temporary.replace(path)


def write_new(path: Path, content: bytes) -> Path:
    """Write to `path`, or to report-2.html and so on if something else is there already."""
    with _written(path, content) as temporary:
        numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
        free = next(
            candidate
            for candidate in itertools.chain([path], numbered)
            if not candidate.exists() or candidate.read_bytes() == content
        )
        return temporary.replace(free)
