"""All that TopSpin needs for one acquisition."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Job:
    """A pulse program with its shapes and parameters.

    Attributes:
        shapes: The text of each shape file, by name.
        parameters: By TopSpin's names, such as "P 1". PULPROG names the program.
        parameter_set: What the experiment is made from. It routes the channels.
        nuclei: The nucleus and its frequency of 0 ppm in Hz, by the number of each channel in use.
        duration: Seconds that all scans take.
    """

    program: str
    shapes: Mapping[str, str]
    parameters: Mapping[str, str]
    parameter_set: str
    nuclei: Mapping[int, tuple[str, float]]
    duration: float
