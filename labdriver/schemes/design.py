"""From a request to a certified scheme."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from labdriver.designs.hadamard import hadamard, next_order
from labdriver.errors import InputError
from labdriver.schemes.frames import from_signs, to_frames
from labdriver.schemes.goal import Goal
from labdriver.schemes.request import Request
from labdriver.schemes.scheme import Scheme
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term


def uses_shortest(request: Request) -> bool:
    """Whether the scheme depends on the shortest interval that the pulses allow."""
    tailored = request.method == "tailored" and request.task in ("select", "reverse")
    return tailored or request.task == "engineer"


def design(request: Request, system: SpinSystem, *, shortest: float = 0.0) -> Scheme:
    """The scheme that `request` asks for on `system`, with a certificate that holds."""
    names, n = system.names, len(system.names)
    zero, one = Fraction(0), Fraction(1)
    if request.task == "free":
        return Scheme(names, ("I",) * n, (one,), "free evolution", Goal(system.model, one, one))
    if request.task == "custom":
        m = len(request.frames[0])
        weights = request.weights or (Fraction(1, m),) * m
        return Scheme(names, request.frames, weights, goal=Goal(system.model))
    if system.model != "zz" or request.task == "engineer":
        raise InputError("only the zz model's universal schemes are built so far", ("task",))
    kept = [*request.terms, *(Term(((a, "z"), (b, "z"))) for a, b in request.pairs)]
    groups = [term.qubits for term in kept]
    groups += [(name,) for name in names if all(name not in term.qubits for term in kept)]
    first = 0 if request.ignore_local else 1
    order = next_order(len(groups) + first)
    row = {name: first + i for i, group in enumerate(groups) for name in group}
    codes = from_signs(hadamard(order)[np.array([row[name] for name in names])])
    default, weight = zero, Fraction(1, order)
    if request.task == "reverse":
        codes, default, weight = codes[:, 1:], -one, one
    goal = Goal("zz", default, default if first else None, dict.fromkeys(kept, one))
    scheme = Scheme(names, to_frames(codes), (weight,) * codes.shape[1], f"H({order})", goal)
    if not scheme.certificate.holds:
        raise InputError("these terms cannot be kept together", ("terms",))
    return scheme


def make_scheme(
    task: Any,
    qubits: int | Sequence[str],
    *,
    model: Any = "zz",
    terms: Sequence[str | Term] = (),
    pairs: Sequence[tuple[str, str]] = (),
    ignore_local: bool = False,
    prefer: Any = "intervals",
    symmetric: bool = False,
) -> Scheme:
    """A universal scheme for these qubits."""
    names = [f"q{i}" for i in range(qubits)] if isinstance(qubits, int) else qubits
    parsed = tuple(Term.parse(term) if isinstance(term, str) else term for term in terms)
    request = Request(
        task, parsed, tuple(pairs), prefer=prefer, ignore_local=ignore_local, symmetric=symmetric
    )
    return design(request, SpinSystem(tuple(map(Qubit, names)), model=model))
