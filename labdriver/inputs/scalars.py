"""Unquoted YAML scalars, which stay text until the type of their key is known."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

_NULLS = frozenset(("~", "null", "Null", "NULL"))
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_OTHER_BASE = re.compile(r"0o[0-7]{1,100}|0x[0-9a-fA-F]{1,100}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")


class Plain(str):
    """A scalar that was written without quotes."""

    __slots__ = ()


def is_null(value: object) -> bool:
    return value is None or (isinstance(value, Plain) and value in _NULLS)


def natural(value: Any) -> Any:
    """A value with its unquoted scalars read by the rules of YAML 1.2.

    >>> natural([Plain("1e-6"), Plain("010"), Plain("no"), Plain("true"), Plain("~"), "5"])
    [1e-06, 10, 'no', True, None, '5']
    """
    if isinstance(value, Mapping):
        return {str(key): natural(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [natural(item) for item in value]
    if not isinstance(value, Plain):
        return value
    if value in _NULLS:
        return None
    if value in ("true", "True", "TRUE", "false", "False", "FALSE"):
        return value.lower() == "true"
    number = value.replace("\u2212", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _OTHER_BASE.fullmatch(number):
        return int(number, 0)
    if _FLOAT.fullmatch(number):
        return float(number)
    if _NOT_FINITE.fullmatch(number):
        return float(number.replace(".", ""))
    return str(value)
