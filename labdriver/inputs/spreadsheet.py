"""CSV files as spreadsheets and people save them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import filterfalse, islice
from pathlib import Path

from labdriver.errors import InputError, Problem
from labdriver.inputs import limits
from labdriver.inputs.text import read_text
from labdriver.inputs.units import plain_characters
from labdriver.inputs.wording import show

_SEPARATORS = ",;\t| "
_SAMPLE_CHARACTERS = 100_000
_SAMPLE_ROWS = 60
_DATA = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?( ?[kMm]?Hz)?|[+-]+|[IXYZ]+")
_SPREADSHEET_ERROR = re.compile(r"#(\S+[!?]|N/?[AVD]|##+)$")
_WORD = re.compile(r"\w[\w-]*|")
_NUMBER = re.compile(r"[+-]?[\d.,]*\d")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d")


@dataclass(frozen=True)
class Row:
    """The trimmed cells of one line, without the empty ones at its end."""

    line: int
    cells: list[str]

    @property
    def start(self) -> int:
        """The position of the first cell that holds something."""
        return next(position for position, cell in enumerate(self.cells) if cell)


class Sheet:
    """The rows of a table that hold something, and the problems found in them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: list[Problem] = []
        text = read_text(path)
        if declared := re.match(r'"?sep=(.)"?\n', text):
            self.separator, text = declared[1], text[declared.end() - 1 :]
        else:
            sample = text[:_SAMPLE_CHARACTERS]
            self.separator = max(_SEPARATORS, key=lambda mark: _fit(sample, mark))
        lines = text.count("\n")
        marks = text.count(self.separator)
        if lines > limits.TABLE_ROWS or lines + marks > limits.TABLE_CELLS:
            raise self.refusal(
                f"the table is larger than the limit of {limits.TABLE_CELLS:,} cells "
                f"or {limits.TABLE_ROWS:,} rows"
            )
        self.rows: list[Row] = []
        self.comments: list[Row] = []
        try:
            for row in _rows(text, self.separator):
                if _is_comment(row):
                    cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
                    self.comments.append(Row(row.line, cells))
                else:
                    self.rows.append(row)
        except csv.Error as error:
            line = self.rows[-1].line + 1 if self.rows else 1
            raise self.refusal(f"this is not a table ({error}); check its quotes", line) from None
        if not self.rows:
            raise self.refusal("the table is empty", 1)

    def refusal(self, message: str, line: int | None = None) -> InputError:
        """An error with this problem after the earlier ones."""
        return InputError([*self.problems, Problem(message, (), str(self.path), line)])

    def report(self, message: str, row: Row) -> None:
        if len(self.problems) >= limits.PROBLEMS:
            raise self.refusal(message, row.line)
        self.problems.append(Problem(message, (), str(self.path), row.line))

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(self.problems)


class DecimalMarks:
    """Tells 1,234 and 1.234 from thousands by how a table writes its other numbers.

    >>> DecimalMarks(["72,4", "1,234"], ",").with_point("1,234")
    '1.234'
    """

    def __init__(self, cells: list[str], separator: str) -> None:
        with_comma = [cell for cell in cells if "," in cell]
        self._marks = {"."}
        if with_comma:
            certain = (_NUMBER.match(cell) for cell in cells if not _EITHER.match(cell))
            self._marks = {max(".,", key=n[0].rfind) for n in certain if n and _has_mark(n[0])}
            if not self._marks and separator == ";" and not any("." in cell for cell in cells):
                self._marks = {","}

    def with_point(self, cell: str) -> str:
        """The cell with a decimal point and no separators of thousands."""
        if "," not in cell and self._marks == {"."}:
            return cell
        if either := _EITHER.match(cell):
            mark = either[0][-4]
            if self._marks != {mark}:
                raise InputError(
                    f"{show(cell)} is ambiguous in this table; write {either[0].replace(mark, '')} "
                    f"or {either[0]}0"
                )
        elif grouped := _GROUPED.match(cell):
            cell = cell.replace(grouped["mark"], "")
        return cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell


def _has_mark(number: str) -> bool:
    return "," in number or "." in number


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith("#") and not (len(row.cells) > 1 and _SPREADSHEET_ERROR.match(first))


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    clean = str.strip if text.isascii() else plain_characters
    line = 1
    for written in reader:
        cells = list(map(clean, written))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)
        line = reader.line_num + 1


def _fit(sample: str, separator: str) -> int:
    """Cells that look like data, less those that look like several run together."""
    try:
        rows = list(islice(_rows(sample, separator), _SAMPLE_ROWS))
    except csv.Error:
        return -len(sample)
    score = 0
    for row in filterfalse(_is_comment, rows):
        for cell in row.cells[:_SAMPLE_ROWS]:
            if _DATA.fullmatch(cell):
                score += 1
            elif not _WORD.fullmatch(cell):
                score -= 1
    return score
