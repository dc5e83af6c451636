"""A user's own scheme: rows of frames or of signs, inline or in a CSV table."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import ascii_letters
from typing import Literal

from labdriver.config.values import qubit_name
from labdriver.errors import InputError
from labdriver.inputs.spreadsheet import Row, Sheet
from labdriver.inputs.units import plain_characters
from labdriver.inputs.wording import listing, show
from labdriver.schemes.scheme import frames_from_signs
from labdriver.spins.terms import QUBIT_NAME

Kind = Literal["frames", "signs"]

_LETTERS: dict[Kind, str] = {"frames": "IXYZ", "signs": "+-"}
_ADVICE: dict[Kind, str] = {"frames": "I, X, Y or Z", "signs": "+ or -, or 1 or -1"}
# Spreadsheets put an apostrophe before a + or - that is not a formula.
_ONE = re.compile(r"'?([+-]?)1([.,]0*)?([eE]\+?0+)?|'?([+-]+)")
_NAMES = re.compile("qubit|spin|ion|name|nucle", re.IGNORECASE)
_HEADINGS = re.compile(f"{_NAMES.pattern}|frame|sign|interval|row", re.IGNORECASE)
_CELL = {"1": "+", "+1": "+", "-1": "-"} | {letter: letter for letter in "+-IXYZ"}


@dataclass(frozen=True)
class SchemeTable:
    """One string a qubit, and the qubits' names if the table has them."""

    kind: Kind
    names: tuple[str, ...] | None
    rows: tuple[str, ...]


def load_frames(path: str | Path) -> tuple[tuple[str, ...] | None, tuple[str, ...]]:
    """The qubits' names, if any, and the frames of a CSV table of frames or of the signs Sz."""
    table = load_scheme_table(Path(path))
    frames = table.rows if table.kind == "frames" else frames_from_signs(sign_matrix(table.rows))
    return table.names, frames


def sign_matrix(rows: Sequence[str]) -> list[list[int]]:
    return [[1 if sign == "+" else -1 for sign in row] for row in rows]


def parse_row(value: object, kind: Kind) -> str:
    """One qubit's frames or signs, from a string or a list.

    >>> parse_row("1 -1 +1", "signs"), parse_row(["i", "X"], "frames")
    ('+-+', 'IX')
    """
    cells = value if isinstance(value, list) else [value]
    if isinstance(value, list) and len(value) == 1 and kind == "signs" and " " in str(value[0]):
        raise InputError("YAML reads a row that begins with '- ' as a list; put it in quotes")
    letters = []
    for cell in cells:
        found = _letters(cell)
        if not found or found.strip(_LETTERS[kind]):
            raise InputError(f"{show(cell)} is not allowed in {kind}; use {_ADVICE[kind]}")
        letters.append(found)
    if not letters:
        raise InputError(f"the row is empty; give {_ADVICE[kind]} for each interval")
    return "".join(letters)


def _letters(cell: object) -> str:
    """The cell in capitals, with + and - for 1 and -1, and no separators."""
    if not isinstance(cell, str):
        is_one = type(cell) in (int, float) and cell in (1, -1)
        return ("+" if cell == 1 else "-") if is_one else ""
    if cell in _CELL:
        return _CELL[cell]
    text = plain_characters(cell)
    words = [text] if _ONE.fullmatch(text) else re.split(r"[ ,;]+", text)
    ones = [_ONE.fullmatch(word) for word in words]
    return "".join(
        (one[4] or one[1] or "+") if one else word.upper()
        for word, one in zip(words, ones, strict=True)
    )


