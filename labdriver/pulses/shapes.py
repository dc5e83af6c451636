"""Pulse envelopes."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Shape = Literal["square", "hann", "gaussian", "hermite", "sinc"]

_GAUSSIAN_EDGE = 0.01


def envelope(shape: Shape, points: int) -> NDArray[np.float64]:
    """A shape of height 1, at the centres of `points` equal steps from u = -1 to 1.

    hann is cos²(πu/2); gaussian is exp(-u² ln 100), cut at 1%; hermite is
    (1 - 0.956 v²) exp(-v²) with v = 2.5 u, the 180° form in Def_Hermite180.m of J. Guse's
    ShapedPulseSimulator; sinc is sin(2πu)/(2πu), with one lobe on each side.

    >>> envelope("hann", 4).round(3)
    array([0.146, 0.854, 0.854, 0.146])
    """
    u = (2 * np.arange(points) + 1) / points - 1
    match shape:
        case "square":
            values = np.ones(points)
        case "hann":
            values = np.cos(np.pi * u / 2) ** 2
        case "gaussian":
            values = _GAUSSIAN_EDGE ** (u**2)
        case "hermite":
            values = (1 - 0.956 * (2.5 * u) ** 2) * np.exp(-((2.5 * u) ** 2))
        case "sinc":
            values = np.sinc(2 * u)
    return np.asarray(values, dtype=np.float64)
