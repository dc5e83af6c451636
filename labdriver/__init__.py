"""Proved Hadamard refocusing schemes for NMR spectrometers and trapped-qubit AWGs.

The public API is what `__all__` names here and in `labdriver.extend`. Each name is imported when
it is first used, because QCoDeS takes seconds to load.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from labdriver.config.load import load_protocol
    from labdriver.errors import (
        InputError,
        InstrumentError,
        LabdriverError,
        LabdriverWarning,
        StorageError,
    )
    from labdriver.experiment.api import (
        check,
        export,
        load_result,
        pulse_table,
        report,
        run,
        serve,
    )
    from labdriver.experiment.compare import compare
    from labdriver.experiment.instrument import ProtocolInstrument
    from labdriver.experiment.results import Result
    from labdriver.pulses.table import PulseTable
    from labdriver.schemes.design import make_scheme
    from labdriver.schemes.scheme import Scheme

__all__ = [
    "InputError",
    "InstrumentError",
    "LabdriverError",
    "LabdriverWarning",
    "ProtocolInstrument",
    "PulseTable",
    "Result",
    "Scheme",
    "StorageError",
    "check",
    "compare",
    "export",
    "load_protocol",
    "load_result",
    "make_scheme",
    "pulse_table",
    "report",
    "run",
    "serve",
]

_HOMES = {
    "errors": "InputError InstrumentError LabdriverError LabdriverWarning StorageError",
    "schemes.design": "make_scheme",
    "schemes.scheme": "Scheme",
    "pulses.table": "PulseTable",
    "config.load": "load_protocol",
    "experiment.api": "check export load_result pulse_table report run serve",
    "experiment.compare": "compare",
    "experiment.instrument": "ProtocolInstrument",
    "experiment.results": "Result",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"labdriver.{home}"), name)
    raise AttributeError(f"module 'labdriver' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
