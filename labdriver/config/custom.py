"""The `frames`, `signs` and `weights` of a custom step."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from labdriver.config.keys import StepKeys
from labdriver.config.tables import (
    Kind,
    check_length,
    in_system_order,
    load_scheme_table,
    parse_row,
    sign_matrix,
)
from labdriver.config.values import Names, qubit_name
from labdriver.errors import InputError, Key
from labdriver.inputs.reader import Reader
from labdriver.inputs.units import parse_decimal
from labdriver.inputs.wording import show
from labdriver.schemes.scheme import frames_from_signs
from labdriver.spins.terms import AXES

_EXAMPLES: dict[Kind, str] = {"frames": "[IXXI, IIXX]", "signs": "[+--+, ++--]"}
_WEIGHT_RANGE = 10**12


def read_custom(
    keys: StepKeys, key: Key, names: Names, reader: Reader
) -> tuple[tuple[str, ...], tuple[Fraction, ...]]:
    """The frames in the system's order, and the weights."""
    frames: tuple[str, ...] = ()
    if {"frames", "signs"} <= keys.model_fields_set:
        reader.report("this step has frames too; give one of the two", (*key, "signs"))
    elif "frames" in keys.model_fields_set:
        frames = _rows(keys.frames, "frames", (*key, "frames"), names, reader)
    elif "signs" in keys.model_fields_set:
        frames = _frames_of_signs(keys.signs, (*key, "signs"), names, reader)
    if keys.weights is None:
        return frames, ()
    key = (*key, "weights")
    if not isinstance(keys.weights, list):
        reader.report(f"{show(keys.weights)} is not a list; write it as [1/4, 1/2, 1/4]", key)
        return frames, ()
    if frames and len(keys.weights) != len(frames[0]):
        counts = f"{len(keys.weights)} weights for {len(frames[0])} intervals"
        reader.report(f"there are {counts}; give one for each", key)
    weights = [reader.attempt((*key, i), _weight, item) for i, item in enumerate(keys.weights)]
    return frames, tuple(weight for weight in weights if weight)


def _weight(value: object) -> Fraction:
    if isinstance(value, Fraction):
        value = str(value)
    top, bottom = value.split("/", 1) if isinstance(value, str) and "/" in value else (value, 1)
    try:
        weight = Fraction(parse_decimal(top)) / Fraction(parse_decimal(bottom))
    except (InputError, ZeroDivisionError):
        raise InputError(f"{show(value)} is not a weight; write it as 0.25 or 1/4") from None
    if not 1 <= weight * _WEIGHT_RANGE <= _WEIGHT_RANGE**2:
        raise InputError(f"{show(value)} is not allowed; use a weight from 1e-12 to 1e12")
    return weight


def _frames_of_signs(value: object, key: Key, names: Names, reader: Reader) -> tuple[str, ...]:
    if isinstance(value, Mapping) and set(value) <= set(AXES) and set(value) != set(names or ()):
        rows = {axis: _rows(v, "signs", (*key, axis), names, reader) for axis, v in value.items()}
    else:
        rows = {"z": _rows(value, "signs", key, names, reader)}
    if not all(rows.values()):
        return ()
    try:
        return frames_from_signs(*(sign_matrix(rows[a]) if a in rows else None for a in "zxy"))
    except InputError as error:
        for problem in error.problems:
            axis = [str(part).removeprefix("s") for part in problem.key[:1]]
            reader.report(problem.message, (*key, *axis, *problem.key[1:2]))
        return ()


def _rows(value: object, kind: Kind, key: Key, names: Names, reader: Reader) -> tuple[str, ...]:
    """A row for each qubit, or none if any is at fault."""
    if isinstance(value, str):
        path = reader.path(value, key)
        table = path and reader.attempt(key, load_scheme_table, path, kind, names)
        return table.rows if table else ()
    if not value or not isinstance(value, list | Mapping):
        advice = f"give a row for each qubit, such as {_EXAMPLES[kind]}, or the path of a CSV table"
        reader.report(f"{show(value or None)} is not allowed; {advice}", key)
        return ()
    before = len(reader.problems)
    rows: dict[str, str] = {}
    is_list = isinstance(value, list)
    for label, written in value.items() if isinstance(value, Mapping) else enumerate(value):
        place = (*key, label if is_list else str(label))
        name = str(label) if is_list else reader.attempt(place, qubit_name, label, names)
        row = reader.attempt(place, parse_row, written, kind)
        if name and row:
            reader.attempt(place, check_length, row, next(iter(rows.values()), row))
            rows[name] = row
    if names is None or len(reader.problems) > before:
        return ()
    return (
        reader.attempt(key, in_system_order, list(rows.values()) if is_list else rows, names) or ()
    )
