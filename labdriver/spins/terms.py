"""Products of spin operators, in the one notation for Hamiltonians, selections and measurements."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, cast

from labdriver.errors import InputError

Axis = Literal["x", "y", "z"]
AXES: tuple[Axis, ...] = ("x", "y", "z")
QUBIT_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,31}")

_FACTOR = re.compile(rf"\s*({QUBIT_NAME.pattern})\s*\.\s*([xyzXYZ])\s*")


# A million terms on a thousand qubits then share their factors.
@lru_cache(maxsize=1 << 15)
def _factor(text: str) -> tuple[str, Axis]:
    match = _FACTOR.fullmatch(text)
    if match is None:
        raise ValueError(text)
    return match[1], cast(Axis, match[2].lower())


@dataclass(frozen=True, slots=True, repr=False)
class Term:
    """A product of one operator on each of some qubits.

    In a Hamiltonian a coefficient f stands for 2πf times the product of I = σ/2. As a
    measurement the term is the product of Pauli matrices. The order of factors is kept for
    printing and ignored in comparisons.

    >>> Term.parse("B.z*A.x") == Term((("A", "x"), ("B", "z")))
    True
    >>> print(Term.parse("B.z * A.x"))
    B.z*A.x
    """

    factors: tuple[tuple[str, Axis], ...] = field(compare=False)
    _sorted: tuple[tuple[str, Axis], ...] = field(init=False)

    def __post_init__(self) -> None:
        if not self.factors:
            raise InputError("a term needs at least one factor, such as A.z")
        if len(dict(self.factors)) < len(self.factors):
            raise InputError(f"'{self}' pairs a qubit with itself; name each qubit once")
        object.__setattr__(self, "_sorted", tuple(sorted(self.factors)))

    @classmethod
    def parse(cls, text: str) -> Term:
        """Read `qubit.axis` factors joined by `*`."""
        try:
            factors = tuple(map(_factor, text.split("*")))
        except ValueError:
            raise InputError(
                f"{text!r} is not a term; write qubit.axis factors joined by *, "
                "with axis x, y or z, such as A.z or A.x*B.y"
            ) from None
        return cls(factors)

    @property
    def qubits(self) -> tuple[str, ...]:
        return tuple(qubit for qubit, _ in self.factors)

    @property
    def is_diagonal(self) -> bool:
        """Whether every factor is along z."""
        return all(axis == "z" for _, axis in self.factors)

    def __str__(self) -> str:
        return "*".join(f"{qubit}.{axis}" for qubit, axis in self.factors)

    def __repr__(self) -> str:
        return f"Term.parse({str(self)!r})"
