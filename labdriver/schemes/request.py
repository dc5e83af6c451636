"""What a user asks of a scheme."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from labdriver.spins.terms import Term

Task = Literal["free", "decouple", "select", "reverse", "engineer", "custom"]


@dataclass(frozen=True)
class Request:
    """The options of one scheme. They have the names of a protocol step's keys.

    Attributes:
        terms: For `select`, the terms to keep.
        pairs: For `select`, pairs of qubits between which everything is kept.
        target: For `engineer`, the wanted Hamiltonian in Hz.
        frames: For `custom`, a string of I, X, Y and Z for each qubit, in the system's order.
        weights: For `custom`, the intervals' lengths. Equal, with sum 1, when empty.
        threshold: For `tailored`, couplings weaker than this many Hz are ignored.
        ignore_local: Leave one-qubit terms unconstrained.
        symmetric: Follow the intervals with their mirror image.
        eulerian: Order the pulses so that the first-order error of their length cancels.
    """

    task: Task
    terms: tuple[Term, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    target: Mapping[Term, float] = field(default_factory=dict)
    frames: tuple[str, ...] = ()
    weights: tuple[Fraction, ...] = ()
    method: Literal["universal", "tailored"] = "universal"
    threshold: float = 0.0
    prefer: Literal["intervals", "pulses"] = "intervals"
    ignore_local: bool = False
    symmetric: bool = False
    eulerian: bool = False
