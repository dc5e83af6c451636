"""A refocusing scheme: a frame for each qubit in each interval, and the intervals' lengths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from labdriver.errors import InputError, Key
from labdriver.schemes.certificate import Certificate
from labdriver.schemes.frames import (
    LETTERS,
    Codes,
    Signs,
    from_signs,
    pulses_by_row,
    signs,
    to_codes,
    to_frames,
)
from labdriver.schemes.goal import Goal

SignRows = Sequence[Sequence[float]] | Signs


@dataclass(frozen=True)
class Scheme:
    """U = Πₐ Fₐ exp(-i H wₐ t) Fₐ, where Fₐ is the product of the qubits' frames in interval a.

    >>> echo = Scheme(("A", "B"), ("II", "IX"), (Fraction(1, 2), Fraction(1, 2)))
    >>> echo.pulse_count, echo.sz.tolist()
    (2, [[1, 1], [1, -1]])
    >>> echo.certificate.summary()
    ['kept: A.z', 'removed: A.z*B.z', 'removed: B.z']

    Attributes:
        frames: For each qubit a string of I, X, Y and Z, one letter an interval.
        weights: The intervals' lengths, in units of the wanted evolution time t.
        construction: A few words on how the scheme was built.
        goal: What was asked. Without one, the certificate only reports.
        lower_bound: No scheme of I, X, Y and Z frames meets the goal with a smaller overhead.
    """

    qubits: tuple[str, ...]
    frames: tuple[str, ...]
    weights: tuple[Fraction, ...]
    construction: str = "given frames"
    goal: Goal | None = field(default=None, hash=False, repr=False)
    lower_bound: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "qubits", tuple(self.qubits))
        object.__setattr__(self, "frames", tuple(self.frames))
        _check_frames(self.qubits, self.frames)
        if len(self.weights) != len(self.frames[0]):
            raise InputError(
                f"{len(self.weights)} weights for {len(self.frames[0])} intervals; "
                "give one weight for each letter of a qubit's frames",
                ("weights",),
            )
        weights = tuple(_weight(value, ("weights", a)) for a, value in enumerate(self.weights))
        object.__setattr__(self, "weights", weights)

    @property
    def intervals(self) -> int:
        return len(self.weights)

    @cached_property
    def overhead(self) -> Fraction:
        """The time on the clock, in units of the wanted evolution time."""
        return sum(self.weights, Fraction(0))

    @cached_property
    def pulse_count(self) -> int:
        """The π pulses that lead from I through the frames and back to I."""
        return int(pulses_by_row(self.codes).sum())

    @cached_property
    def codes(self) -> Codes:
        """The frames as a read-only array of integers; see `labdriver.schemes.frames`."""
        return to_codes(self.frames)

    @property
    def sx(self) -> Signs:
        """The sign of σx, with a row for each qubit and a column for each interval."""
        return signs(self.codes, "x")

    @property
    def sy(self) -> Signs:
        """The sign of σy."""
        return signs(self.codes, "y")

    @property
    def sz(self) -> Signs:
        """The sign of σz."""
        return signs(self.codes, "z")

    @cached_property
    def certificate(self) -> Certificate:
        goal = self.goal or Goal("zz" if self.codes.max() <= 1 else "general")
        return Certificate(self.qubits, self.codes, self.weights, goal)

    def to_json(self) -> dict[str, Any]:
        """The scheme as plain values, ready for `json.dumps`."""
        bound = {} if self.lower_bound is None else {"lower_bound": self.lower_bound}
        return {
            "qubits": list(self.qubits),
            "frames": list(self.frames),
            "weights": [float(weight) for weight in self.weights],
            "intervals": self.intervals,
            "pulse_count": self.pulse_count,
            "overhead": float(self.overhead),
            **bound,
            "construction": self.construction,
            "certificate": self.certificate.to_json(),
        }


def frames_from_signs(
    sz: SignRows | None, sx: SignRows | None = None, sy: SignRows | None = None
) -> tuple[str, ...]:
    """The frames that have these sign matrices, which are tied by Sx ∘ Sy = Sz.

    Sz alone gives I and X frames, and any two matrices give the third.

    >>> frames_from_signs([[1, 1], [1, -1]])
    ('II', 'IX')
    >>> frames_from_signs([[1, -1, -1, 1]], sx=[[1, 1, -1, -1]])
    ('IXYZ',)
    """
    named = {"sz": sz, "sx": sx, "sy": sy}
    given = {name: _sign_matrix(rows, name) for name, rows in named.items() if rows is not None}
    if len(given) < 2:
        if "sz" not in given:
            raise InputError("give Sz, or any two of the sign matrices Sx, Sy and Sz")
        return to_frames(from_signs(given["sz"]))
    (first, reference), *others = given.items()
    product = reference
    for name, matrix in others:
        if matrix.shape != reference.shape:
            raise InputError(
                f"{name} has {matrix.shape[0]} rows of {matrix.shape[1]} and {first} has "
                f"{reference.shape[0]} of {reference.shape[1]}; they must have the same shape",
                (name,),
            )
        product = product * matrix
    if len(given) == 3 and (product < 0).any():
        row, column = np.argwhere(product < 0)[0].tolist()
        raise InputError(
            f"Sx*Sy is not Sz in row {row + 1}, column {column + 1}; no pulse gives those signs. "
            "Correct the entry, or give only two of the matrices",
            ("sz", row, column),
        )
    return to_frames(from_signs(given.get("sz", product), given.get("sx", product)))


def _sign_matrix(rows: SignRows, name: str) -> Signs:
    if len(rows) == 0:
        raise InputError(f"{name} is empty; give a row of 1 and -1 for each qubit", (name,))
    for i, row in enumerate(rows):
        if np.isscalar(row) or len(row) == 0 or len(row) != len(rows[0]):
            raise InputError(
                f"row {i + 1} of {name} is {row!r}; every row needs one sign for each interval",
                (name, i),
            )
        for a, sign in enumerate(row):
            if sign not in (1, -1):
                raise InputError(
                    f"{name} has {sign!r} in row {i + 1}, column {a + 1}; use 1 or -1", (name, i, a)
                )
    return np.array(rows, np.int8)


def _check_frames(qubits: tuple[str, ...], frames: tuple[str, ...]) -> None:
    if not qubits or len(set(qubits)) < len(qubits):
        raise InputError("a scheme needs one or more qubits, each with its own name", ("qubits",))
    if len(frames) != len(qubits):
        raise InputError(
            f"{len(frames)} rows of frames for {len(qubits)} qubits; give one for each qubit",
            ("frames",),
        )
    for i, (qubit, row) in enumerate(zip(qubits, frames, strict=True)):
        if not isinstance(row, str) or not row or row.encode().translate(None, LETTERS.encode()):
            raise InputError(
                f"{row!r} is not allowed as the frames of {qubit}; "
                "write one of I, X, Y and Z for each interval, such as IXXI",
                ("frames", i),
            )
        if len(row) != len(frames[0]):
            raise InputError(
                f"{qubit} has {len(row)} frames and {qubits[0]} has {len(frames[0])}; "
                "every qubit needs one for each interval",
                ("frames", i),
            )


def _weight(value: Fraction | float, key: Key) -> Fraction:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{value} is not allowed as a weight; use a number above 0", key)
    # Going through the text makes 0.1 a tenth, not the binary fraction nearest to it.
    return value if isinstance(value, Fraction) else Fraction(str(value))
