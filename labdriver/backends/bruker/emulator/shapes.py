"""Loads a shape as the simulated console does: strictly."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.bruker.emulator.language import Refusal


def load_shape(text: str, name: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The amplitudes, as shares of the full field, and the phases in radians."""
    header, found, rest = text.partition("##XYPOINTS= (XY..XY)\n")
    table, ended, _ = rest.partition("##END")
    if not (found and ended):
        raise Refusal(f"shape {name}: ##XYPOINTS= (XY..XY) or ##END is missing")
    try:
        points = np.array([row.split(",") for row in table.splitlines()], dtype=float)
    except ValueError:
        raise Refusal(f"shape {name}: a line is not 'amplitude, phase'") from None
    if points.ndim != 2 or points.shape[1] != 2:
        raise Refusal(f"shape {name}: a line is not 'amplitude, phase'")
    if f"##NPOINTS= {len(points)}" not in header.splitlines():
        raise Refusal(f"shape {name}: NPOINTS is not {len(points)}, the number of its points")
    if not ((points >= 0) & (points <= (100.01, 360))).all():
        raise Refusal(f"shape {name}: amplitudes run from 0 to 100, and phases from 0 to 360")
    return points[:, 0] / 100, np.radians(points[:, 1])
