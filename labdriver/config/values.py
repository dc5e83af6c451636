"""Values that protocols and systems share: qubit names, terms and coefficients."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from labdriver.errors import InputError, Key
from labdriver.inputs import limits
from labdriver.inputs.reader import Reader
from labdriver.inputs.units import FREQUENCY, parse_quantity, plain_characters
from labdriver.inputs.wording import listing, show, suggestion
from labdriver.spins.terms import QUBIT_NAME, Term

T = TypeVar("T")

Names = Collection[str] | None
"""The system's qubits in order, or None where they could not be read and any name passes."""

_LONGEST_TERM = 40 * limits.QUBITS
_TIMES = str.maketrans("×·⋅∗", "****")


def qubit_name(value: object, names: Names = None) -> str:
    name = plain_characters(value) if isinstance(value, str) else ""
    if names is not None and name not in names:
        raise InputError(
            f"{show(value)} is not a qubit of the system{suggestion(value, names)}; "
            f"use {listing(names)}"
        )
    if not QUBIT_NAME.fullmatch(name):
        raise InputError(
            f"{show(value)} is not a qubit name; use a letter, then up to 31 letters, digits or _"
        )
    return str(name)


def qubit_pair(value: object, names: Names) -> tuple[str, str]:
    """Two qubits, as a list or as A-B."""
    parts = (
        re.split("[-,]", plain_characters(value), maxsplit=2) if isinstance(value, str) else value
    )
    if not isinstance(parts, list) or len(parts) != 2:
        raise InputError(f"{show(value)} is not a pair; name two qubits, such as A-B")
    first, second = (qubit_name(part, names) for part in parts)
    if first == second:
        raise InputError(f"{first} is paired with itself; name two different qubits")
    return first, second


def term(value: object, names: Names) -> Term:
    if isinstance(value, str) and len(value) <= _LONGEST_TERM:
        text = plain_characters(value)
        try:
            value = Term.parse(text if text.isascii() else text.translate(_TIMES))
        except InputError:
            if len(text) < limits.NUMBER_LENGTH:
                raise
    if not isinstance(value, Term):
        raise InputError(f"{show(value)} is not a term; write it as A.z or A.x*B.y")
    for name, _ in value.factors:
        if names is not None and name not in names:
            qubit_name(name, names)
    return value


def hamiltonian_term(value: object, names: Names) -> Term:
    result = term(value, names)
    if len(result.factors) > 2:
        raise InputError(f"{show(str(result))} has {len(result.factors)} qubits; use one or two")
    return result


def zz_term(first: str, second: str) -> Term:
    return Term(((first, "z"), (second, "z")))


def frequency(value: object) -> float:
    hertz = parse_quantity(value, FREQUENCY)
    if abs(hertz) > limits.HERTZ:
        raise InputError(f"{show(value)} is not allowed; use at most {limits.HERTZ:g} Hz")
    return hertz


def read_coefficients(
    value: object,
    key: Key,
    reader: Reader,
    read_term: Callable[[object], Term],
    example: str = "{A.z*B.z: 50 Hz}",
) -> dict[Term, float]:
    """A mapping from terms to frequencies, in which no term comes twice."""
    coefficients: dict[Term, float] = {}
    for written, size in reader.mapping(value, key, example).items():
        place = (*key, str(written))
        found, hertz = (
            reader.attempt(place, read_term, written),
            reader.attempt(place, frequency, size),
        )
        if found is None:
            continue
        count = len(coefficients)
        coefficients.setdefault(found, hertz or 0.0)
        if len(coefficients) == count:
            reader.report(f"{found} is given twice, in one order or the other; keep one", place)
    return coefficients


def read_distinct(
    value: object,
    key: Key,
    reader: Reader,
    read: Callable[[object], T],
    example: str,
    identity: Callable[[T], object] = lambda item: item,
) -> tuple[T, ...]:
    """One or more items, none of them twice. One alone needs no brackets."""
    if value is None or value == [] or isinstance(value, Mapping):
        what = "a mapping is not allowed" if isinstance(value, Mapping) else "this is empty"
        reader.report(f"{what}; give a list such as {example}", key)
        return ()
    items: dict[object, T] = {}
    for index, written in enumerate(value if isinstance(value, list) else [value]):
        place = (*key, index) if isinstance(value, list) else key
        item = reader.attempt(place, read, written)
        if item is not None and identity(item) in items:
            what = "this" if isinstance(written, list) else show(str(written))
            reader.report(f"{what} is given twice; keep one", place)
        elif item is not None:
            items[identity(item)] = item
    return tuple(items.values())


def report_missing(
    wanted: Mapping[str, str], present: Collection[str], key: Key, reader: Reader
) -> None:
    """Report each of the `wanted` keys that is absent, with its advice."""
    for name, advice in wanted.items():
        if name not in present:
            reader.report(f"this is missing; {advice}", (*key, name))
