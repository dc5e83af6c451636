"""Coupling tables in CSV: a matrix with either triangle or both, or a list of pairs."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from labdriver.config.values import frequency, qubit_name, qubit_pair
from labdriver.errors import InputError
from labdriver.inputs.documents import collector_paused
from labdriver.inputs.spreadsheet import DecimalMarks, Row, Sheet
from labdriver.inputs.wording import listing, show
from labdriver.spins.terms import QUBIT_NAME, Axis, Term

_MOST_TITLE_ROWS = 1000
_NOTHING = frozenset(("", "-", "--", "---", "0"))
_NUMERIC = re.compile(r"[+-]?[.,]?\d")
_STATED_UNIT = re.compile(r"(?:\bin |[(\[/_]|^J |^) ?([kMm]?Hz|[kM]?rad/s)\b")
_PAIR = re.compile(rf"{QUBIT_NAME.pattern} ?- ?{QUBIT_NAME.pattern}")


@dataclass(slots=True)
class _Cell:
    row: Row
    first: str
    second: str
    text: str


@collector_paused()
def load_couplings(path: Path, names: Sequence[str]) -> dict[Term, float]:
    """The zz terms of a table, in Hz. Pairs whose cell is empty or zero have none."""
    sheet = Sheet(path)
    known = dict.fromkeys(names)
    # A line of text on its own is a title or a note.
    rows = [row for row in sheet.rows if not _is_note(row, known)]
    start, layout = _find_table(rows, known, sheet)
    for comment in sheet.comments if layout == "bare" else ():
        # NumPy's savetxt writes its header as a comment.
        heads = [cell for cell in comment.cells if cell]
        if comment.line < rows[start].line and len(heads) > 1 and known.keys() >= set(heads[1:]):
            rows[:start], start, layout = [Row(comment.line, heads)], 0, "matrix"
            break
    body = rows[start + (layout == "matrix") :]
    if not body:
        raise sheet.refusal("the table has a header and no rows", rows[start].line)
    if layout == "pairs":
        cells = list(_listed_cells(body, known, sheet))
    elif layout == "matrix":
        cells = list(_matrix_cells(rows[start], body, known, sheet))
    else:
        cells = list(_bare_cells(body, known, sheet))
    unit = _stated_unit([r for r in sheet.rows + sheet.comments if r.line < body[0].line], sheet)
    values = _values(cells, unit, sheet)
    terms = _symmetric(cells, values, names, sheet)
    sheet.raise_problems()
    return terms


def _is_note(row: Row, known: dict[str, None]) -> bool:
    last = row.cells[-1]
    if row.start < len(row.cells) - 1 or last in known or last in _NOTHING:
        return False
    # Several numbers in one cell are a row with the wrong separator, which must not be skipped.
    words = re.split(r"[\s,;|]+", last)
    return not all(word in known or _NUMERIC.match(word) for word in words if word)


def _find_table(rows: list[Row], known: dict[str, None], sheet: Sheet) -> tuple[int, str]:
    """The first row that is no title, and the layout that it shows."""
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        first, *rest = row.cells[row.start :]
        has_numbers = any(_NUMERIC.match(cell) for cell in rest)
        if _names_pair(row, known) and (
            has_numbers or any(_names_pair(below, known) for below in rows[index + 1 : index + 2])
        ):
            return index, "pairs"
        heads = rest or ([first] if row.start else [])
        if not has_numbers and any(cell in known for cell in heads):
            return index, "matrix"
        if first in known or all(_is_entry(cell) for cell in row.cells):
            return index, "bare"
    raise sheet.refusal(
        f"no row names the system's qubits ({listing(known, 'and')}); put their names above the "
        "columns and before the rows, or write rows such as A,B,72.4",
        sheet.rows[0].line,
    )


def _names_pair(row: Row, known: dict[str, None]) -> bool:
    cells = row.cells[row.start :]
    names = cells[0].replace(" ", "").split("-") if _PAIR.fullmatch(cells[0]) else cells[:2]
    is_two_names = len(names) == 2 and all(map(QUBIT_NAME.fullmatch, names))
    return is_two_names and any(name in known for name in names)


def _is_entry(cell: str) -> bool:
    return cell in _NOTHING or bool(_NUMERIC.match(cell))


def _name(cell: str, row: Row, known: dict[str, None], seen: set[str], sheet: Sheet) -> str | None:
    try:
        qubit_name(cell, known)
    except InputError as error:
        sheet.report(str(error), row)
        return None
    if cell in seen:
        sheet.report(f"{cell} is named twice; keep one", row)
        return None
    seen.add(cell)
    return cell


def _listed_cells(body: list[Row], known: dict[str, None], sheet: Sheet) -> Iterator[_Cell]:
    seen: dict[tuple[str, str], int] = {}
    for row in body:
        cells = row.cells[row.start :]
        width = 1 if _PAIR.fullmatch(cells[0]) else 2
        try:
            if len(cells) != width + 1:
                raise InputError(f"{show(' '.join(cells))} is not two qubits and one number")
            pair = qubit_pair(cells[0] if width == 1 else cells[:2], known)
        except InputError as error:
            sheet.report(str(error), row)
            continue
        if seen.setdefault(pair, row.line) != row.line:
            sheet.report(f"{'-'.join(pair)} is given twice (first on line {seen[pair]})", row)
        else:
            yield _Cell(row, *pair, cells[-1])


def _matrix_cells(
    header: Row, body: list[Row], known: dict[str, None], sheet: Sheet
) -> Iterator[_Cell]:
    labelled = [row for row in body if not _is_entry(row.cells[row.start])]
    label = labelled[0].start if labelled else header.start - 1
    heads = header.cells
    if labelled and label < len(heads) and heads[label] in known and heads.count(heads[label]) == 1:
        heads = ["", *heads]  # The header has no corner cell.
    seen: set[str] = set()
    columns = [cell and _name(cell, header, known, seen, sheet) for cell in heads[label + 1 :]]
    if not labelled and len(body) != len(columns):
        message = (
            f"{len(columns)} columns have {len(body)} rows; put a qubit's name before each row"
        )
        raise sheet.refusal(message, body[0].line)
    seen = set()
    for index, row in enumerate(body):
        name = _name(row.cells[row.start], row, known, seen, sheet) if labelled else columns[index]
        if name and labelled and row.start != label:
            sheet.report(f"{name} is not in the column of the other rows' names", row)
        elif name:
            yield from _row_cells(row, name, row.cells[label + 1 :], columns, sheet)


def _bare_cells(body: list[Row], known: dict[str, None], sheet: Sheet) -> Iterator[_Cell]:
    """A matrix with no header has its columns in the order of its rows."""
    is_labelled = not _is_entry(body[0].cells[body[0].start])
    if not is_labelled and len(body) != len(known):
        raise sheet.refusal(
            f"the table has {len(body)} rows for {len(known)} qubits; give a row for each in the "
            "system's order, or put the qubits' names above the columns and before the rows",
            body[0].line,
        )
    names: list[str | None] = list(known)
    if is_labelled:
        seen: set[str] = set()
        names = [_name(row.cells[row.start], row, known, seen, sheet) for row in body]
    for row, name in zip(body, names, strict=True):
        if name:
            entries = row.cells[row.start + 1 :] if is_labelled else row.cells
            yield from _row_cells(row, name, entries, names, sheet)


def _row_cells(
    row: Row, name: str, entries: list[str], columns: Sequence[str | None], sheet: Sheet
) -> Iterator[_Cell]:
    if len(entries) > len(columns):
        advice = "; with decimal commas, separate the cells by semicolons" * (
            sheet.separator == ","
        )
        sheet.report(f"{name} has {len(entries)} cells for {len(columns)} columns{advice}", row)
    elif sheet.separator == " " and len(entries) < len(columns):
        sheet.report(f"{name} lacks cells; where spaces separate them, write 0 in empty ones", row)
    else:
        for column, text in zip(columns, entries, strict=False):
            if column and text:
                yield _Cell(row, name, column, text)
            elif column == "" and text:
                sheet.report(f"{show(text)} is in a column with no name; name its qubit", row)


def _stated_unit(above: list[Row], sheet: Sheet) -> str:
    """The unit that the title or the header gives, as in "J (kHz)"."""
    stated = {u: row for row in above for cell in row.cells for u in _STATED_UNIT.findall(cell)}
    unit = next(iter(stated), "Hz")
    if len(stated) > 1 or not unit.endswith("Hz"):
        message = f"the heading says {listing(stated, 'and')}; give the table in one of Hz or kHz"
        raise sheet.refusal(message, stated[unit].line)
    return unit


def _values(cells: list[_Cell], unit: str, sheet: Sheet) -> list[float | None]:
    marks = DecimalMarks([cell.text for cell in cells], sheet.separator)
    values: list[float | None] = []
    for cell in cells:
        try:
            text = "0" if cell.text in _NOTHING else marks.with_point(cell.text)
            is_scaled = unit != "Hz" and text[-1].isdigit()
            values.append(frequency(f"{text} {unit}" if is_scaled else text))
        except InputError as error:
            sheet.report(f"{cell.first}-{cell.second}: {error}", cell.row)
            values.append(None)
    return values


def _symmetric(
    cells: list[_Cell], values: list[float | None], names: Sequence[str], sheet: Sheet
) -> dict[Term, float]:
    """One term a pair. Where both triangles hold couplings, they must agree."""
    order = {name: index for index, name in enumerate(names)}
    first_seen: dict[int, int] = {}
    twins = []
    for index, cell in enumerate(cells):
        i, j = order[cell.first], order[cell.second]
        if i == j:
            if values[index]:
                sheet.report(
                    f"{show(cell.text)} couples {cell.first} to itself; leave the diagonal empty "
                    "or 0, and give shifts under qubits",
                    cell.row,
                )
            continue
        earlier = first_seen.setdefault(min(i, j) * len(names) + max(i, j), index)
        if earlier != index:
            twins.append((earlier, index))
    # A triangle of nothing but zeros is filler.
    if any(values[a] for a, _ in twins) and any(values[b] for _, b in twins):
        for a, b in twins:
            if values[a] != values[b] and None not in (values[a], values[b]):
                above, below = cells[a], cells[b]
                sheet.report(
                    f"the table is not symmetric: {below.first}-{below.second} is "
                    f"{show(below.text)}, but {above.first}-{above.second} is {show(above.text)} "
                    f"on line {above.row.line}; make them equal, or fill one triangle only",
                    below.row,
                )
    while twins:
        a, b = twins.pop()
        values[a] = values[a] or values[b]
    factors: list[tuple[str, Axis]] = [(name, "z") for name in names]
    return {
        Term((factors[pair // len(names)], factors[pair % len(names)])): hertz
        for pair in sorted(first_seen)
        if (hertz := values[first_seen[pair]])
    }
