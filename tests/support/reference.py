"""Slow, plain simulators to test against. They share no code with `labdriver.spins.simulate`.

Results are in the qubits' own frames, with the first qubit most significant.
"""

import math
from fractions import Fraction
from functools import reduce
from itertools import groupby

import numpy as np
import qutip
import scipy.linalg

from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Kick, Repeat

SIGMA = {
    "x": np.array([[0, 1], [1, 0]], complex),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.array([[1, 0], [0, -1]], complex),
    "+": np.array([[0, 1], [0, 0]], complex),
}


def pauli(system, factors):
    """The product of Pauli matrices for (qubit, axis) pairs."""
    axes = dict(factors)
    return reduce(np.kron, [SIGMA[axes[q]] if q in axes else np.eye(2) for q in system.names])


def written_out(timeline):
    for event in timeline:
        if isinstance(event, Repeat):
            for _ in range(event.count):
                yield from written_out(event.body)
        else:
            yield event


class Physics:
    """The operators of a system, as dense matrices."""

    def __init__(self, system, flip_flop):
        self.system = system
        self.size = 2 ** len(system.qubits)
        self.zero = np.zeros((self.size, self.size), complex)
        self.raising = {q: pauli(system, [(q, "+")]) for q in system.names}
        self.z = {q: pauli(system, [(q, "z")]) for q in system.names}
        self.always = self.hamiltonian(system.terms)
        self.offsets = sum(np.pi * q.offset * self.z[q.name] for q in system.qubits)
        self.flip_flop = self.zero
        for term in system.scalar if flip_flop else ():
            a, b = term.qubits
            if system.qubit(a).species == system.qubit(b).species:
                swap = sum(pauli(system, [(a, axis), (b, axis)]) for axis in "xy")
                self.flip_flop = self.flip_flop + np.pi / 2 * system.terms[term] * swap

    def hamiltonian(self, terms):
        return self.zero + sum(
            2 * np.pi * f / 2 ** len(term.factors) * pauli(self.system, term.factors)
            for term, f in terms.items()
        )

    def frame(self, time):
        """The diagonal of the operator that takes the qubits' frames to the carriers'."""
        turns = sum(
            float(Fraction(q.offset) * time % 2) * self.z[q.name].diagonal()
            for q in self.system.qubits
        )
        return np.exp(-1j * np.pi * turns)

    def kick(self, kick):
        generator = self.zero
        for name, rotation in kick.rotations.items():
            if rotation.phase is None:
                axis = self.z[name]
            else:
                axis = self.raising[name] * np.exp(-1j * np.radians(rotation.phase))
                axis = axis + axis.conj().T
            generator = generator + np.radians(rotation.angle) / 2 * axis
        return scipy.linalg.expm(-1j * generator)

    def pieces(self, timeline):
        """Yield a Kick's unitary, or (start, length, H fixed in the qubits' frames, H fixed in
        the carriers' frames)."""
        time = Fraction(0)
        for event in written_out(timeline):
            if isinstance(event, Kick):
                yield self.kick(event)
            elif isinstance(event, Delay):
                if event.terms is None:
                    yield time, event.duration, self.always, self.flip_flop
                else:
                    yield time, event.duration, self.hamiltonian(event.terms), self.zero
                time += Fraction(event.duration)
            else:
                felt = [sum(self.raising[q] for q in field.qubits) for field in event.fields]
                for values, run in groupby(zip(*(f.samples for f in event.fields), strict=True)):
                    length = len(list(run)) * Fraction(event.step)
                    half = sum(np.pi * np.conj(v) * op for v, op in zip(values, felt, strict=True))
                    yield time, float(length), self.always, self.flip_flop + half + half.conj().T
                    time += length

    def start(self):
        """The density matrix; for a thermal start, the one that gives the scaled values."""
        if self.system.initial == "thermal":
            return (np.eye(self.size) + sum(self.z.values())) / self.size
        return np.diag(np.eye(self.size, dtype=complex)[0])

    def relaxation(self):
        """Lindblad operators, and what thermal recovery adds to the density matrix per second."""
        jumps, source = [], self.zero
        for qubit in self.system.qubits:
            raising, z = self.raising[qubit.name], self.z[qubit.name]
            rate = 1 / qubit.t1 if qubit.t1 else 0
            if rate and self.system.initial == "thermal":
                jumps += [math.sqrt(rate / 2) * raising, math.sqrt(rate / 2) * raising.T]
                source = source + rate * z / self.size
            elif rate:
                jumps.append(math.sqrt(rate) * raising)
            if qubit.t2:
                jumps.append(math.sqrt(max(1 / qubit.t2 - rate / 2, 0) / 2) * z)
        return jumps, source


def _is_diagonal(matrix):
    return not (matrix - np.diag(matrix.diagonal())).any()


def _dense_maps(physics, timeline, lift, generator):
    """The matrices to apply in turn; `lift` and `generator` make them of unitaries and of H."""
    levels = physics.offsets.diagonal().real
    for piece in physics.pieces(timeline):
        if isinstance(piece, np.ndarray):
            yield lift(piece)
            continue
        start, length, own, carried = piece
        if not carried.any():
            yield scipy.linalg.expm(generator(own) * length)
        elif _is_diagonal(own):
            yield lift(np.diag(physics.frame(start)))
            yield scipy.linalg.expm(generator(own + carried + physics.offsets) * length)
            yield lift(np.diag(physics.frame(start + Fraction(length)).conj()))
        else:
            rate = np.ptp(levels) + np.linalg.norm(own + carried, 2)
            steps = math.ceil(rate * length / 0.1) or 1
            h = length / steps
            for step in range(steps):
                nodes = []
                for node in (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6):
                    frame = physics.frame(start + Fraction((step + node) * h))
                    nodes.append(h * generator(own + frame.conj()[:, None] * carried * frame))
                a, b = nodes
                yield scipy.linalg.expm((a + b) / 2 + 3**0.5 / 12 * (b @ a - a @ b))


