"""The exact average Hamiltonian of a scheme.

To first order a scheme multiplies the term σα(i) σβ(j) by Σₐ wₐ Sα[i, a] Sβ[j, a], and σα(i) by
Σₐ wₐ Sα[i, a]. Over a common denominator of the weights these are sums of integers.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from labdriver.errors import InputError
from labdriver.schemes.frames import MODEL_AXES, Codes, signs
from labdriver.schemes.goal import Goal
from labdriver.spins.terms import Term

Outcome = Literal["kept", "reversed", "rescaled", "left over", "removed"]

_OUTCOMES: tuple[Outcome, ...] = ("kept", "reversed", "rescaled", "left over", "removed")
_NAMED: dict[Fraction | int, Outcome] = {0: "removed", 1: "kept", -1: "reversed"}
_EXAMPLES = 9
_BLOCK_ROWS = 512


@dataclass(frozen=True)
class Effect:
    """The terms on one qubit, or on two, that share an outcome: how many, and the first few."""

    outcome: Outcome
    qubits: int
    count: int
    examples: tuple[Term, ...]


class Certificate:
    """What a scheme does to every term, in exact arithmetic, and whether that meets its goal."""

    def __init__(
        self, qubits: Sequence[str], codes: Codes, weights: Sequence[Fraction], goal: Goal
    ) -> None:
        self.goal = goal
        self._qubits = tuple(qubits)
        self._index = {name: row for row, name in enumerate(qubits)}
        self._codes = codes
        self._denominator = lcm(*(weight.denominator for weight in weights))
        whole = [w.numerator * (self._denominator // w.denominator) for w in weights]
        # Floats add integers exactly while every partial sum fits the mantissa, and BLAS is fast.
        largest = max(sum(whole), self._denominator)
        kind = np.float32 if largest < 2**24 else np.float64 if largest < 2**53 else object
        self._numerators: NDArray[Any] = np.array(whole, dtype=kind)

    def factor(self, term: Term | str) -> Fraction:
        """What the scheme multiplies `term` by: 0 is removed, 1 kept and -1 reversed."""
        term = Term.parse(term) if isinstance(term, str) else term
        total = self._numerators
        for qubit, axis in term.factors:
            if qubit not in self._index:
                raise InputError(f"'{term}' names {qubit}, which is not a qubit of this scheme")
            total = total * signs(self._codes[self._index[qubit]], axis)
        return Fraction(int(total.sum()), self._denominator)

    def wanted(self, term: Term | str) -> Fraction | None:
        """The factor that was asked for, or None where the request leaves it free."""
        term = Term.parse(term) if isinstance(term, str) else term
        return self.factor(term) if self.goal.is_open else self.goal.wanted(term)

    @cached_property
    def residual(self) -> Fraction:
        """The largest miss among the factors that the goal lists. Zero for an exact scheme."""
        misses = (
            abs(self.factor(term) - wanted)
            for term, wanted in self.goal.factors.items()
            if term not in self.goal.ignored
        )
        return max(misses, default=Fraction(0))

    @cached_property
    def holds(self) -> bool:
        """Whether every term that the goal constrains has the factor wanted."""
        if self.residual > self.goal.tolerance:
            return False
        for qubits in (1, 2):
            default = self.goal.default(qubits)
            if default is None:
                continue
            # The listed terms are right, so they must be the only ones that depart from the rule.
            listed = sum(
                len(term.factors) == qubits and wanted != default
                for term, wanted in self.goal.factors.items()
            )
            departing = sum(
                effect.count
                for effect in self.effects
                if effect.qubits == qubits and effect.outcome != _NAMED[default]
            )
            if departing != listed:
                return False
        return True

    @cached_property
    def effects(self) -> tuple[Effect, ...]:
        """Every term of the model by outcome, or, for a tailored scheme, the system's terms."""
        if self.goal.tailored:
            parts = [*self._listed_effects()]
        else:
            parts = [*self._coupling_effects(), *self._local_effects()]
        effects = []
        for outcome in _OUTCOMES:
            for qubits in (2, 1):
                alike = [p for p in parts if p.outcome == outcome and p.qubits == qubits]
                if count := sum(part.count for part in alike):
                    examples = [term for part in alike for term in part.examples]
                    effects.append(Effect(outcome, qubits, count, tuple(examples[:_EXAMPLES])))
        return tuple(effects)

    def summary(self) -> list[str]:
        """Short lines that say what is kept, reversed, rescaled, left over and removed."""
        lines = [f"{effect.outcome}: {self._describe(effect)}" for effect in self.effects]
        if self.goal.remark:
            lines.append(self.goal.remark)
        if self.goal.ignored:
            lines.append(self._describe_ignored())
        if self.residual:
            lines.append(f"no factor misses its target by more than {float(self.residual):.1e}")
        return lines

    def to_json(self) -> dict[str, Any]:
        """Counts and the first few terms of each outcome, so that the size does not grow with n."""
        return {
            "model": self.goal.model,
            "holds": self.holds,
            "residual": str(self.residual),
            "effects": [
                {
                    "outcome": effect.outcome,
                    "terms": "local" if effect.qubits == 1 else "couplings",
                    "count": effect.count,
                    "examples": {str(term): float(self.factor(term)) for term in effect.examples},
                }
                for effect in self.effects
            ],
            "summary": self.summary(),
        }

    def _sign_rows(self) -> NDArray[Any]:
        """The rows of the model's sign matrices, qubit by qubit."""
        rows = np.stack([signs(self._codes, axis) for axis in MODEL_AXES[self.goal.model]], axis=1)
        return rows.reshape(-1, len(self._numerators)).astype(self._numerators.dtype)

    def _term(self, *rows: int) -> Term:
        axes = MODEL_AXES[self.goal.model]
        return Term(tuple((self._qubits[row // len(axes)], axes[row % len(axes)]) for row in rows))

    def _sort(
        self, sums: NDArray[Any], rest: NDArray[np.bool_], named: Sequence[int], first_row: int = 0
    ) -> Iterator[Effect]:
        """Sort the terms that `rest` marks by their factor. Those not `named` are left over."""
        masks = {_NAMED[factor]: rest & (sums == factor * self._denominator) for factor in named}
        masks["left over"] = rest & ~np.any(list(masks.values()), axis=0)
        for outcome, mask in masks.items():
            found = np.flatnonzero(mask)
            places = np.transpose(np.unravel_index(found[:_EXAMPLES], mask.shape)) + first_row
            examples = tuple(self._term(*rows) for rows in places)
            yield Effect(outcome, mask.ndim, len(found), examples)

    def _local_effects(self) -> Iterator[Effect]:
        sums = self._sign_rows() @ self._numerators
        unasked = self.goal.local is None and not self.goal.is_open
        listed = [term for term in self.goal.factors if len(term.factors) == 1] if unasked else []
        yield from (Effect(_NAMED[self.goal.factors[term]], 1, 1, (term,)) for term in listed)
        rest = np.array([not listed or self._term(row) not in listed for row in range(len(sums))])
        yield from self._sort(sums, rest, (0,) if unasked else (0, 1, -1))

    def _coupling_effects(self) -> Iterator[Effect]:
        rows = self._sign_rows()
        qubit = np.arange(len(rows)) // len(MODEL_AXES[self.goal.model])
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            sums = (rows[block] * self._numerators) @ rows[start:].T
            yield from self._sort(sums, qubit[block, None] < qubit[start:], (0, 1, -1), start)

    def _listed_effects(self) -> Iterator[Effect]:
        for term, wanted in self.goal.factors.items():
            if term not in self.goal.ignored:
                yield Effect(_NAMED.get(wanted, "rescaled"), len(term.factors), 1, (term,))

    def _describe(self, effect: Effect) -> str:
        noun = "local terms" if effect.qubits == 1 else "couplings"
        total = sum(other.count for other in self.effects if other.qubits == effect.qubits)
        plain = effect.outcome in _NAMED.values()
        if plain and effect.count == total > 1:
            scope = " above the threshold" if self.goal.ignored else " of this system"
            known = self.goal.tailored and effect.qubits == 2
            return f"all {total} {noun}" + (scope if known else "")
        if effect.outcome == "removed" and effect.count > _EXAMPLES:
            return f"the other {effect.count} {noun}"
        names = [
            str(term) if plain else f"{term} × {float(self.factor(term)):.4g}"
            for term in effect.examples
        ]
        more = effect.count - len(names)
        return ", ".join(names) + (f" and {more} more {noun}" if more else "")

    def _describe_ignored(self) -> str:
        errors = {
            term: abs(float(self.factor(term) - self.goal.factors[term]) * coefficient)
            for term, coefficient in self.goal.ignored.items()
        }
        left = sorted((term for term in errors if errors[term]), key=lambda term: -errors[term])
        names = ", ".join(f"{term} {errors[term]:.4g} Hz" for term in left[:_EXAMPLES])
        more = f" and {len(left) - _EXAMPLES} more" if len(left) > _EXAMPLES else ""
        return f"left by the threshold ({len(errors)} ignored): {names or 'nothing'}{more}"
