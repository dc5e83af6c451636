"""Reads a one-dimensional Bruker dataset."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nmrglue.fileio import bruker

from labdriver.backends.nmr.processing import Fid
from labdriver.errors import InstrumentError

_QUADRATURE_MODES = (1, 3)


class _Text:
    """nmrglue would wait for ever at the end of a file that stops inside a value."""

    def __init__(self, text: str) -> None:
        self._lines = io.StringIO(text)

    def readline(self) -> str:
        if not (line := self._lines.readline()):
            raise EOFError("acqus stops before its ##END")
        return line


def read_status(folder: Path) -> dict[str, Any]:
    """The parameters in `acqus`, with which the experiment in `folder` was acquired."""
    try:
        text = (folder / "acqus").read_text(encoding="latin-1")
        with warnings.catch_warnings(action="ignore"):
            return dict(bruker.parse_jcamp_file(_Text(text), {"_coreheader": [], "_comments": []}))
    except (OSError, EOFError, ValueError) as error:
        raise InstrumentError(f"the dataset {folder} cannot be read: {error}") from None


def read_fid(folder: Path | str) -> Fid:
    """The signal of the experiment in `folder`, which holds `fid` and `acqus`."""
    folder = Path(folder)
    status = read_status(folder)
    try:
        return _fid(folder, status)
    except KeyError as error:
        raise InstrumentError(f"the dataset {folder} has no usable {error}") from None
    except (OSError, TypeError, ValueError) as error:
        raise InstrumentError(f"the dataset {folder} cannot be read: {error}") from None


def _fid(folder: Path, status: Mapping[str, Any]) -> Fid:
    if status["AQ_mod"] not in _QUADRATURE_MODES or status.get("DTYPA", 0) not in (0, 2):
        raise ValueError("its data are not complex points of 32-bit integers or 64-bit floats")
    with (folder / "fid").open("rb") as file:
        words = bruker.get_data(file, status["BYTORDA"] == 1, status.get("DTYPA") == 2)
    count = int(status["TD"])
    if not 2 <= count <= len(words):
        raise ValueError(f"fid holds {len(words)} numbers, and TD is {count}")
    # Integer data are stored divided by 2^NC, which may differ from one experiment to the next.
    samples = bruker.complexify_data(words[: count - count % 2]) * 2.0 ** int(status.get("NC", 0))
    width, dead_time, base, centre = (float(status[key]) for key in ("SW_h", "DE", "BF1", "O1"))
    numbers_are_sound = (
        all(map(math.isfinite, (width, dead_time, base, centre))) and width > 0 < base
    )
    if not (numbers_are_sound and np.isfinite(samples).all()):
        raise ValueError("it holds values that no acquisition gives")
    return Fid(samples, 1 / width, dead_time * 1e-6, _group_delay(status), base * 1e6, centre)


def _group_delay(status: Mapping[str, Any]) -> float:
    if (delay := float(status.get("GRPDLY", 0))) > 0:
        return delay
    if status.get("DIGMOD") == 0 or status["DSPFVS"] >= 14:
        return 0.0
    return float(bruker.bruker_dsp_table[status["DSPFVS"]][status["DECIM"]])
