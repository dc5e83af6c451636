"""Frames as small integers, on which the product of two frames is XOR.

Bit 0 says that a frame negates z, and bit 1 that it negates x: I, X, Z, Y are 0, 1, 2, 3.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from labdriver.designs.hadamard import parity_signs
from labdriver.designs.schur import pack
from labdriver.spins.system import Model
from labdriver.spins.terms import AXES, Axis

Codes = NDArray[np.uint8]
Signs = NDArray[np.int8]
Product = tuple[tuple[int, Axis], ...]
"""A term on numbered qubits."""

LETTERS = "IXZY"
MODEL_AXES: dict[Model, tuple[Axis, ...]] = {"zz": ("z",), "general": AXES}
# A frame negates an axis when it has an odd number of that axis's bits.
AXIS_BITS: dict[Axis, int] = {"z": 1, "x": 2, "y": 3}


def other_axes(axis: Axis) -> tuple[Axis, Axis]:
    place = AXES.index(axis)
    return AXES[place - 2], AXES[place - 1]


def to_codes(frames: Sequence[str]) -> Codes:
    """One row for each qubit and one column for each interval."""
    table = bytes.maketrans(LETTERS.encode(), bytes(range(4)))
    data = "".join(frames).encode().translate(table)
    return np.frombuffer(data, np.uint8).reshape(len(frames), -1)


def to_frames(codes: Codes) -> tuple[str, ...]:
    table = bytes.maketrans(bytes(range(4)), LETTERS.encode())
    return tuple(row.tobytes().translate(table).decode() for row in codes)


def signs(codes: Codes, axis: Axis) -> Signs:
    """The sign that each frame gives to σ along `axis`.

    >>> signs(to_codes(["IXYZ"]), "x").tolist()
    [[1, 1, -1, -1]]
    """
    return parity_signs(codes & AXIS_BITS[axis])


def from_signs(sz: Signs, sx: Signs | None = None) -> Codes:
    """The frames with these signs. Without `sx` they are I and X."""
    return (sz < 0).astype(np.uint8) if sx is None else pack(sz, sx)


def from_two_axes(rows: Mapping[Axis, Signs]) -> Codes:
    """The frames with the given signs on two axes. The third has their product."""
    first, second, *_ = rows.values()
    product = first * second
    return from_signs(rows.get("z", product), rows.get("x", product))


def with_rare_z(codes: Codes, pulses: Codes) -> Codes:
    """Rename each qubit's axes so that the rarest of its `pulses` is Z, which is played as two."""
    counts = np.stack([np.count_nonzero(pulses == code, axis=1) for code in (1, 2, 3)], axis=1)
    renamed = np.zeros((len(codes), 4), np.uint8)
    commonest_first = np.argsort(-counts, kind="stable") + 1
    np.put_along_axis(renamed, commonest_first, to_codes(["XYZ"]), axis=1)
    return np.take_along_axis(renamed, codes, axis=1)


def sign_rows(codes: Codes) -> Signs:
    """The signs of x, y and z on qubit q in rows 3q to 3q + 2, and last a row of +1."""
    rows = np.stack([signs(codes, axis) for axis in AXES], axis=1).reshape(3 * len(codes), -1)
    return np.pad(rows, ((0, 1), (0, 0)), constant_values=1)


def row_pairs(terms: Iterable[Product], qubits: int) -> NDArray[np.intp]:
    """For each term, the two of `sign_rows` whose product is its sign."""
    rows = [[*(3 * q + AXES.index(axis) for q, axis in term), 3 * qubits][:2] for term in terms]
    return np.array(rows, np.intp).reshape(-1, 2)


def pulses_by_row(codes: Codes) -> NDArray[np.int64]:
    """The pulses on each qubit, from I before the first interval to I after the last."""
    changes = np.count_nonzero(np.diff(np.pad(codes, ((0, 0), (1, 1)))), axis=1)
    return np.asarray(changes, np.int64)
