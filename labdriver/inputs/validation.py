"""Pydantic's findings as problems that give the key, the value and what is allowed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from types import NoneType
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from labdriver.errors import InputError, Key, Problem
from labdriver.inputs import limits
from labdriver.inputs.model import FileText, Unreadable, alternatives
from labdriver.inputs.quantities import dimension_of
from labdriver.inputs.reader import Reader
from labdriver.inputs.units import RATIO, parse_quantity
from labdriver.inputs.wording import listing, show, suggestion

M = TypeVar("M", bound=BaseModel)

_BOUNDS = {
    "greater_than": "more than {gt}",
    "greater_than_equal": "{ge} or more",
    "less_than": "less than {lt}",
    "less_than_equal": "at most {le}",
    "multiple_of": "a multiple of {multiple_of}",
    "string_too_short": "at least {min_length} character(s)",
    "string_too_long": "at most {max_length} characters",
    "string_pattern_mismatch": "text that matches {pattern}",
}
_KINDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    dict: "a mapping",
    Mapping: "a mapping",
    FileText: "the path of a file",
}


def validate(model: type[M], data: object, key: Key, reader: Reader) -> M | None:
    """`data` as a `model`, or None with every problem recorded."""
    try:
        return model.model_validate(data, context={"folder": reader.folder(key)})
    except ValidationError as error:
        details = error.errors(include_url=False)[: 4 * limits.PROBLEMS]
    findings = [_follow(detail, model, data) for detail in details]
    parents = {finding.key[:length] for finding in findings for length in range(len(finding.key))}
    by_key: dict[Key, list[_Finding]] = {}
    for finding in findings:
        # Of a union's members, the one that got further into the value is the one meant.
        # And a list is not short just because its items were refused.
        is_echo = finding.in_union or finding.detail["type"] == "too_short"
        if not (is_echo and finding.key in parents):
            by_key.setdefault(finding.key, []).append(finding)
    for group in by_key.values():
        for problem in _problems(min(group, key=_Finding.vagueness)):
            reader.add(replace(problem, key=key + problem.key))
    return None


def salvage(model: type[M], data: object, key: Key, reader: Reader) -> tuple[M, set[str]]:
    """The keys of `data` that are valid, and the names of the others, so that checks can go on.

    Every field of `model` has a default, which an invalid key keeps. The field that an unknown
    key seems to mean counts as invalid too, so that it is not also reported as missing.
    """
    before = len(reader.problems)
    whole = validate(model, data, key, reader)
    if whole is not None:
        return whole, set()
    failed = {str(p.key[len(key)]) for p in reader.problems[before:] if len(p.key) > len(key)}
    if not failed or not isinstance(data, Mapping):
        return model(), set(model.model_fields)
    valid = {name: data[name] for name in model.model_fields if name in data and name not in failed}
    hints = {suggestion(name, model.model_fields) for name in failed - set(model.model_fields)}
    failed |= {n for n in model.model_fields if n not in data and suggestion(n, [n]) in hints}
    try:
        return model.model_validate(valid), failed
    except ValidationError:
        return model(), set(model.model_fields)


@dataclass(frozen=True)
class _Finding:
    """An error with the key and value as written, the types allowed there, and their parent's."""

    detail: ErrorDetails
    key: Key
    value: object
    types: list[Any]
    parent_types: list[Any]
    in_union: bool

    def is_wrong_type(self) -> bool:
        return self.detail["type"].endswith(("_type", "_parsing", "literal_error"))

    def vagueness(self) -> tuple[bool, bool]:
        return self.is_wrong_type(), self.detail["type"] != "float_parsing"


def _is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _fields(kinds: list[Any]) -> dict[str, Any]:
    return {
        field.alias or name: field
        for kind in filter(_is_model, kinds)
        for name, field in kind.model_fields.items()
    }


def _inside(kinds: list[Any], part: str | int) -> Iterator[Any]:
    for kind in kinds:
        inner = get_args(kind)
        if _is_model(kind):
            field = _fields([kind]).get(str(part))
            yield from alternatives(field.annotation) if field else ()
        elif get_origin(kind) in (dict, Mapping):
            yield from alternatives(inner[1])
        elif inner and get_origin(kind) is not Literal and isinstance(part, int):
            yield from alternatives(inner[0 if ... in inner or part >= len(inner) else part])