def dense_unitary(system, timeline, flip_flop=False):
    """A product of matrix exponentials (fourth-order Magnus steps where H is not constant)."""
    physics = Physics(system, flip_flop)
    unitary = np.eye(physics.size, dtype=complex)
    for step in _dense_maps(physics, timeline, lambda u: u, lambda h: -1j * h):
        unitary = step @ unitary
    return unitary


def dense_density(system, timeline, flip_flop=False):
    """The final density matrix, with relaxation by exponentials of the whole Liouvillian."""
    physics = Physics(system, flip_flop)
    jumps, source = physics.relaxation()
    if not jumps:
        unitary = dense_unitary(system, timeline, flip_flop)
        return unitary @ physics.start() @ unitary.conj().T
    one = np.eye(physics.size)
    decay = np.outer(source.ravel(), one.ravel())
    for jump in jumps:
        loss = jump.T @ jump
        decay = decay + np.kron(jump, jump) - (np.kron(loss, one) + np.kron(one, loss)) / 2
    state = physics.start().ravel()
    for step in _dense_maps(
        physics,
        timeline,
        lambda u: np.kron(u, u.conj()),
        lambda h: decay - 1j * (np.kron(h, one) - np.kron(one, h.T)),
    ):
        state = step @ state
    return state.reshape(physics.size, physics.size)


def _values(system, density, observables):
    terms = [Term.parse(term) if isinstance(term, str) else term for term in observables]
    return [float(np.sum(pauli(system, term.factors).T * density).real) for term in terms]


def dense_values(system, timeline, observables, flip_flop=False):
    """Pauli expectation values of `observables` (Terms or their text)."""
    return _values(system, dense_density(system, timeline, flip_flop), observables)


def _rotating(physics, matrix, start):
    """An operator fixed in the carriers' frames, as QuTiP terms in the qubits' frames."""
    levels, frame = physics.offsets.diagonal().real, physics.frame(start)
    gaps = levels[:, None] - levels
    matrix = frame.conj()[:, None] * matrix * frame
    rounded = gaps.round(5)
    for gap in np.unique(rounded[matrix != 0]):
        yield np.where(rounded == gap, matrix, 0), gaps[rounded == gap][0]


def _qutip_evolve(physics, timeline, state, decay=None):
    """Evolve a unitary, or with the Liouvillian `decay` a density matrix."""

    def apply(unitary, state):
        unitary = qutip.Qobj(unitary)
        return unitary @ state if decay is None else unitary @ state @ unitary.dag()

    def generator(matrix):
        operator = -1j * qutip.Qobj(matrix)
        return operator if decay is None else qutip.spre(operator) - qutip.spost(operator)

    def constant(matrix, length, state):
        if decay is None:
            return (generator(matrix) * length).expm() @ state
        if physics.size <= 8 or (physics.size <= 32 and length > 1e-4):
            return ((generator(matrix) + decay) * length).expm()(state)
        return solve([generator(matrix).to("csr") + decay], length, state)

    def solve(parts, length, state):
        options = {"method": "vern9", "atol": 1e-11, "rtol": 1e-11, "nsteps": 10**8}
        options["normalize_output"] = False
        if decay is None:
            solver = qutip.SESolver(1j * qutip.QobjEvo(parts), options=options)
        else:
            solver = qutip.MESolver(qutip.QobjEvo(parts), options=options)
        solver.start(state, 0)
        return solver.step(length)

    for piece in physics.pieces(timeline):
        if isinstance(piece, np.ndarray):
            state = apply(piece, state)
            continue
        start, length, own, carried = piece
        if not carried.any():
            state = constant(own, length, state)
        elif _is_diagonal(own):
            state = apply(np.diag(physics.frame(start)), state)
            state = constant(own + carried + physics.offsets, length, state)
            state = apply(np.diag(physics.frame(start + Fraction(length)).conj()), state)
        else:
            parts = [generator(own) if decay is None else generator(own) + decay]
            for part, gap in _rotating(physics, carried, start):
                parts.append([generator(part), qutip.coefficient(_turning(gap))])
            state = solve(parts, length, state)
    return state.full()


def _turning(rate):
    return lambda t: complex(math.cos(rate * t), math.sin(rate * t))


def qutip_unitary(system, timeline, flip_flop=False):
    """The propagator by QuTiP, without relaxation."""
    physics = Physics(system, flip_flop)
    return _qutip_evolve(physics, timeline, qutip.Qobj(np.eye(physics.size)))


def qutip_values(system, timeline, observables, flip_flop=False):
    """Pauli expectation values of `observables` (Terms or their text) by QuTiP, with relaxation."""
    physics = Physics(system, flip_flop)
    jumps, source = physics.relaxation()
    if not jumps:
        unitary = qutip_unitary(system, timeline, flip_flop)
        return _values(system, unitary @ physics.start() @ unitary.conj().T, observables)
    decay = sum(qutip.lindblad_dissipator(qutip.Qobj(jump).to("csr")) for jump in jumps)
    if source.any():
        gain, trace = (
            qutip.operator_to_vector(qutip.Qobj(matrix)).to("csr")
            for matrix in (source, np.eye(physics.size))
        )
        decay = decay + qutip.Qobj((gain @ trace.dag()).data, dims=decay.dims)
    density = _qutip_evolve(physics, timeline, qutip.Qobj(physics.start()), decay)
    return _values(system, density, observables)
