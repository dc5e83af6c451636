"""Warnings about a protocol that is valid, but may not ask for what its author wants."""

from __future__ import annotations

from collections.abc import Iterator

from labdriver.config.protocol import Protocol, SchemeStep
from labdriver.inputs.wording import listing
from labdriver.pulses.sequence import Evolution, Sequence
from labdriver.schemes.request import Request
from labdriver.schemes.scheme import Scheme
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term

_ERRORS_IN_Z = ("detuning", "noise", "b0_spread")


def doubts(protocol: Protocol, sequence: Sequence) -> Iterator[str]:
    errors = [key for key in _ERRORS_IN_Z if getattr(protocol.sample, key) or key in protocol.sweep]
    for number, (step, played) in enumerate(zip(protocol.steps, sequence.steps, strict=True)):
        if not (isinstance(step, SchemeStep) and isinstance(played, Evolution)):
            continue
        if absent := _absent(step.request, protocol.system):
            yield f"steps[{number}] selects {listing(absent, 'and')}, which the system lacks"
        if errors and (exposed := _exposed(step.request, played.scheme)):
            remark = played.scheme.goal.remark if played.scheme.goal else ""
            yield (
                f"steps[{number}] does not refocus the sample's {listing(errors, 'and')} on "
                f"{listing(exposed, 'and')}" + (f"; {remark}" if remark else "")
            )


def _absent(request: Request, system: SpinSystem) -> list[str]:
    """A system with no terms at all stands for one whose terms are unknown."""
    if not system.terms:
        return []
    terms = [str(term) for term in request.terms if not system.terms.get(term)]
    if not request.pairs:
        return terms
    coupled = {frozenset(term.qubits) for term, hertz in system.terms.items() if hertz}
    return terms + ["-".join(pair) for pair in request.pairs if frozenset(pair) not in coupled]


def _exposed(request: Request, scheme: Scheme) -> list[str]:
    """The qubits whose z terms the scheme keeps, though nobody asked for them."""
    if request.task in ("free", "custom"):
        return []
    certificate, offsets = scheme.certificate, {q: Term(((q, "z"),)) for q in scheme.qubits}
    return [
        qubit
        for qubit, term in offsets.items()
        if certificate.wanted(term) is None and certificate.factor(term)
    ]
