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
    """The newest run of this protocol's name that is unfinished or, failing that, the newest.

    Raises InputError if that run's protocol, system or profile was any different.
    """
    named = [run for run in database.runs() if run.record["protocol"]["name"] == protocol.name]
    if not named:
        raise InputError(f"{database.path} has no run of {protocol.name!r} to resume")
    stored = next((run for run in named if not run.dataset.completed), named[0])
    changes = list(_changes(stored.record["protocol"], json.loads(json.dumps(protocol.resolved()))))
    which = f"run {stored.dataset.run_id} in {database.path}"
    if changes:
        raise InputError(
            f"{which} cannot be resumed, because the protocol or profile has changed at "
            f"{listing(changes, 'and')}; undo that, or start a new run"
        )
    if stored.record["simulated"] == hardware:
        was = "simulated" if hardware else "on hardware"
        raise InputError(f"{which} was {was}, and must be resumed in the same way")
    return stored


def _changes(before: Any, now: Any, key: str = "") -> Iterator[str]:
    if isinstance(before, Mapping) and isinstance(now, Mapping):
        # The order of qubits and of swept keys decides what each point means.
        if before.keys() == now.keys() and list(before) != list(now):
            yield f"the order in {key}"
        for name in {**before, **now}:
            yield from _changes(before.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif before != now:
        yield key
