"""What a detector's reading says about the qubits."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from labdriver.backends.awg.profile import Detection
from labdriver.backends.projective import from_bits, from_populations
from labdriver.errors import InputError, InstrumentError
from labdriver.pulses.sequence import Readout
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term


def check_observables(
    detection: Detection, system: SpinSystem, readouts: Iterable[Readout]
) -> None:
    """Refuse observables that this detector cannot give."""
    order = detection.order or system.names
    if strangers := [name for name in order if name not in system.index]:
        raise InputError(
            f"the system has no qubit {strangers[0]}; it has {', '.join(system.names)}",
            ("instrument", "readout", "order"),
        )
    for term in (term for readout in readouts for term in readout.observables):
        if unread := [qubit for qubit in term.qubits if qubit not in order]:
            raise InputError(
                f"{term} needs {unread[0]}, which the profile's readout.order leaves out",
                ("measure",),
            )
        if detection.reading == "means" and len(term.factors) > 1:
            raise InputError(
                f"{term} is a correlation, which the mean of each qubit cannot give; use a "
                "readout.reading of shots or histogram",
                ("measure",),
            )


def values_of(
    reading: Any,
    detection: Detection,
    order: tuple[str, ...],
    observables: Iterable[Term],
    shots: int | None,
) -> dict[Term, float]:
    """Raises InstrumentError for a reading that is not of the profile's kind and size."""
    shape = {
        "shots": (shots or 1, len(order)),
        "means": (len(order),),
        "histogram": (2 ** len(order),),
    }[detection.reading]
    try:
        numbers = np.asarray(reading, dtype=np.float64)
    except (TypeError, ValueError):
        raise InstrumentError(f"the detector gave {reading!r:.60}, not numbers") from None
    if numbers.squeeze().shape != tuple(size for size in shape if size != 1):
        raise InstrumentError(
            f"the detector gave an array of shape {numbers.shape}; a reading of "
            f"{detection.reading} for {', '.join(order)} has shape {shape}"
        )
    if not np.isfinite(numbers).all():
        raise InstrumentError("the detector gave a reading that is not a finite number")
    numbers = numbers.reshape(shape)

    up, down = detection.up, detection.down
    if detection.reading == "histogram":
        if not numbers.sum() > 0:
            raise InstrumentError("the detector's histogram is empty")
        return from_populations(numbers, order, observables)
    if detection.reading == "means":
        z = dict(zip(order, 1 - 2 * (numbers - up) / (down - up), strict=True))
        return {term: float(z[term.qubits[0]]) for term in observables}
    threshold = (up + down) / 2 if detection.threshold is None else detection.threshold
    return from_bits((numbers > threshold) == (down > up), order, observables)
