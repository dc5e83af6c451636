"""QuTiP at its best settings, for benchmark_simulation.py.

It is imported late, so that a case that measures memory does not load it.
"""

import itertools
from fractions import Fraction
from functools import partial

import numpy as np
from timing import timed

from labdriver.spins.timeline import Delay, Repeat


def quickest(solve, methods, tolerances, distance, limit, hopeless=lambda *setting: False):
    """(setting, seconds, error) of the quickest QuTiP setting whose error is under `limit`."""
    accurate = []
    for method in methods:
        for tolerance in tolerances:
            if hopeless(method, tolerance):
                continue
            seconds, result = timed(partial(solve, method, tolerance))
            if accurate and seconds > 2 * min(peer[1] for peer in accurate):
                break
            if (error := distance(result)) < limit:
                if seconds < 2:
                    seconds = min(seconds, timed(partial(solve, method, tolerance), 2)[0])
                accurate.append(((method, tolerance), seconds, error))
                break
    return min(accurate, key=lambda peer: peer[1])


def operator(system, factors):
    """A product of Pauli matrices, or of σ+ for the axis "+", as a sparse Qobj."""
    import qutip

    axes = dict(factors)
    one = {"x": qutip.sigmax(), "y": qutip.sigmay(), "z": qutip.sigmaz(), "+": qutip.sigmap()}
    parts = [one[axes[q]] if q in axes else qutip.qeye(2) for q in system.names]
    return qutip.Qobj(qutip.tensor([part.to("csr") for part in parts]).data)


def hamiltonian(system):
    parts = [
        2 * np.pi * hertz / 2 ** len(term.factors) * operator(system, term.factors)
        for term, hertz in system.terms.items()
    ]
    return sum(sum(parts[start : start + 32]) for start in range(0, len(parts), 32))


def written_out(timeline):
    for event in timeline:
        if not isinstance(event, Repeat):
            yield event
        elif all(isinstance(part, Delay) for part in event.body):
            yield Delay(event.count * sum(part.duration for part in event.body))
        else:
            yield from written_out(event.body * event.count)


class SampledPeer:
    """QuTiP in the carrier's frame, for z and zz terms.

    Its solvers are several times quicker when started afresh at each change of the samples than
    when they are left to find the steps of an interpolated coefficient, and than `expm`.
    """

    def __init__(self, system, timeline, flip_flop):
        import qutip

        self.size = 2 ** len(system.qubits)
        z = {q.name: operator(system, [(q.name, "z")]) for q in system.qubits}
        static = hamiltonian(system) + sum(np.pi * q.offset * z[q.name] for q in system.qubits)
        for term in system.scalar if flip_flop else ():
            if len({system.qubit(q).species for q in term.qubits}) == 1:
                swap = sum(operator(system, [(q, axis) for q in term.qubits]) for axis in "xy")
                static += np.pi / 2 * system.terms[term] * swap
        levels, vectors = np.linalg.eigh(static.full())

        self.held, self.steps, self.samples, end = {}, [], 0, Fraction(0)
        for event in written_out(timeline):
            if isinstance(event, Delay) or not any(f.samples.any() for f in event.fields):
                unitary = (vectors * np.exp(-1j * event.duration * levels)) @ vectors.conj().T
                self.steps.append(qutip.Qobj(unitary))
            else:
                fields = [field for field in event.fields if field.samples.any()]
                rows = zip(*(field.samples.tolist() for field in fields), strict=True)
                runs = [(row, event.step * len(list(run))) for row, run in itertools.groupby(rows)]
                self.steps.append((tuple(field.qubits for field in fields), runs))
                self.samples += len(runs)
            end += Fraction(event.duration)
        turns = sum(float(Fraction(q.offset) * end % 2) * z[q.name].diag() for q in system.qubits)
        self.to_own_frames = np.exp(1j * np.pi * turns)[:, None]

        self.row, self.hamiltonians = (), {}
        for felt in {step[0] for step in self.steps if isinstance(step, tuple)}:
            parts = [static]
            for k, qubits in enumerate(felt):
                raising = np.pi * sum(operator(system, [(q, "+")]) for q in qubits)
                parts.append([raising, self._coefficient(k, conjugate=True)])
                parts.append([raising.dag(), self._coefficient(k, conjugate=False)])
            self.row = (0j,) * len(felt)
            self.hamiltonians[felt] = qutip.QobjEvo(parts)

    def _coefficient(self, k, conjugate):
        return (lambda t: self.row[k].conjugate()) if conjugate else (lambda t: self.row[k])

    def solve(self, start, method, tolerance):
        """The columns of `start`, evolved."""
        import qutip

        state = qutip.Qobj(start)
        for step in self.steps:
            if not isinstance(step, tuple):
                state = step @ state
                continue
            felt, runs = step
            options = {"method": method, "atol": tolerance, "rtol": tolerance, "nsteps": 10**6}
            options |= {"first_step": min(length for _, length in runs), "normalize_output": False}
            self.row = runs[0][0]
            solver = qutip.SESolver(self.hamiltonians[felt], options=options)
            for self.row, length in runs:
                solver.start(state, 0)
                state = solver.step(length)
        return self.to_own_frames * state.full()
