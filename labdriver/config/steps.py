"""The steps of a protocol."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from labdriver.config import values
from labdriver.config.custom import read_custom
from labdriver.config.keys import TASK_KEYS, Robust, StepKeys
from labdriver.config.protocol import RotateStep, SchemeStep
from labdriver.config.values import Names
from labdriver.errors import InputError, Key
from labdriver.inputs import limits
from labdriver.inputs.reader import Reader
from labdriver.inputs.validation import salvage
from labdriver.inputs.wording import listing, show
from labdriver.pulses.sequence import PulseStyle
from labdriver.schemes.goals import is_tailored
from labdriver.schemes.request import Request, Task
from labdriver.spins.terms import Term

_PHASES = {"x": 0.0, "y": 90.0, "-x": 180.0, "-y": 270.0}
_NEEDS_ONE_OF = {
    "select": ("terms", "pair", "pairs"),
    "engineer": ("target",),
    "custom": ("frames", "signs"),
    "rotate": ("axis", "phase"),
}


@dataclass(frozen=True)
class Robustness:
    style: PulseStyle = "plain"
    eulerian: bool = False


@dataclass(frozen=True)
class Setting:
    """What a step takes from its protocol. `supplied` are the keys that a step may leave out."""

    names: Names
    robustness: Robustness
    supplied: Collection[str]


def robustness(value: Robust | None) -> Robustness:
    """
    >>> robustness(["eulerian", "knill"])
    Robustness(style='knill', eulerian=True)
    """
    if value is None or isinstance(value, bool):
        return Robustness("bb1" if value else "plain")
    words = value if isinstance(value, list) else [value]
    styles = [word for word in words if word != "eulerian"]
    if len(styles) > 1:
        raise InputError(f"{listing(styles, 'and')} exclude each other; give one, and eulerian")
    style: PulseStyle = styles[0] if styles and styles[0] != "none" else "plain"
    return Robustness(style, "eulerian" in words)


def read_steps(
    value: object, setting: Setting, reader: Reader
) -> list[SchemeStep | RotateStep | None]:
    """Each step, or None where not even its task could be read."""
    if not isinstance(value, list) or not value:
        what = "this is empty" if not value else f"{show(value)} is not a list"
        reader.report(f"{what}; begin each step with a dash, as in '- task: free'", ("steps",))
        return [None]
    if len(value) > limits.STEPS:
        reader.report(f"there are {len(value):,} steps; the limit is {limits.STEPS:,}", ("steps",))
        return [None]
    return [_step(data, ("steps", index), setting, reader) for index, data in enumerate(value)]


def _step(data: Any, key: Key, setting: Setting, reader: Reader) -> SchemeStep | RotateStep | None:
    if not isinstance(data, Mapping):
        reader.report(f"{show(data)} is not a step; write it as '- task: decouple'", key)
        return None
    keys, failed = salvage(StepKeys, data, key, reader)
    given = failed | {name for name in keys.model_fields_set if data[name] is not None}
    if "task" not in given or "task" in failed:
        values.report_missing({"task": f"use {listing(TASK_KEYS)}"}, given, key, reader)
        return None
    allowed = TASK_KEYS[keys.task]
    for name in data:
        if name in keys.model_fields_set and name not in allowed:
            tasks = listing((task for task in TASK_KEYS if name in TASK_KEYS[task]), "and")
            own_keys = listing(allowed[1:], "and")
            reader.report(f"this is for {tasks}; {keys.task} takes {own_keys}", (*key, name))
    needed = _NEEDS_ONE_OF.get(keys.task)
    if needed and not (given | (keys.model_fields_set - {"axis", "phase"})) & set(needed):
        reader.report(f"the task {keys.task} needs {listing(needed)}", key)
    amount, where = ("angle", "here") if keys.task == "rotate" else ("duration", "here or on top")
    advice = f"give it {where}, or sweep it"
    values.report_missing({amount: advice}, given | set(setting.supplied), key, reader)

    own = None if keys.robust is None else reader.attempt((*key, "robust"), robustness, keys.robust)
    inherited = setting.robustness
    robust = own or Robustness(inherited.style, inherited.eulerian and keys.task == "decouple")
    if keys.task == "rotate":
        return _rotation(keys, robust, key, setting, reader)
    request = _request(keys.task, keys, robust.eulerian, key, setting.names, reader)
    if keys.threshold and not is_tailored(request) and "method" not in failed:
        reader.report("this has no effect without method: tailored", (*key, "threshold"))
    return SchemeStep(request, keys.duration, keys.cycles, robust.style)


def _rotation(
    keys: StepKeys, robust: Robustness, key: Key, setting: Setting, reader: Reader
) -> RotateStep:
    if robust.eulerian:
        reader.report("eulerian is for schemes; use alternating, bb1 or knill", (*key, "robust"))
    qubits = tuple(setting.names or ())
    if "qubits" in keys.model_fields_set:
        qubits = values.read_distinct(
            keys.qubits,
            (*key, "qubits"),
            reader,
            lambda q: values.qubit_name(q, setting.names),
            "[A]",
        )
    angle, phase = keys.angle, keys.phase
    if keys.axis is not None:
        if phase is not None:
            reader.report("this step has an axis too; give one of the two", (*key, "phase"))
        phase = _PHASES.get(keys.axis.removeprefix("+"))
    if keys.axis == "-z" and angle is not None:
        angle = -angle
    elif keys.axis == "-z" and "angle" in setting.supplied:
        reader.report("-z needs its own angle; sweep negative angles about z", (*key, "axis"))
    return RotateStep(qubits, angle, phase, robust.style)


def _request(
    task: Task, keys: StepKeys, eulerian: bool, key: Key, names: Names, reader: Reader
) -> Request:
    def term(value: object) -> Term:
        return values.hamiltonian_term(value, names)

    def pair(value: object) -> tuple[str, str]:
        return values.qubit_pair(value, names)

    given = keys.model_fields_set & set(TASK_KEYS[task])
    terms: tuple[Term, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    target: dict[Term, float] = {}
    if "terms" in given:
        terms = values.read_distinct(keys.terms, (*key, "terms"), reader, term, "[A.z*B.z]")
    if {"pair", "pairs"} <= given:
        reader.report("this step has pairs too; give one of the two", (*key, "pair"))
    elif "pair" in given and (one := reader.attempt((*key, "pair"), pair, keys.pair)):
        pairs = (one,)
    elif "pairs" in given:
        example = "[[A, B], [C, D]]"
        pairs = values.read_distinct(keys.pairs, (*key, "pairs"), reader, pair, example, frozenset)
    if "target" in given:
        target = values.read_coefficients(keys.target, (*key, "target"), reader, term)
        if not keys.target:
            reader.report("this is empty; give terms, such as {A.z*B.z: 10 Hz}", (*key, "target"))
    frames, weights = read_custom(keys, key, names, reader) if task == "custom" else ((), ())
    return Request(
        task,
        terms=terms,
        pairs=pairs,
        target=target,
        frames=frames,
        weights=weights,
        method=keys.method,
        threshold=keys.threshold,
        prefer=keys.prefer,
        ignore_local=keys.ignore_local,
        symmetric=keys.symmetric,
        eulerian=eulerian,
    )
