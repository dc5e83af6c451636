"""What a run gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Point:
    """One point of a sweep.

    Attributes:
        settings: The duration, and the value of everything else that is swept.
        values: The measured values, by observable.
        target: What the wanted Hamiltonian would give. Empty if that is too large to work out.
        raw_data: The spectrometer's own datasets.
    """

    settings: Mapping[str, float]
    values: Mapping[str, float]
    target: Mapping[str, float]
    raw_data: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        raw = {"raw_data": list(self.raw_data)} if self.raw_data else {}
        return {**self.settings, "values": dict(self.values), "target": dict(self.target), **raw}


@dataclass(frozen=True)
class Result:
    """A stored run.

    Attributes:
        protocol: The protocol with its system and profile, as `load_protocol` takes it.
        seed: What to set as the protocol's `seed` to get the same simulated noise.
        calibration: What a protocol with `calibrate` found, and the profile lines to change.
    """

    database: Path
    run_id: int
    simulated: bool
    complete: bool
    protocol: Mapping[str, Any]
    seed: int
    points: tuple[Point, ...]
    warnings: tuple[str, ...] = ()
    calibration: tuple[str, ...] = ()
    report: Path | None = None

    def deviations(self) -> dict[str, float]:
        """For each observable, the largest distance of a value from its target."""
        names = self.points[0].target if self.points else ()
        return {
            name: max(abs(point.values[name] - point.target[name]) for point in self.points)
            for name in names
        }

    def to_json(self) -> dict[str, Any]:
        return {
            "simulated": self.simulated,
            "database": str(self.database),
            "run_id": self.run_id,
            "report": None if self.report is None else str(self.report),
            "complete": self.complete,
            "seed": self.seed,
            "warnings": list(self.warnings),
            "calibration": list(self.calibration),
            "points": [point.to_json() for point in self.points],
        }
