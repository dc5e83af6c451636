"""What the wanted Hamiltonian would do, with perfect rotations and no relaxation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from labdriver.pulses.sequence import Rotate, Sequence
from labdriver.schemes.scheme import Scheme
from labdriver.spins.simulate import evolve
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Kick, Timeline


class Target:
    def __init__(self, system: SpinSystem) -> None:
        qubits = tuple(replace(qubit, t1=None, t2=None) for qubit in system.qubits)
        self.system = replace(system, qubits=qubits)
        self._wanted: dict[int, tuple[Scheme, Mapping[Term, float]]] = {}

    def timeline(self, sequence: Sequence) -> Timeline:
        steps = (
            Kick(step.rotations)
            if isinstance(step, Rotate)
            else Delay(step.duration, self._hamiltonian(number, step.scheme))
            for number, step in enumerate(sequence.steps)
        )
        return (Kick(sequence.prepare), *steps)

    def values(self, sequence: Sequence, observables: tuple[Term, ...]) -> dict[str, float]:
        state = evolve(self.system, self.timeline(sequence))
        return {str(term): float(state.expect(term)) for term in observables}

    def _hamiltonian(self, number: int, scheme: Scheme) -> Mapping[Term, float]:
        """What was asked for each term; where nothing was, what the scheme does to it."""
        if number not in self._wanted or self._wanted[number][0] is not scheme:
            certificate, terms = scheme.certificate, {}
            for term, coefficient in self.system.terms.items():
                factor = certificate.wanted(term)
                if factor := certificate.factor(term) if factor is None else factor:
                    terms[term] = coefficient * float(factor)
            self._wanted[number] = scheme, terms
        return self._wanted[number][1]
