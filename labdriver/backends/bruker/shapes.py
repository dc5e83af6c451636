"""Writes JCAMP-DX shape files, and works out their powers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def watts(rabi: float, power: float, p90: float) -> float:
    """P = power · (4 p90 Ω)², the power that gives a Rabi frequency of Ω Hz.

    >>> watts(12_500, power=20, p90=10e-6)
    5.0
    """
    return power * (4 * p90 * rabi) ** 2


def shape_file(samples: NDArray[np.complex128], angle: float) -> str:
    """Amplitudes in percent of the peak and phases in degrees, for a rotation by `angle`."""
    points = samples / np.abs(samples).max()
    amplitudes = 100 * np.abs(points)
    phases = np.round(np.degrees(np.angle(points)), 4) % 360
    header = {
        "TITLE": "labdriver selective pulse",
        "JCAMP-DX": "5.00 Bruker JCAMP library",
        "DATA TYPE": "Shape Data",
        "ORIGIN": "labdriver",
        "OWNER": "<labdriver>",
        # A fixed date keeps equal shapes equal files, which share one name.
        "DATE": "2000/01/01",
        "TIME": "00:00:00",
        "MINX": f"{amplitudes.min():.6E}",
        "MAXX": f"{amplitudes.max():.6E}",
        "MINY": f"{phases.min():.6E}",
        "MAXY": f"{phases.max():.6E}",
        "$SHAPE_EXMODE": "None",
        "$SHAPE_TOTROT": f"{angle:.6E}",
        "$SHAPE_BWFAC": f"{0:.6E}",
        "$SHAPE_INTEGFAC": f"{abs(points.mean()):.6E}",
        "$SHAPE_MODE": "0",
        "NPOINTS": str(len(points)),
        "XYPOINTS": "(XY..XY)",
    }
    lines = [
        *(f"##{label}= {value}" for label, value in header.items()),
        *(f"{a:.6E}, {phase:.6E}" for a, phase in zip(amplitudes, phases, strict=True)),
        "##END=",
    ]
    return "\n".join(lines) + "\n"
