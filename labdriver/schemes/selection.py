"""Which sign rows must be equal for a universal scheme to keep some terms.

A coupling is kept when its two rows are equal, and a local term when its row is all +1.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from labdriver.errors import InputError, Key
from labdriver.schemes.frames import MODEL_AXES
from labdriver.spins.system import Model
from labdriver.spins.terms import AXES, Axis, Term

Row = tuple[str, Axis]

_WAY_OUT = "use separate steps, or `method: tailored`"


@dataclass(frozen=True)
class Link:
    """Two qubits that share one sign row, or all three. `axes` maps the first's to the second's."""

    first: str
    second: str
    axes: Mapping[Axis, Axis]


@dataclass(frozen=True)
class Selection:
    """The ties between sign rows. Rows that are not tied must be orthogonal, with zero sum.

    Attributes:
        still: For some qubits, the one or three axes whose rows are all +1.
    """

    still: Mapping[str, tuple[Axis, ...]] = field(default_factory=dict)
    links: tuple[Link, ...] = ()


def tie_rows(
    qubits: Sequence[str], model: Model, kept: Mapping[Term, Key], ignore_local: bool
) -> Selection:
    """The ties that keep exactly the terms in `kept`, each given with its place in the request."""
    by_pair: dict[frozenset[str], list[Term]] = {}
    for term in kept:
        if len(term.factors) == 2:
            by_pair.setdefault(frozenset(term.qubits), []).append(term)
    still = _still_rows(kept, [terms for terms in by_pair.values() if len(terms) == 9])
    _check_still_rows(still, kept, ignore_local)

    owner = {qubit: cause for (qubit, _), cause in still.items()}
    links = []
    for terms in by_pair.values():
        moving = [term for term in terms if term.factors[0] not in still]
        for qubit in moving[0].qubits if moving else ():
            if owner.setdefault(qubit, moving[0]) != moving[0]:
                raise InputError(
                    f"'{moving[0]}' and '{owner[qubit]}' overlap on {qubit}, and a universal "
                    f"scheme keeps terms only on disjoint pairs; {_WAY_OUT}",
                    kept[moving[0]],
                )
        if moving:
            links.append(_link(moving, kept[moving[-1]]))

    rows = list(still)
    if ignore_local and not rows:
        # The all-plus row is free now. It goes to a kept pair, which then needs fewer pulses.
        tied = {qubit for link in links for qubit in (link.first, link.second)}
        if single := next((link for link in links if len(link.axes) == 1), None):
            links.remove(single)
            ((first_axis, second_axis),) = single.axes.items()
            rows = [(single.first, first_axis), (single.second, second_axis)]
        elif idle := next((qubit for qubit in qubits if qubit not in tied), None):
            rows = [(idle, axis) for axis in MODEL_AXES[model]]
    axes = {qubit: tuple(axis for name, axis in rows if name == qubit) for qubit, _ in rows}
    return Selection(axes, tuple(links))


def _still_rows(kept: Mapping[Term, Key], whole_pairs: list[list[Term]]) -> dict[Row, Term]:
    """The rows that must be all +1, each with a kept term that makes it so."""
    still = {term.factors[0]: term for term in kept if len(term.factors) == 1}
    for terms in whole_pairs:
        still |= {row: term for term in terms for row in term.factors if row not in still}
    known = 0
    while known < len(still):
        known = len(still)
        for term in kept:
            if any(row in still for row in term.factors):
                still |= {row: term for row in term.factors if row not in still}
        for (qubit, axis), cause in list(still.items()):
            if any((qubit, other) in still for other in AXES if other != axis):
                still |= {(qubit, other): cause for other in AXES if (qubit, other) not in still}
    return still


def _check_still_rows(still: dict[Row, Term], kept: Mapping[Term, Key], ignore_local: bool) -> None:
    implied = [] if ignore_local else [(row,) for row in still]
    for rows in [*implied, *(pair for pair in combinations(still, 2) if pair[0][0] != pair[1][0])]:
        if Term(rows) not in kept:
            cause = still[rows[-1]]
            raise InputError(_cannot_remove(cause, Term(rows)), kept[cause])


def _link(terms: list[Term], key: Key) -> Link:
    first, second = terms[0].qubits
    axes = {dict(term.factors)[first]: dict(term.factors)[second] for term in terms}
    if len(set(axes.values())) < len(terms):
        raise InputError(
            f"a universal scheme keeps one coupling between {first} and {second}, three on "
            f"distinct axes, or with `pairs` all nine, not {', '.join(map(str, terms))}; "
            + _WAY_OUT,
            key,
        )
    if len(terms) == 2:
        (a,), (b,) = set(AXES) - set(axes), set(AXES) - set(axes.values())
        raise InputError(_cannot_remove(terms[1], Term(((first, a), (second, b)))), key)
    return Link(first, second, axes)


def _cannot_remove(kept: Term, implied: Term) -> str:
    return (
        f"a universal scheme that keeps '{kept}' with the other terms also keeps '{implied}'; "
        f"list that too, {_WAY_OUT}"
    )
