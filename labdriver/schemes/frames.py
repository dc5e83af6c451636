"""Frames as small integers, on which the product of two frames is XOR.

Bit 0 says that a frame negates z, and bit 1 that it negates x: I, X, Z, Y are 0, 1, 2, 3.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from labdriver.spins.system import Model
from labdriver.spins.terms import AXES, Axis

Codes = NDArray[np.uint8]
Signs = NDArray[np.int8]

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
    return 1 - 2 * (np.bitwise_count(codes & AXIS_BITS[axis]) & 1).astype(np.int8)


def from_signs(sz: Signs, sx: Signs | None = None) -> Codes:
    """The frames with these signs. Without `sx` they are I and X."""
    codes = (sz < 0).astype(np.uint8)
    return codes if sx is None else codes | (sx < 0).astype(np.uint8) << 1


def from_two_axes(rows: Mapping[Axis, Signs]) -> Codes:
    """The frames with the given signs on two axes. The third has their product."""
    first, second, *_ = rows.values()
    product = first * second
    return from_signs(rows.get("z", product), rows.get("x", product))


def pulses_by_row(codes: Codes) -> NDArray[np.int64]:
    """The pulses on each qubit, from I before the first interval to I after the last."""
    changes = np.count_nonzero(np.diff(np.pad(codes, ((0, 0), (1, 1)))), axis=1)
    return np.asarray(changes, np.int64)
