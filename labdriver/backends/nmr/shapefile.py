"""Reads the JCAMP-DX shape files of TopSpin and XWIN-NMR."""

from __future__ import annotations

import math
import re

import numpy as np
from numpy.typing import NDArray

from labdriver.errors import InputError, Problem
from labdriver.inputs.units import plain_characters
from labdriver.inputs.wording import show

MAX_POINTS = 200_000

# Bruker's own Q3 peaks at 100.0029.
_HIGHEST_AMPLITUDE = 100.1
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PAIR = re.compile(rf"({_NUMBER})(?: *[,;] *| +)({_NUMBER})[ ,;]*")
_LONGEST_LINE = 200


def read_shape(text: str, name: str = "shape") -> NDArray[np.complex128]:
    """The points a/100 · exp(iφ) of a shape file. Of the header only NPOINTS is used.

    >>> read_shape("##NPOINTS= 2\\n##XYPOINTS= (XY..XY)\\n100, 0\\n5.0E01, 180\\n##END").real
    array([ 1. , -0.5])
    """

    def refusal(message: str, line: int | None = None) -> InputError:
        return InputError([Problem(message, file=name, line=line)])

    points: list[tuple[float, float]] = []
    declared: tuple[str, int] | None = None
    begun = ended = False
    for number, written in enumerate(text.splitlines(), 1):
        line = plain_characters(written.partition("$$")[0].replace("\t", " ")).strip()
        if line.startswith("##"):
            label, _, value = line[2:].partition("=")
            label = re.sub(r"[\s_/,;-]", "", label).upper()
            if label == "END":
                ended = True
                break
            if label == "NPOINTS":
                declared = value.strip(), number
            if label in ("XYPOINTS", "XYDATA"):
                if begun or "++" in value:
                    raise refusal("a shape has one table, of the form (XY..XY)", number)
                begun = True
        elif begun and line.strip(",; "):
            try:
                points.append(_point(line))
            except ValueError as error:
                raise refusal(f"{show(line)} {error}", number) from None
            if len(points) > MAX_POINTS:
                raise refusal(f"the shape has more than the limit of {MAX_POINTS:,} points", number)
    if not points:
        raise refusal(
            "this is not a Bruker shape: it has no '##XYPOINTS= (XY..XY)' line followed by "
            "'amplitude, phase' pairs"
        )
    if declared and declared[0].lstrip("0") != str(len(points)):
        raise refusal(
            f"NPOINTS is {show(declared[0])}, but the file holds {len(points)} points", declared[1]
        )
    if not declared and not ended:
        raise refusal("the file has neither NPOINTS nor ##END, so it may have been cut short")
    amplitudes, phases = np.array(points).T
    if _is_scaled(phases) and not _is_scaled(amplitudes):
        raise refusal(
            "the second column peaks at 100 and the first does not, so they seem to be swapped; "
            "write the amplitude in percent first, and then the phase in degrees"
        )
    return np.asarray(amplitudes / 100 * np.exp(1j * np.radians(phases % 360)))


def _is_scaled(column: NDArray[np.float64]) -> bool:
    """Whether it peaks at 100, as a shape's amplitudes do."""
    return bool(99 <= np.abs(column).max() <= _HIGHEST_AMPLITUDE)


def _point(line: str) -> tuple[float, float]:
    # After a semicolon a comma can only be a decimal one.
    pair = line.replace(",", ".") if ";" in line.rstrip("; ") else line
    match = _PAIR.fullmatch(pair) if len(pair) <= _LONGEST_LINE else None
    if match is None:
        raise ValueError("is not a point; write amplitude and phase, as in 41.2, 180.0")
    amplitude, phase = float(match[1]), float(match[2])
    if not (abs(amplitude) <= _HIGHEST_AMPLITUDE and math.isfinite(phase)):
        raise ValueError("is out of range; the amplitude in percent comes first, then the phase")
    return amplitude, phase