def _kind(cell: str) -> Kind | None:
    """What a cell holds, even with a slip in it."""
    letters = _letters(cell)
    for kind, alphabet in _LETTERS.items():
        if 2 * sum(map(letters.count, alphabet)) > len(letters):
            return kind
    return None


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells number the rows or the intervals."""
    return len(cells) > 1 and any(
        all(cell == str(number) for number, cell in enumerate(cells, first)) for first in (0, 1)
    )


def _is_data(row: Row) -> bool:
    cells = row.cells[row.start :][:20]
    if _counts(cells) or _counts(cells[1:]):
        return False
    entries = cells[1:] or cells
    return 2 * sum(_kind(cell) is not None for cell in entries) >= len(entries)


def _is_spoilt(row: Row, below: Row, known: Collection[str] | None) -> bool:
    """Whether the line above the first good row is a bad row, and not a title or a header."""
    name = row.cells[row.start]
    if known is not None:
        return name in known
    is_aligned = (row.start, len(row.cells)) == (below.start, len(below.cells))
    is_numbered = _counts([cell.lstrip(ascii_letters + " _") for cell in row.cells[1:]])
    is_header = is_numbered or _counts(row.cells) or _HEADINGS.match(name)
    return is_aligned and not is_header and bool(QUBIT_NAME.fullmatch(name))


def _is_column_of_names(header: Row | None, row: Row, margin: int) -> bool:
    """Whether the layout says so, as it must where qubits are named like frames."""
    head, *rest = row.cells[margin:]
    if not QUBIT_NAME.fullmatch(head):
        return False
    if header and len(header.cells) == len(row.cells) and _NAMES.match(header.cells[margin]):
        return True
    return len(head) == len(rest) == 1 and len(rest[0]) > 1


def load_scheme_table(
    path: Path, kind: Kind | None = None, known: Collection[str] | None = None
) -> SchemeTable:
    """Read a row for each qubit. With `known`, the rows must be theirs, and come in their order."""
    sheet = Sheet(path)
    first = next((index for index, row in enumerate(sheet.rows) if _is_data(row)), None)
    if first is None:
        wanted = _ADVICE[kind] if kind else "I, X, Y or Z, or of + and -"
        raise sheet.refusal(f"there is no row of {wanted}", sheet.rows[0].line)
    if first and _is_spoilt(sheet.rows[first - 1], sheet.rows[first], known):
        first -= 1
    body = sheet.rows[first:]
    # A sentence on its own below the table is a note.
    while not _is_data(body[-1]) and " " in body[-1].cells[0] and len(body[-1].cells) == 1:
        body.pop()
    margin = min(row.start for row in body)
    heads = [row.cells[margin] for row in body]
    if kind is None:
        last = next(filter(None, map(_kind, reversed(body[-1].cells))), None)
        kind = "signs" if last == "signs" else "frames"
    is_numbered = _counts(heads)
    is_named = (
        not is_numbered
        and len(body[0].cells) > margin + 1
        and (
            set(heads) == set(known or ())
            or _is_column_of_names(sheet.rows[first - 1] if first else None, body[0], margin)
            or 2 * sum(head[:1].isalpha() and _kind(head) != kind for head in heads) >= len(heads)
        )
    )

    rows: dict[str, str] = {}
    for index, row in enumerate(body):
        try:
            name = qubit_name(heads[index], known) if is_named else str(index)
            if name in rows:
                raise InputError(f"{name} has two rows; keep one")
            letters = parse_row(row.cells[margin + (is_named or is_numbered) :] or [""], kind)
            check_length(letters, next(iter(rows.values()), letters))
            rows[name] = letters
        except InputError as error:
            sheet.report(str(error), row)
    sheet.raise_problems()
    if known is None:
        return SchemeTable(kind, tuple(rows) if is_named else None, tuple(rows.values()))
    try:
        ordered = in_system_order(rows if is_named else list(rows.values()), known)
    except InputError as error:
        raise sheet.refusal(str(error), body[0].line) from None
    return SchemeTable(kind, tuple(known), ordered)


def check_length(row: str, first: str) -> None:
    if len(row) != len(first):
        raise InputError(
            f"this row has {len(row)} intervals and the first has {len(first)}; make them equal"
        )


def in_system_order(rows: dict[str, str] | list[str], known: Collection[str]) -> tuple[str, ...]:
    if isinstance(rows, list):
        if len(rows) != len(known):
            raise InputError(
                f"there are {len(rows)} rows for {len(known)} qubits; "
                f"give one for each of {listing(known, 'and')}"
            )
        return tuple(rows)
    if absent := [name for name in known if name not in rows]:
        raise InputError(f"there is no row for {listing(absent, 'and')}; give every qubit one")
    return tuple(rows[name] for name in known)
