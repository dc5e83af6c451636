"""Which shots a set of observables needs, on instruments that read every qubit along z."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from labdriver.pulses.sequence import Readout
from labdriver.spins.terms import Axis, Term
from labdriver.spins.timeline import Rotation

TO_Z: Mapping[Axis, Rotation] = {"x": Rotation(90, 270), "y": Rotation(90, 0)}
"""The rotation that takes each axis to +z."""


def z_readouts(observables: Iterable[Term]) -> tuple[Readout, ...]:
    """Give each observable to the first shot whose bases agree with it.

    >>> shots = z_readouts(map(Term.parse, ["A.x", "A.y*B.z", "B.z"]))
    >>> [[str(term) for term in shot.observables] for shot in shots]
    [['A.x', 'B.z'], ['A.y*B.z']]
    """
    shots: list[tuple[dict[str, Axis], list[Term]]] = []
    for term in observables:
        for bases, members in shots:
            if all(bases.get(qubit, axis) == axis for qubit, axis in term.factors):
                bases.update(term.factors)
                members.append(term)
                break
        else:
            shots.append((dict(term.factors), [term]))
    return tuple(
        Readout(tuple(members), {q: TO_Z[axis] for q, axis in bases.items() if axis != "z"})
        for bases, members in shots
    )
