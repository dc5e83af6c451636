"""The simulated console's digital filter, and the dataset that it writes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nmrglue.fileio import bruker
from numpy.typing import NDArray

GROUP_DELAY = 68

_CUT_OFF = 0.9
_KAISER = 10
_COUNTS_A_SPIN = 2.5e6
_ARRAYS = {"P": 64, "D": 64, "PLW": 64, "SPW": 64, "SPOFFS": 64, "SPOAL": 64, "SPNAM": 64, "L": 32}
_BLOCK_POINTS = 64


def filtered(signal: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The signal, which begins with a step, after a linear-phase low-pass filter."""
    lags = np.arange(-GROUP_DELAY, GROUP_DELAY + 1)
    window = np.i0(_KAISER * np.sqrt(1 - (lags / GROUP_DELAY) ** 2))
    taps = np.sinc(_CUT_OFF * lags) * window
    stepped = np.concatenate([signal[:1] / 2, signal[1:]])
    return np.asarray(np.convolve(stepped, taps / taps.sum())[: len(signal)], np.complex128)


def write_dataset(
    folder: Path, parameters: Mapping[str, str], program: str, samples: NDArray[np.complex128]
) -> None:
    """Write `fid`, `acqus`, `acqu` and `pulseprogram`."""
    status: dict[str, Any] = {
        array: ["" if array == "SPNAM" else 0] * size for array, size in _ARRAYS.items()
    }
    for name, text in parameters.items():
        array, _, index = name.partition(" ")
        value: str | float = text
        if not re.match(r"NUC|PULPROG|SPNAM", name):
            value = int(float(text)) if float(text).is_integer() else float(text)
        if index:
            status[array][int(index)] = value
        else:
            status[name] = value
    for f in (1, 2, 3):
        if f"BF{f}" in status:
            status[f"SFO{f}"] = status[f"BF{f}"] + status[f"O{f}"] / 1e6
    status["SW_h"] = status.pop("SWH")
    status |= {
        "_coreheader": [
            "##TITLE= Parameter file, labdriver's simulated spectrometer",
            "##JCAMPDX= 5.0",
            "##DATATYPE= Parameter Values",
            "##ORIGIN= labdriver",
            "##OWNER= labdriver",
        ],
        "_comments": ["$$ simulated data"],
        "SW": status["SW_h"] / status["SFO1"],
        "AQ_mod": 3,
        "BYTORDA": 0,
        "DTYPA": 2,
        "NC": 0,
        "PARMODE": 0,
        "DIGMOD": 1,
        "DSPFVS": 21,
        "DECIM": 2e7 / status["SW_h"],
        "GRPDLY": GROUP_DELAY,
        "INSTRUM": "simulated",
    }
    (folder / "pulseprogram").write_text(program, encoding="ascii")
    # A file is a whole number of blocks of 1024 bytes.
    counts = np.pad(_COUNTS_A_SPIN * samples, (0, -len(samples) % _BLOCK_POINTS))
    bruker.write(str(folder), {"acqus": status}, counts, write_prog=False)
