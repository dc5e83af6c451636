"""YAML, built from the parser's events into mappings, lists and text, and nothing else."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from labdriver.errors import InputError, Key, Problem
from labdriver.inputs import limits
from labdriver.inputs.documents import Document, LinedDict, LinedList, collector_paused
from labdriver.inputs.scalars import Plain
from labdriver.inputs.text import read_text
from labdriver.inputs.wording import show

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_STANDARD = "tag:yaml.org,2002:"
_TEXT_TAGS = ("!", _STANDARD + "str")
_HARMLESS_TAGS = {_STANDARD + name for name in ("int", "float", "bool", "null", "map", "seq")}
_TOO_DEEP = f"nesting is deeper than the limit of {limits.NESTING}"
_CURLY_QUOTES = ("“”", "‘’", "„“")
_WIDE_SPACES = "\u00a0\u2007\u2009\u202f\u3000"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
# A long text counts as several values, or aliases could multiply it past the memory.
_CHARACTERS_PER_VALUE = 200


@collector_paused()
def read_yaml(path: Path, report: Callable[[Problem], None]) -> Document:
    """Read a file. Problems that leave the rest readable go to `report`; others are raised."""
    text = read_text(path)
    for space in _WIDE_SPACES:
        text = text.replace(space, " ")
    try:
        return _Builder(text, path, report).document()
    except yaml.MarkedYAMLError as error:
        message, line = _syntax_problem(error, text)
    except yaml.YAMLError as error:
        found = _UNPRINTABLE.search(text)
        line = text.count("\n", 0, found.start()) + 1 if found else 1
        message = f"remove the control character {show(found[0])}" if found else str(error)
    raise InputError([Problem(message, file=str(path), line=line)])


def _syntax_problem(error: yaml.MarkedYAMLError, text: str) -> tuple[str, int]:
    last = text.rstrip("\n").count("\n")
    index = min(error.problem_mark.line, last) if error.problem_mark else 0
    opened = min(error.context_mark.line, last) if error.context_mark else index
    problem, context = error.problem or "", error.context or ""
    if "nesting" in problem:
        return _TOO_DEEP, index + 1
    if "simple key" in context:
        index = opened
    written = text.split("\n", index + 1)[index]
    if re.match(r" *(- *)?\t", written):
        advice = "indent with spaces, not tabs"
    elif written.startswith("```"):
        advice = "remove the lines of backticks"
    elif "escape" in problem or "hexdecimal" in problem:
        advice = "write a path with / or in single quotes"
    elif "flow" in context or "quoted" in context:
        advice = f"check the brackets, commas and quotes from line {opened + 1} on"
    elif "alias" in context:
        advice = "write a product without spaces, as in A.z*B.z"
    else:
        advice = "check the indentation, put a space after each ':', and quote text that has ': '"
    return f"{show(written.strip())} is not valid YAML ({problem}); {advice}", index + 1


@dataclass(frozen=True)
class _Anchored:
    value: Any
    size: int
    height: int


class _Builder:
    def __init__(self, text: str, path: Path, report: Callable[[Problem], None]) -> None:
        self._next: Callable[[], Any] = _PARSER(text).get_event
        self._path, self._report = path, report
        self._anchors: dict[str, _Anchored | None] = {}
        self._size = 0
        self._deepest = 0

    def document(self) -> Document:
        document = None
        while (event := self._next()) is not None:
            if isinstance(event, yaml.DocumentStartEvent):
                event = self._next()
                data = self._value(event, ())
                if data is not None and document is not None:
                    raise self._refusal("a second document begins here; keep one a file", event)
                if data is not None:
                    document = Document(data, self._path, event.start_mark.line + 1)
        if document is None:
            raise InputError([Problem("the file is empty", file=str(self._path), line=1)])
        return document

    def _problem(self, message: str, event: Any, key: Key = ()) -> Problem:
        return Problem(message, key, str(self._path), event.start_mark.line + 1)

    def _refusal(self, message: str, event: Any, key: Key = ()) -> InputError:
        return InputError([self._problem(message, event, key)])

    def _grow(self, size: int, depth: int, event: Any) -> None:
        self._size += size
        if self._size > limits.YAML_VALUES:
            raise self._refusal(
                f"the file passes the limit of {limits.YAML_VALUES:,} keys and values, with its "
                "aliases expanded; put large tables in CSV files",
                event,
            )
        if depth > self._deepest:
            self._deepest = depth
            if depth > limits.NESTING:
                raise self._refusal(_TOO_DEEP, event)

    def _value(self, event: Any, key: Key) -> Any:
        if type(event) is yaml.AliasEvent:
            return self._alias(event, key)
        if event.tag and event.tag not in _HARMLESS_TAGS and event.tag not in _TEXT_TAGS:
            tag = show(event.tag.replace(_STANDARD, "!!"))
            message = f"the tag {tag} is not allowed; write plain values, and a file as its path"
            raise self._refusal(message, event, key)
        if event.anchor is None:
            return self._node(event, key)
        self._anchors[event.anchor] = None
        size, deepest, self._deepest = self._size, self._deepest, len(key)
        value = self._node(event, key)
        self._anchors[event.anchor] = _Anchored(value, self._size - size, self._deepest - len(key))
        self._deepest = max(deepest, self._deepest)
        return value

    def _alias(self, event: Any, key: Key) -> Any:
        name = show("*" + event.anchor)
        if event.anchor not in self._anchors:
            raise self._refusal(f"the alias {name} has no anchor before it", event, key)
        anchored = self._anchors[event.anchor]
        if anchored is None:
            raise self._refusal(f"the alias {name} includes itself", event, key)
        self._grow(anchored.size, len(key) + anchored.height, event)
        return anchored.value

    def _node(self, event: Any, key: Key) -> Any:
        if type(event) is not yaml.ScalarEvent:
            self._grow(1, len(key), event)
            if type(event) is yaml.MappingStartEvent:
                return self._mapping(key)
            return self._list(key)
        text = event.value
        self._grow(1 + len(text) // _CHARACTERS_PER_VALUE, len(key), event)
        if event.style or event.tag in _TEXT_TAGS:
            return text
        if not text:
            return None
        return text[1:-1] if text[0] + text[-1] in _CURLY_QUOTES else Plain(text)

    def _mapping(self, key: Key) -> LinedDict:
        mapping, merged = LinedDict(), []
        mapping.lines = {}
        previous = None
        while type(event := self._next()) is not yaml.MappingEndEvent:
            written = self._value(event, (*key, "?"))
            if not isinstance(written, str):
                raise self._refusal(f"{show(written)} cannot be a key; write a name", event, key)
            name, split = str(written), _splits_number(previous, event)
            value = self._value(following := self._next(), (*key, name))
            if split and value is None:
                self._report_comma(previous, event, (*key, *list(mapping)[-1:]))
            elif name == "<<" and isinstance(written, Plain):
                merged += [
                    (part, event) for part in (value if isinstance(value, list) else [value])
                ]
            elif name in mapping:
                message = f"this key is repeated (first on line {mapping.lines[name]}); keep one"
                self._report(self._problem(message, event, (*key, name)))
            else:
                mapping[name], mapping.lines[name] = value, event.start_mark.line + 1
            previous = following
        for source, event in merged:
            if not isinstance(source, LinedDict):
                raise self._refusal(f"'<<' merges mappings, not {show(source)}", event, key)
            for name, value in source.items():
                if name not in mapping:
                    mapping[name], mapping.lines[name] = value, source.lines[name]
        return mapping

    def _list(self, key: Key) -> LinedList:
        items = LinedList()
        items.lines = []
        previous = tight = None
        is_spaced = has_unit = False
        while type(event := self._next()) is not yaml.SequenceEndEvent:
            if _splits_number(previous, event):
                tight = tight or (previous, event)
                has_unit |= not event.value[-1].isdigit()
            elif previous and previous.end_mark.line == event.start_mark.line:
                is_spaced |= event.start_mark.column > previous.end_mark.column + 1
            items.append(self._value(event, (*key, len(items))))
            items.lines.append(event.start_mark.line + 1)
            previous = event
        # [1,2,4] is three numbers, but [1,5 ms] and [0,5, 1,5] have decimal commas.
        if tight and (is_spaced or has_unit):
            self._report_comma(*tight, key)
        return items

    def _report_comma(self, left: Any, right: Any, key: Key) -> None:
        message = (
            f"{show(f'{left.value},{right.value}')} is ambiguous; write a decimal point in one "
            "number, or a space after the comma between two"
        )
        self._report(self._problem(message, right, key))


def _splits_number(left: Any, right: Any) -> bool:
    """Whether two scalars are a whole number and digits with nothing but a comma between."""
    are_scalars = type(left) is type(right) is yaml.ScalarEvent
    return bool(
        are_scalars
        and right.value[:1].isdigit()
        and left.value.lstrip("+-\u2212").isdigit()
        and not (left.style or right.style)
        and left.end_mark.index + 1 == right.start_mark.index
    )