def _follow(detail: ErrorDetails, model: type[BaseModel], value: Any) -> _Finding:
    """Walk an error's location through the data, leaving out the names of union members."""
    key: Key = ()
    kinds: list[Any] = [model]
    parents: list[Any] = []
    in_union = False
    for position, part in enumerate(detail["loc"], 1):
        is_missing = detail["type"] == "missing" and position == len(detail["loc"])
        if part == "[key]":
            mappings = [kind for kind in parents if get_origin(kind) in (dict, Mapping)]
            value, kinds = key[-1], [k for m in mappings for k in alternatives(get_args(m)[0])]
        elif (
            is_missing
            or (isinstance(value, Mapping) and (part in value or str(part) in value))
            or (isinstance(value, list) and isinstance(part, int) and part < len(value))
        ):
            if isinstance(value, Mapping):
                value = value.get(part, value.get(str(part)))
            else:
                value = None if is_missing else value[part]
            key, parents, kinds, in_union = (*key, part), kinds, list(_inside(kinds, part)), False
        else:
            in_union = True
    return _Finding(detail, key, value, kinds, parents, in_union)


def _allowed(kinds: list[Any]) -> str:
    words: list[str] = []
    for kind in kinds:
        if get_origin(kind) is Literal:
            words += map(str, get_args(kind))
        elif (get_origin(kind) or kind) in _KINDS:
            words.append(_KINDS[get_origin(kind) or kind])
        elif _is_model(kind):
            words.append(f"a mapping with the keys {listing(_fields([kind]), 'and')}")
        elif kind is not NoneType:
            words.append("a list" if get_origin(kind) else "a value")
    return listing(dict.fromkeys(words))


def _problems(finding: _Finding) -> list[Problem]:
    cause = finding.detail.get("ctx", {}).get("error")
    if not isinstance(cause, InputError):
        return [Problem(str(cause) if cause else _message(finding), finding.key)]
    choices = [kind for kind in finding.types if get_origin(kind) is Literal]
    others = f"; or use {_allowed(choices)}" if choices and finding.in_union else ""
    problems = []
    for problem in cause.problems:
        if problem.file and not problem.line:
            problem = Problem(f"{problem.file}: {problem.message}", problem.key)
        is_absolute = problem.key[:1] == ("instrument",) and "instrument" not in _fields(
            finding.types
        )
        key = problem.key[1:] if is_absolute else finding.key + problem.key
        problems.append(replace(problem, message=problem.message + others, key=key))
    return problems


def _message(finding: _Finding) -> str:
    kind, context = finding.detail["type"], finding.detail.get("ctx", {})
    value, siblings = show(finding.value), _fields(finding.parent_types)
    if kind in ("extra_forbidden", "invalid_key"):
        name = str(finding.key[-1]) if finding.key else ""
        if ":" in name:
            return "unknown key; put a space after the ':'"
        return (
            f"unknown key{suggestion(name, siblings)}; the keys here are {listing(siblings, 'and')}"
        )
    if kind == "missing":
        field = siblings.get(str(finding.key[-1]))
        meaning = f" ({field.description})" if field and field.description else ""
        return f"this is missing; give {_allowed(finding.types) or 'a value'}{meaning}"
    if kind in _BOUNDS:
        field = siblings.get(str(finding.key[-1])) if finding.key else None
        dimension = dimension_of(field.rebuild_annotation()) if field else None
        unit = f" {dimension.unit}".rstrip() if dimension else ""
        bounds = {name: _bound(bound) + unit for name, bound in context.items()}
        hint = (
            "; a percentage needs its %" if dimension is RATIO and kind.startswith("less") else ""
        )
        return f"{value} is not allowed; use {_BOUNDS[kind].format_map(bounds)}{hint}"
    if kind in ("too_short", "too_long"):
        bound = f"at least {context['min_length']}" if kind == "too_short" else None
        wanted = bound or f"at most {context['max_length']}"
        return f"this has {context['actual_length'] or 'no'} item(s); give {wanted}"
    if kind in ("float_parsing", "finite_number"):
        try:
            parse_quantity(finding.value)
        except InputError as error:
            return str(error)
    if isinstance(finding.detail["input"], Unreadable) and set(finding.types) <= {int, NoneType}:
        return finding.detail["input"].reason
    if (finding.is_wrong_type() or kind == "int_from_float") and finding.types:
        names = [c for k in finding.types if get_origin(k) is Literal for c in get_args(k)]
        near = suggestion(finding.value, map(str, names))
        return f"{value} is not allowed{near}; use {_allowed(finding.types)}"
    return f"{value} is not allowed: {finding.detail['msg']}"


def _bound(bound: object) -> str:
    if isinstance(bound, int):
        return f"{bound:,}"
    return f"{bound:g}" if isinstance(bound, float) else str(bound)
