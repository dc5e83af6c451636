"""Faults that an emulator can be told to have."""

from __future__ import annotations

import re
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, cast, get_args

from labdriver.errors import InputError

Kind = Literal["drop", "slow", "garble", "error", "memory", "trigger"]
Stage = Literal["connect", "upload", "play", "read", "stop"]


@dataclass(frozen=True)
class Fault:
    """One fault, which strikes the `visit`-th time that a run reaches `stage`.

    The kinds are a dropped connection, a reply that comes too late, a garbled reply, a queued
    error, full memory and a missed trigger.

    >>> Fault.parse("drop@upload:3")
    Fault(kind='drop', stage='upload', visit=3)
    """

    kind: Kind
    stage: Stage
    visit: int = 1

    @classmethod
    def parse(cls, text: str) -> Fault:
        kinds, stages = get_args(Kind), get_args(Stage)
        match = re.fullmatch(r"(\w+)@(\w+)(?::([1-9][0-9]{0,8}))?", text)
        if match is None or match[1] not in kinds or match[2] not in stages:
            raise InputError(
                f"{text!r} is not a fault; write KIND@STAGE or KIND@STAGE:VISIT, with a kind of "
                f"{', '.join(kinds)} and a stage of {', '.join(stages)}"
            )
        return cls(cast(Kind, match[1]), cast(Stage, match[2]), int(match[3] or 1))

    def __str__(self) -> str:
        return f"{self.kind}@{self.stage}:{self.visit}"


class FaultPlan:
    """Counts an emulator's visits to each stage and says when a fault is due."""

    def __init__(self, faults: Iterable[Fault] = ()) -> None:
        self.faults = tuple(faults)
        self.struck: list[Fault] = []
        self._visits: Counter[Stage] = Counter()
        self._lock = threading.Lock()

    def visit(self, stage: Stage) -> Kind | None:
        """Call once each time that a stage begins."""
        with self._lock:
            self._visits[stage] += 1
            due = (f for f in self.faults if (f.stage, f.visit) == (stage, self._visits[stage]))
            fault = next(due, None)
            if fault is None:
                return None
            self.struck.append(fault)
            return fault.kind
