"""Finds the stored run that `--resume` is to complete."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

from labdriver.config.protocol import Protocol
from labdriver.errors import InputError
from labdriver.experiment.storage import Database, StoredRun
from labdriver.inputs.wording import listing


def run_to_resume(database: Database, protocol: Protocol, hardware: bool) -> StoredRun:
    """The newest unfinished run of this protocol or, if all of its name are finished, the newest.

    Raises InputError if each had another protocol, system or profile, or ran in the other mode.
    """
    named = [run for run in database.runs() if run.record["protocol"]["name"] == protocol.name]
    if not named:
        raise InputError(f"{database.path} has no run of {protocol.name!r} to resume")
    resolved = json.loads(json.dumps(protocol.resolved()))
    candidates = [run for run in named if not run.dataset.completed] or named[:1]
    obstacles = [_obstacle(run, resolved, hardware) for run in candidates]
    if None in obstacles:
        return candidates[obstacles.index(None)]
    raise InputError(f"run {candidates[0].dataset.run_id} in {database.path} {obstacles[0]}")


def _obstacle(stored: StoredRun, resolved: Mapping[str, Any], hardware: bool) -> str | None:
    if changes := list(_changes(stored.record["protocol"], resolved)):
        return (
            "cannot be resumed, because the protocol or profile has changed at "
            f"{listing(changes, 'and')}; undo that, or start a new run"
        )
    if stored.record["simulated"] == hardware:
        was = "simulated" if hardware else "on hardware"
        return f"was {was}, and must be resumed in the same way"
    return None


def _changes(before: Any, now: Any, key: str = "") -> Iterator[str]:
    if isinstance(before, Mapping) and isinstance(now, Mapping):
        # The order of qubits and of swept keys decides what each point means.
        if before.keys() == now.keys() and list(before) != list(now):
            yield f"the order in {key}"
        for name in {**before, **now}:
            yield from _changes(before.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif before != now:
        yield key
