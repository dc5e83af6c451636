"""Ways in which a simulated sample differs from what the compiler assumes."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Imperfections:
    """Errors of a simulated sample.

    Attributes:
        amplitude_error: Every field and pulse angle is 1 + this times what was meant.
        detuning: Hz added to every qubit's z term.
        noise: Standard deviation in Hz of a further z term, drawn for each qubit and constant
            over a shot.
        b0_spread: Standard deviation in Hz of a z term common to all qubits (B0 inhomogeneity).
        rf_spread: Relative standard deviation of the field strength (RF inhomogeneity).
        ensemble: The number of draws averaged where one of the last three is set.
    """

    amplitude_error: float = 0.0
    detuning: float = 0.0
    noise: float = 0.0
    b0_spread: float = 0.0
    rf_spread: float = 0.0
    ensemble: int = 32
