"""From a request to a certified scheme."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from numbers import Integral

import numpy as np

from labdriver.errors import InputError
from labdriver.schemes.draft import Draft
from labdriver.schemes.eulerian import eulerian_cycle
from labdriver.schemes.frames import to_frames
from labdriver.schemes.goal import Goal
from labdriver.schemes.goals import (
    check_options,
    check_size,
    is_tailored,
    kept_terms,
    tailored_goal,
    universal_goal,
)
from labdriver.schemes.request import Request, Task
from labdriver.schemes.scheme import Scheme
from labdriver.schemes.selection import tie_rows
from labdriver.schemes.universal import Preference, reversal, universal_cycle
from labdriver.spins.system import Model, Qubit, SpinSystem
from labdriver.spins.terms import QUBIT_NAME, Term


def design(request: Request, system: SpinSystem, *, shortest: float = 0.0) -> Scheme:
    """The scheme that `request` asks for on `system`, with a certificate that holds.

    Args:
        shortest: The shortest interval that the pulses allow, in units of one cycle's wanted
            time. Only schemes from the linear program heed it; see `uses_shortest`.
    """
    check_size(len(system.qubits), system.model)
    check_options(request)
    if request.eulerian and request.task in ("reverse", "engineer", "custom"):
        raise InputError(
            f"an Eulerian order averages terms to zero, so it serves decouple and select but not "
            f"{request.task}; use composite pulses instead",
            ("eulerian",),
        )
    draft, goal = _draft(request, system, shortest * (2 if request.symmetric else 1))
    if request.symmetric and len(draft.weights) > 1:
        draft = draft.mirrored()
    frames = to_frames(draft.codes)
    scheme = Scheme(
        system.names, frames, draft.weights, draft.construction, goal, draft.lower_bound
    )
    if not goal.is_open and not scheme.certificate.holds:
        raise AssertionError(f"a scheme from {draft.construction} failed its certificate")
    return scheme


def uses_shortest(request: Request) -> bool:
    """Whether the scheme depends on the shortest interval that the pulses allow."""
    return is_tailored(request) and request.task != "decouple" and not request.eulerian


def make_scheme(
    task: Task,
    qubits: int | Sequence[str],
    *,
    model: Model = "zz",
    terms: Iterable[str | Term] = (),
    pairs: Iterable[tuple[str, str]] = (),
    ignore_local: bool = False,
    prefer: Preference = "intervals",
    symmetric: bool = False,
) -> Scheme:
    """A universal scheme: one that works for every Hamiltonian of the model.

    >>> make_scheme("decouple", 3).frames
    ('IXXI', 'IIXX', 'IXIX')
    >>> scheme = make_scheme("select", ["A", "B"], model="general", terms=["A.x*B.y"])
    >>> scheme.intervals, scheme.certificate.summary()[0]
    (8, 'kept: A.x*B.y')

    Args:
        task: "decouple", "select" or "reverse".
        qubits: Their names, or a number n for q0 to q(n-1).
        model: "zz" for z and zz terms, or "general" for all one- and two-qubit terms.
        terms: For select, the terms to keep.
        pairs: For select, the pairs of qubits between which every coupling is kept.
        ignore_local: Leave one-qubit terms unconstrained, which can save intervals.
        prefer: Fewest "intervals", or fewest "pulses".
        symmetric: Follow the intervals with their mirror image.
    """
    if task in ("engineer", "custom"):
        raise InputError(f"{task} needs a protocol; use decouple, select or reverse", ("task",))
    listed = [terms] if isinstance(terms, str | Term) else terms
    parsed = tuple(Term.parse(term) if isinstance(term, str) else term for term in listed)
    request = Request(
        task, parsed, tuple(pairs), prefer=prefer, ignore_local=ignore_local, symmetric=symmetric
    )
    return design(request, SpinSystem(tuple(map(Qubit, _names(qubits, model))), model=model))


def _names(qubits: int | Sequence[str], model: Model) -> Sequence[str]:
    if isinstance(qubits, int | Integral):
        check_size(int(qubits), model)
        return [f"q{i}" for i in range(int(qubits))]
    if isinstance(qubits, str | float):
        raise InputError(f"{qubits!r} is not allowed; give a count or a list of names", ("qubits",))
    seen = set()
    for place, name in enumerate(qubits):
        if not isinstance(name, str) or not QUBIT_NAME.fullmatch(name) or name in seen:
            raise InputError(
                f"{name!r} is not allowed; a qubit needs a name of its own, made of a letter and "
                "then letters, digits or _",
                ("qubits", place),
            )
        seen.add(name)
    return qubits


def _draft(request: Request, system: SpinSystem, shortest: float) -> tuple[Draft, Goal]:
    if request.task == "free":
        still = np.zeros((len(system.names), 1), np.uint8)
        return Draft.equal(still, "free evolution"), Goal(system.model, Fraction(1), Fraction(1))
    if request.task == "custom":
        intervals = len(request.frames[0]) if request.frames else 0
        weights = request.weights or tuple(Fraction(1, intervals) for _ in range(intervals))
        given = Scheme(system.names, request.frames, weights)
        return Draft(given.codes, given.weights, given.construction), Goal(system.model)

    kept = kept_terms(request, system)
    if is_tailored(request):
        # SciPy and networkx take long to import, and universal schemes do without them.
        from labdriver.schemes.tailored import tailored_draft

        goal = tailored_goal(request, system, kept)
        return tailored_draft(request, system.names, goal, shortest), goal

    selection = tie_rows(system.names, system.model, kept, request.ignore_local)
    if request.eulerian:
        cycle = eulerian_cycle(system.names, system.model, selection)
    else:
        cycle = universal_cycle(system.names, system.model, selection, request.prefer)
    draft = reversal(cycle) if request.task == "reverse" else cycle
    return draft.merged(), universal_goal(request, system, kept)
