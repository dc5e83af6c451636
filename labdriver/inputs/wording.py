"""Pieces of error messages."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import islice

_LONGEST_SHOWN = 60
_MOST_LISTED = 24
_MOST_COMPARED = 300


def show(value: object) -> str:
    """A user's value, short and with no control characters.

    >>> show("10 us"), show([1, 2]), show(True)
    ("'10 us'", 'a list', 'true')
    """
    if isinstance(value, str):
        return repr(value[:_LONGEST_SHOWN] + ("…" if len(value) > _LONGEST_SHOWN else ""))
    if value is None:
        return "an empty value"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and abs(value) > 10**_LONGEST_SHOWN:
        return "a huge number"
    if isinstance(value, int | float):
        return str(value)
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    return f"a {type(value).__name__}"


def listing(choices: Iterable[object], last: str = "or") -> str:
    """
    >>> listing("xyz")
    'x, y or z'
    """
    words = [str(choice) for choice in islice(choices, _MOST_LISTED + 1)]
    if len(words) > _MOST_LISTED:
        return ", ".join(words[:-1]) + ", …"
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The nearest choice as a question to append, or nothing if none is near.

    >>> suggestion("durration", ["duration", "steps"])
    " (did you mean 'duration'?)"
    """
    if not isinstance(word, str):
        return ""
    by_lower = {choice.lower(): choice for choice in islice(choices, _MOST_COMPARED)}
    near = get_close_matches(word[:_LONGEST_SHOWN].lower(), by_lower, n=1)
    return f" (did you mean '{by_lower[near[0]]}'?)" if near else ""
