"""What a scheme must do to each term."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from labdriver.spins.system import Model
from labdriver.spins.terms import Term


@dataclass(frozen=True)
class Goal:
    """The factor wanted for each term: 0 removes it, 1 keeps it and -1 reverses it.

    Attributes:
        couplings: The factor of every two-qubit term of the model that `factors` does not list.
            None leaves those terms free.
        local: Likewise for one-qubit terms.
        tailored: The goal concerns only the terms in `factors`, not all of the model's.
        ignored: Terms in `factors` that a threshold excuses, with their coefficients in Hz.
        tolerance: How far a factor may miss, for weights that come from floating point.
        remark: A consequence of the request that the user should be told.
    """

    model: Model
    couplings: Fraction | None = None
    local: Fraction | None = None
    factors: Mapping[Term, Fraction] = field(default_factory=dict)
    tailored: bool = False
    ignored: Mapping[Term, float] = field(default_factory=dict)
    tolerance: Fraction = Fraction(0)
    remark: str = ""

    @property
    def is_open(self) -> bool:
        """Whether nothing is asked, as for frames that a user brings."""
        return self.couplings is None and not self.tailored

    def default(self, qubits: int) -> Fraction | None:
        """The factor of unlisted terms on one or two qubits."""
        return {1: self.local, 2: self.couplings}.get(qubits)

    def wanted(self, term: Term) -> Fraction | None:
        if term in self.factors:
            return self.factors[term]
        if self.model == "zz" and not term.is_diagonal:
            return None
        return self.default(len(term.factors))
