"""Runs in a QCoDeS database. docs/results.md describes the stored format."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from filelock import FileLock, Timeout
from qcodes.dataset import AtomicConnection, connect, load_or_create_experiment
from qcodes.dataset.data_set import DataSet

from labdriver.errors import InputError, StorageError
from labdriver.experiment.columns import dependencies, points_of, row_of
from labdriver.experiment.files import expanded, storage_errors
from labdriver.experiment.guards import uninterrupted
from labdriver.experiment.results import Point, Result

FORMAT = 1
DATABASE = "experiments.db"

_RECORD = "labdriver"
_OUTCOME = "labdriver_outcome"
_BUSY_MILLISECONDS = 60_000


class StoredRun:
    """One run's dataset.

    Attributes:
        record: What was known before the first point: protocol, schemes, seed and layout.
    """

    def __init__(self, database: Path, dataset: DataSet) -> None:
        self.database = database
        self.dataset = dataset
        self.record: dict[str, Any] = json.loads(dataset.metadata[_RECORD])

    @property
    def folder(self) -> Path:
        return self.database.parent / str(self.dataset.run_id)

    @property
    def outcome(self) -> dict[str, Any]:
        """What was found after the last point: spectra and calibration."""
        return dict(json.loads(self.dataset.metadata.get(_OUTCOME, "{}")))

    def __len__(self) -> int:
        return self.dataset.number_of_results if self.dataset.started else 0

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Keep any other process from adding to this run."""
        with storage_errors(self.folder):
            self.folder.mkdir(exist_ok=True)
            lock = FileLock(self.folder / ".lock", timeout=0)
            try:
                lock.acquire()
            except Timeout:
                raise StorageError(
                    f"run {self.dataset.run_id} in {self.database} is still going on"
                ) from None
        try:
            yield
        finally:
            lock.release()

    def add(self, point: Point) -> None:
        """Store a point in one transaction."""
        layout = self.record["layout"]
        with storage_errors(self.database), uninterrupted():
            self.dataset.add_results([row_of(layout, point)])

    def finish(self, outcome: Mapping[str, Any]) -> None:
        with storage_errors(self.database), uninterrupted():
            self.dataset.add_metadata(_OUTCOME, json.dumps(outcome))
            self.dataset.mark_completed()

    def result(self) -> Result:
        record = self.record
        with storage_errors(self.database):
            points = points_of(record["layout"], self.dataset)
        return Result(
            self.database,
            self.dataset.run_id,
            record["simulated"],
            self.dataset.completed,
            record["protocol"],
            record["seed"],
            points,
            tuple(record["warnings"]),
            tuple(self.outcome.get("calibration", ())),
        )


class Database:
    def __init__(self, path: Path, connection: AtomicConnection) -> None:
        self.path = path
        self._connection = connection

    def start(self, record: Mapping[str, Any], snapshot: Mapping[str, Any]) -> StoredRun:
        protocol = record["protocol"]
        sample = "simulated" if record["simulated"] else "hardware"
        # Creating a run takes several transactions, which two processes must not interleave.
        with storage_errors(self.path), _setting_up(self.path), uninterrupted():
            experiment = load_or_create_experiment("labdriver", sample, conn=self._connection)
            dataset = DataSet(
                conn=self._connection,
                exp_id=experiment.exp_id,
                name=protocol["name"],
                in_memory_cache=False,
            )
            dataset.prepare(snapshot=snapshot, interdeps=dependencies(record["layout"]))
            dataset.add_metadata(_RECORD, json.dumps({"format": FORMAT, **record}))
        return StoredRun(self.path, dataset)

    def runs(self) -> Iterator[StoredRun]:
        """labdriver's runs, newest first."""
        return (self.run(run_id) for run_id in self._run_ids())

    def run(self, run_id: int | None = None) -> StoredRun:
        """The run with this id, or the newest."""
        known = self._run_ids()
        if not known or run_id not in (None, *known):
            held = f"its runs are {known[-1]} to {known[0]}" if known else "it has none"
            wanted = "run" if run_id is None else f"run {run_id}"
            raise InputError(f"{self.path} has no labdriver {wanted}; {held}")
        with storage_errors(self.path):
            dataset = DataSet(conn=self._connection, run_id=run_id or known[0])
        stored = StoredRun(self.path, dataset)
        if stored.record["format"] != FORMAT:
            raise InputError(
                f"run {dataset.run_id} in {self.path} has format {stored.record['format']}, and "
                f"this labdriver reads format {FORMAT}; upgrade labdriver"
            )
        return stored

    def _run_ids(self) -> list[int]:
        with storage_errors(self.path):
            columns = self._connection.execute("PRAGMA table_info(runs)").fetchall()
            if _RECORD not in (column[1] for column in columns):
                return []
            query = f"SELECT run_id FROM runs WHERE {_RECORD} IS NOT NULL ORDER BY run_id DESC"
            return [row[0] for row in self._connection.execute(query)]


def _setting_up(path: Path) -> FileLock:
    return FileLock(path.with_name(f".{path.name}.lock"), timeout=_BUSY_MILLISECONDS / 1000)


def _uri_path(path: PurePath) -> str:
    """What QCoDeS can put after "file:" as it is. SQLite takes no server as the URI's host.

    >>> from pathlib import PureWindowsPath
    >>> _uri_path(PureWindowsPath("C:/run #1/a.db")), _uri_path(PureWindowsPath("//nas/lab/a.db"))
    ('C:/run%20%231/a.db', '////nas/lab/a.db')
    """
    text = quote(path.as_posix(), safe="/:")
    return f"//{text}" if text.startswith("//") else text


def _connect(path: Path, may_be_empty: bool) -> AtomicConnection:
    """Connect, but not to somebody else's file, into which QCoDeS would write its tables."""
    uri_path = _uri_path(path.resolve())
    with closing(sqlite3.connect(f"file:{uri_path}", _BUSY_MILLISECONDS / 1000, uri=True)) as plain:
        names = {name for (name,) in plain.execute("SELECT name FROM sqlite_master")}
    if "experiments" not in names and (names or not may_be_empty):
        raise InputError(f"{path} is not a QCoDeS database; give a results folder")
    return connect(uri_path)


@contextmanager
def open_database(place: str | Path, *, create: bool = False) -> Iterator[Database]:
    """Open a database, given as the file or as the results folder that holds it."""
    path = expanded(place)
    if create or not path.is_file():
        path /= DATABASE
    if not create and not path.is_file():
        raise InputError(f"there is no database at {path}")
    with storage_errors(path):
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        with _setting_up(path) if create else nullcontext():
            connection = _connect(path, may_be_empty=create)
    with closing(connection):
        # plottr may be reading.
        connection.execute(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")
        yield Database(path, connection)
