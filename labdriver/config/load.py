"""Protocols, spin systems and profiles, from YAML files or from Python mappings."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labdriver.backends.profile import Profile
from labdriver.backends.registry import backend_class, backend_names
from labdriver.config import values
from labdriver.config.keys import ProtocolKeys
from labdriver.config.protocol import Protocol
from labdriver.config.shipped import shipped_profiles
from labdriver.config.steps import Robustness, Setting, read_steps, robustness
from labdriver.config.sweeps import check_effect, read_sweep
from labdriver.config.systems import read_system
from labdriver.errors import InputError, Key
from labdriver.inputs.reader import Reader, is_file
from labdriver.inputs.scalars import natural
from labdriver.inputs.units import plain_characters
from labdriver.inputs.validation import salvage, validate
from labdriver.inputs.wording import listing, show, suggestion
from labdriver.pulses.sequence import PREPARATIONS
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.system import SpinSystem

Source = str | Path | Mapping[str, Any]

_MARKS = {"protocol": "steps", "spin system": "qubits", "profile": "backend"}
_REQUIRED = {
    "instrument": "name a shipped profile, such as ideal, or give the path of one",
    "system": "give the qubits and their terms, or the path of a file that does",
    "steps": "give a list such as [{task: decouple}]",
    "measure": "give a list such as [A.x, A.y*B.z]",
}


def load_protocol(source: Source, *, instrument: str | Path | None = None) -> Protocol:
    """Read a protocol with its system and profile, or raise one InputError with every problem.

    `instrument` replaces the protocol's own. It is a shipped name, or a path from the working
    directory.

    >>> protocol = load_protocol({
    ...     "instrument": "ideal",
    ...     "system": {"qubits": ["A", "B"], "terms": {"A.z*B.z": "50 Hz"}},
    ...     "steps": [{"task": "decouple", "duration": "10 us"}],
    ...     "measure": ["A.x"],
    ... })
    >>> protocol.steps[0].duration
    1e-05
    """
    reader = Reader()
    data = reader.open(source)
    if data is None or not _is_readable(data, "protocol", (), reader):
        raise reader.error()
    keys, failed = salvage(ProtocolKeys, data, (), reader)
    written = keys.model_fields_set
    present = failed | written | ({"instrument"} if instrument is not None else set())
    values.report_missing(_REQUIRED, present, (), reader)

    profile = None
    if instrument is not None:
        profile = _profile_named(instrument, ("instrument",), reader)
    elif "instrument" in written:
        profile = _included_profile(keys.instrument, reader)
    system = _included_system(keys.system, reader) if "system" in written else None
    names = system.index if system else None

    sweep, swept = read_sweep(keys.sweep, reader)
    has_duration = keys.duration is not None or "duration" in failed
    robust = reader.attempt(("robust",), robustness, keys.robust) or Robustness()
    setting = Setting(names, robust, swept | ({"duration"} if has_duration else set()))
    read = read_steps(keys.steps, setting, reader) if "steps" in written else [None]
    steps = tuple(step for step in read if step)
    if len(steps) == len(read):
        check_effect(sweep, steps, reader)
    prepare = _preparations(keys.prepare, names, reader)
    measure = None
    if "measure" in written:
        measure = values.read_distinct(
            keys.measure, ("measure",), reader, lambda item: values.term(item, names), "[A.x]"
        )
    if reader.problems or profile is None or system is None or measure is None:
        raise reader.error()
    return Protocol(
        name=keys.name or ("protocol" if isinstance(source, Mapping) else Path(source).stem),
        profile=profile,
        system=system,
        steps=steps,
        measure=measure,
        prepare=prepare,
        duration=keys.duration,
        sweep=sweep,
        shots=keys.shots,
        seed=keys.seed,
        style=robust.style,
        sample=Imperfections(**keys.sample.model_dump()),
        calibrate=keys.calibrate,
        description=keys.description or "",
        origin=reader.origin,
    )


def load_system(source: Source) -> SpinSystem:
    """Read a spin system, or raise one InputError with every problem."""
    reader = Reader()
    system = _system(reader.open(source), (), reader)
    if reader.problems or system is None:
        raise reader.error()
    return system


def load_profile(source: Source) -> Profile:
    """Read a profile from a shipped name, a path or a mapping. No driver is imported."""
    reader = Reader()
    if isinstance(source, str | Path):
        profile = _profile_named(source, (), reader)
    else:
        profile = _profile(reader.open(source), (), reader)
    if reader.problems or profile is None:
        raise reader.error()
    return profile


def _is_readable(data: Mapping[str, Any], kind: str, key: Key, reader: Reader) -> bool:
    """Report a file of a later format or of another kind, whose keys it would mislead to check."""
    version = natural(data.get("format"))
    if type(version) is int and version > 1:
        message = f"{show(version)} is later than this labdriver reads; upgrade it, or use format 1"
        reader.report(message, (*key, "format"))
        return False
    kinds = [other for other, mark in _MARKS.items() if mark in data]
    if kinds and kind not in kinds:
        message = f"this is a {kinds[0]}, but a {kind} is needed, with the key '{_MARKS[kind]}'"
        reader.report(message, key)
        return False
    return True


def _included_system(value: object, reader: Reader) -> SpinSystem | None:
    key = ("system",)
    if isinstance(value, Mapping):
        return _system(value, key, reader)
    if not isinstance(value, str):
        reader.report(f"{show(value)} is not allowed; {_REQUIRED['system']}", key)
        return None
    path = reader.path(value, key)
    return _system(reader.open(path, key), key, reader) if path else None


def _system(data: Mapping[str, Any] | None, key: Key, reader: Reader) -> SpinSystem | None:
    if data is None or not _is_readable(data, "spin system", key, reader):
        return None
    return read_system(data, key, reader)


def _included_profile(value: object, reader: Reader) -> Profile | None:
    key = ("instrument",)
    if isinstance(value, Mapping):
        return _profile(value, key, reader)
    if not isinstance(value, str):
        reader.report(f"{show(value)} is not allowed; {_REQUIRED['instrument']}", key)
        return None
    if _is_bare_name(value, reader.folder(key)):
        return _shipped_profile(value, key, reader)
    path = reader.path(value, key)
    return _profile(reader.open(path, key), key, reader) if path else None


def _profile_named(name: str | Path, key: Key, reader: Reader) -> Profile | None:
    """A profile that the caller names, so that a problem with the name has no line."""
    if not _is_bare_name(str(name), Path()):
        return _profile(reader.open(name, key), key, reader)
    reader.open({}, key)
    return _shipped_profile(str(name), key, reader)


def _is_bare_name(text: str, folder: Path) -> bool:
    if text in shipped_profiles():
        return True
    return not set(text) & set("./\\") and not is_file(folder / text)


def _shipped_profile(name: str, key: Key, reader: Reader) -> Profile | None:
    shipped = shipped_profiles()
    path = shipped.get(plain_characters(name))
    if path:
        return _profile(reader.open(path, key), key, reader)
    reader.report(
        f"{show(name)} is not a shipped profile{suggestion(name, shipped)}; "
        f"use {listing(shipped)}, or the path of a file",
        key,
    )
    return None


def _profile(data: Mapping[str, Any] | None, key: Key, reader: Reader) -> Profile | None:
    if data is None or not _is_readable(data, "profile", key, reader):
        return None
    name, names = data.get("backend"), backend_names()
    if not isinstance(name, str) or name not in names:
        what = f"{show(name)} is not an installed back end{suggestion(name, names)}"
        message = f"{what if 'backend' in data else 'this is missing'}; use {listing(names)}"
        reader.report(message, (*key, "backend"))
        return None
    backend = reader.attempt(key, backend_class, str(name))
    return validate(backend.profile_type, data, key, reader) if backend else None


def _preparations(value: object, names: values.Names, reader: Reader) -> dict[str, str]:
    states = {}
    for written, item in reader.mapping(value, ("prepare",), "{A: +x, B: -z}").items():
        key = ("prepare", str(written))
        name = reader.attempt(key, values.qubit_name, written, names)
        state = reader.attempt(key, _state, item)
        if name and state:
            states[name] = state
    return states


def _state(value: object) -> str:
    text = plain_characters(value).lower() if isinstance(value, str) else ""
    for state in (text, "+" + text):
        if state in PREPARATIONS:
            return state
    raise InputError(f"{show(value)} is not allowed; use {listing(PREPARATIONS)}")
