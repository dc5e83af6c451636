"""Headers as a programming manual writes them, and the settings that they lead to."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from labdriver.backends.scpi.emulator import parser
from labdriver.backends.scpi.emulator.parser import Argument, ScpiError

Value = float | int | str


@cache
def pattern(header: str) -> re.Pattern[str]:
    """Capitals are the short form, brackets are optional and # is a numeric suffix.

    >>> pattern("[SOURce#:]VOLTage[:LEVel]?").fullmatch("SOUR2:VOLTAGE?").groups()
    ('2',)
    """
    marks = {"[": "(?:", "]": ")?", "#": "([0-9]{1,6})?", "?": r"\?", "*": r"\*"}
    return re.compile(
        re.sub(r"[a-z]+|[][#?*]", lambda m: marks.get(m[0]) or f"(?:{m[0].upper()})?", header)
    )


@dataclass(frozen=True)
class Setting:
    """A value that can be set and queried, kept apart for each suffix of its header."""

    header: str
    default: Value
    read: Callable[[Argument], Value]


def keyword(argument: Argument, *options: str) -> str:
    """The short form of the option that is meant."""
    for option in options:
        if pattern(option).fullmatch(parser.text(argument).upper()):
            return re.sub("[a-z]", "", option)
    raise ScpiError(-224, f"{argument!r} is not one of {'|'.join(options)}")


def choice(header: str, *options: str) -> Setting:
    """The first option is the default."""
    return Setting(header, keyword(options[0], *options), lambda a: keyword(a, *options))


def switch(header: str, default: int = 0) -> Setting:
    return Setting(header, default, lambda a: int(keyword(a, "0", "1", "OFF", "ON") in ("1", "ON")))


def real(header: str, default: float, low: float, high: float) -> Setting:
    return Setting(header, float(default), lambda a: parser.number(a, low, high))


def whole(header: str, default: int, low: int, high: int) -> Setting:
    return Setting(header, default, lambda a: parser.integer(a, low, high))
