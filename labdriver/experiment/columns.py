"""How points are laid out in a QCoDeS dataset: one row each."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from qcodes.dataset import DataSetProtocol, InterDependencies_
from qcodes.parameters import ParamSpecBase

from labdriver.experiment.plan import UNITS, Plan
from labdriver.experiment.results import Point

# SQLite allows 2000 columns in a table, and QCoDeS reads each with a query of its own.
_MOST_NAMED = 200


def column_names(observables: Iterable[str]) -> dict[str, str]:
    """Identifiers that differ by more than case, which SQLite ignores.

    >>> column_names(["A.y*B.z", "a.y*b.z"])
    {'A.y*B.z': 'A_y_B_z', 'a.y*b.z': 'a_y_b_z_2'}
    """
    names: dict[str, str] = {}
    taken: dict[str, int] = {}
    for observable in observables:
        name = re.sub(r"\W", "_", observable)
        taken[name.lower()] = count = taken.get(name.lower(), 0) + 1
        names[observable] = f"{name}_{count}" if count > 1 else name
    return names


def layout_of(plan: Plan, targets: bool, raw_data: bool) -> dict[str, Any]:
    """The description that is stored with a run, and that the functions below take."""
    names = column_names(map(str, plan.protocol.measure))
    return {
        "settings": {key: UNITS[key] for key in plan.settings(0)},
        "swept": list(plan.protocol.sweep),
        "observables": names,
        "arrays": len(names) > _MOST_NAMED,
        "targets": targets,
        "raw_data": raw_data,
    }


def dependencies(layout: Mapping[str, Any]) -> InterDependencies_:
    settings = {
        key: ParamSpecBase(key, "numeric", key.replace("_", " "), unit)
        for key, unit in layout["settings"].items()
    }
    axes = tuple(settings[key] for key in layout["swept"] or ["duration"])
    alone = [spec for spec in settings.values() if spec not in axes]
    if layout["raw_data"]:
        alone.append(ParamSpecBase("raw_data", "text", "spectrometer datasets"))
    suffixes = [("", ""), ("_target", " target")] if layout["targets"] else [("", "")]
    if layout["arrays"]:
        axes += (ParamSpecBase("observable", "array", "place in the list of observables"),)
        specs = [ParamSpecBase(f"value{end}", "array", f"value{word}") for end, word in suffixes]
    else:
        specs = [
            ParamSpecBase(f"{name}{end}", "numeric", f"{observable}{word}")
            for observable, name in layout["observables"].items()
            for end, word in suffixes
        ]
    return InterDependencies_(dict.fromkeys(specs, axes), standalones=tuple(alone))


def row_of(layout: Mapping[str, Any], point: Point) -> dict[str, Any]:
    row: dict[str, Any] = dict(point.settings)
    if point.raw_data:
        row["raw_data"] = json.dumps(point.raw_data)
    for suffix, values in (("", point.values), ("_target", point.target)):
        if not layout["arrays"]:
            row |= {layout["observables"][name] + suffix: value for name, value in values.items()}
        elif values:
            row |= {f"value{suffix}": np.array([*values.values()])}
            row |= {"observable": np.arange(len(values))}
    return row


def points_of(layout: Mapping[str, Any], dataset: DataSetProtocol) -> tuple[Point, ...]:
    if not dataset.number_of_results:
        return ()
    columns = {
        name: column
        for tree in dataset.get_parameter_data().values()
        for name, column in tree.items()
    }
    observables = layout["observables"]

    def values(suffix: str, row: int) -> dict[str, float]:
        if f"value{suffix}" in columns:
            return dict(zip(observables, columns[f"value{suffix}"][row].tolist(), strict=True))
        stored = {o: name + suffix for o, name in observables.items() if name + suffix in columns}
        return {observable: float(columns[name][row]) for observable, name in stored.items()}

    def setting(key: str, row: int) -> float:
        value = np.ravel(columns[key][row])[0]  # beside arrays QCoDeS repeats it
        return int(value) if key == "cycles" else float(value)

    return tuple(
        Point(
            {key: setting(key, row) for key in layout["settings"]},
            values("", row),
            values("_target", row),
            tuple(json.loads(columns["raw_data"][row])) if "raw_data" in columns else (),
        )
        for row in range(dataset.number_of_results)
    )
