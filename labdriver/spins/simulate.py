"""Evolve a spin system through a timeline."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labdriver.errors import InputError
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Drive, Kick, Repeat, Timeline

Matrix = NDArray[Any]
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
PERFECT = Imperfections()
_PAULI = {
    "x": np.array([[0, 1], [1, 0]], complex),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.array([[1, 0], [0, -1]], complex),
}


def _pauli(system: SpinSystem, factors: Iterable[tuple[str, str]]) -> Matrix:
    axes = dict(factors)
    return reduce(np.kron, [_PAULI[axes[q]] if q in axes else np.eye(2) for q in system.names])


def _exp(hamiltonian: Matrix, time: float) -> Matrix:
    levels, vectors = np.linalg.eigh(hamiltonian)
    phases = np.exp(-1j * time * levels)[..., None, :]
    return np.asarray((vectors * phases) @ vectors.conj().swapaxes(-1, -2))


class _Member:
    """One member of the ensemble, in dense matrices."""

    def __init__(self, system: SpinSystem, shifts: Matrix, gain: float, flip_flop: bool) -> None:
        self.system, self.gain, self.time = system, gain, 0.0
        self.spin = {(q, a): _pauli(system, [(q, a)]) / 2 for q in system.names for a in "xyz"}
        self.z = np.array([self.spin[q, "z"].diagonal().real for q in system.names])
        self.shift = np.diag(2 * np.pi * shifts @ self.z).astype(complex)
        self.offsets = 2 * np.pi * np.array([q.offset for q in system.qubits]) @ self.z
        self.always = self.hamiltonian(system.terms)
        self.swap = np.zeros_like(self.shift)
        for term in system.scalar if flip_flop else ():
            a, b = term.qubits
            if system.qubit(a).species == system.qubit(b).species:
                for axis in "xy":
                    product = self.spin[a, axis] @ self.spin[b, axis]
                    self.swap += 2 * np.pi * system.terms[term] * product
        self.density = np.diag(np.eye(len(self.shift), dtype=complex)[0])
        if system.initial == "thermal":
            self.density = np.diag(1 + 2 * self.z.sum(0) + 0j) / len(self.shift)

    def hamiltonian(self, terms: Mapping[Term, float]) -> Matrix:
        return self.shift + sum(
            2 * np.pi * f / 2 ** len(t.factors) * _pauli(self.system, t.factors)
            for t, f in terms.items()
        )

    def carried(self, fields: Matrix, step: float) -> Matrix:
        """The product of steps under `fields`, which are constant in the carriers' frames."""
        times = self.time + step * (np.arange(len(fields)) + 0.5)
        frames = np.exp(-1j * np.outer(times, self.offsets))
        always = frames[:, :, None] * self.always * frames.conj()[:, None, :]
        steps = _exp(fields + always + self.swap + np.diag(self.offsets), step)
        before = np.exp(-1j * self.time * self.offsets)
        self.time += step * len(fields)
        after = np.exp(1j * self.time * self.offsets)
        return np.asarray(after[:, None] * reduce(lambda u, v: v @ u, steps) * before)

    def steps(self, timeline: Timeline) -> Iterator[tuple[Matrix, float]]:
        for event in timeline:
            if isinstance(event, Repeat):
                for _ in range(event.count):
                    yield from self.steps(event.body)
            elif isinstance(event, Kick):
                total = np.zeros_like(self.shift)
                for q, turn in event.rotations.items():
                    axis = self.spin[q, "z"]
                    if turn.phase is not None:
                        phase = math.radians(turn.phase)
                        axis = self.spin[q, "x"] * math.cos(phase)
                        axis = self.gain * (axis + self.spin[q, "y"] * math.sin(phase))
                    total += math.radians(turn.angle) * axis
                yield _exp(total, 1), 0
            elif isinstance(event, Drive):
                fields = sum(
                    f.samples.real[:, None, None] * sum(self.spin[q, "x"] for q in f.qubits)
                    + f.samples.imag[:, None, None] * sum(self.spin[q, "y"] for q in f.qubits)
                    for f in event.fields
                )
                fields = np.asarray(2 * np.pi * self.gain * fields)
                yield self.carried(fields, event.step), event.duration
            else:
                yield from self.wait(event)

    def wait(self, delay: Delay) -> Iterator[tuple[Matrix, float]]:
        count = 64 if any(q.t1 or q.t2 for q in self.system.qubits) else 1
        step = delay.duration / count
        unitary = _exp(self.always if delay.terms is None else self.hamiltonian(delay.terms), step)
        for _ in range(count):
            if delay.terms is None and self.swap.any():
                yield self.carried(np.zeros_like(self.swap)[None], step), step
            else:
                self.time += step
                yield unitary, step

    def relax(self, time: float) -> None:
        size = len(self.density)
        for k, q in enumerate(self.system.qubits):
            rate = 1 / q.t1 if q.t1 else 0
            block = self.density.reshape(2**k, 2, size >> k + 1, 2**k, 2, -1)
            for a in (0, 1):
                block[:, a, :, :, 1 - a] *= math.exp(-time * (1 / q.t2 if q.t2 else rate / 2))
            lost = -math.expm1(-time * rate)
            moved = lost * block[:, 1, :, :, 1]
            if self.system.initial == "thermal":
                moved = (moved - lost * block[:, 0, :, :, 0]) / 2
                self.density += np.diag(2 * lost * self.z[k] / size)
            block[:, 0, :, :, 0] += moved
            block[:, 1, :, :, 1] -= moved


@dataclass(frozen=True)
class State:
    """The spins at the end of a timeline, in their own frames."""

    system: SpinSystem
    members: Sequence[_Member]

    def expect(self, term: Term) -> float:
        """The expectation value of a product of Pauli matrices."""
        pauli = _pauli(self.system, term.factors).T
        return float(np.mean([np.sum(pauli * m.density).real for m in self.members]))

    def populations(self) -> NDArray[np.float64]:
        """The z-basis probabilities; the first qubit is most significant and bit 0 is +z."""
        return np.asarray(np.mean([m.density.diagonal().real for m in self.members], axis=0))

    def draw(self, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        """Bits measured along z, of shape (shots, qubits)."""
        weights = self.populations().clip(0)
        drawn = rng.choice(len(weights), shots, p=weights / weights.sum())
        return (drawn[:, None] >> np.arange(len(self.system.qubits))[::-1] & 1).astype(np.uint8)

    def signal(self, qubits: Sequence[str], step: float, points: int) -> NDArray[np.complex128]:
        """Σ (<X> + i<Y>) in the carrier's frame, from the end of the timeline on."""
        total, times = np.zeros(points, complex), step * np.arange(points)
        for m in self.members:
            levels, vectors = np.linalg.eigh(m.always + m.swap + np.diag(m.offsets))
            turned = np.exp(1j * m.time * m.offsets)[:, None] * vectors
            density = turned.conj().T @ m.density @ turned
            for name in qubits:
                q = self.system.qubit(name)
                plus = 2 * (m.spin[name, "x"] + 1j * m.spin[name, "y"])
                lines = (vectors.conj().T @ plus @ vectors) * density.T
                rate = 1 / q.t2 if q.t2 else 0.5 / q.t1 if q.t1 else 0
                for a, b in np.argwhere(abs(lines) > 1e-7):
                    total += lines[a, b] * np.exp((1j * (levels[a] - levels[b]) - rate) * times)
        return total / len(self.members)


def check_size(
    system: SpinSystem,
    *,
    driven: bool,
    flip_flop: bool = False,
    imperfections: Imperfections = PERFECT,
) -> None:
    """Refuse a simulation that cannot be done."""
    if len(system.qubits) > 10:
        needed = 16 * 4 ** len(system.qubits) >> 20
        raise InputError(f"a matrix needs {needed} MB; up to 10 qubits would fit", ("system",))


def evolve(
    system: SpinSystem,
    timeline: Timeline,
    *,
    imperfections: Imperfections = PERFECT,
    seed: int | tuple[int, ...] = 0,
    flip_flop: bool = False,
    spread: Spread = map,
) -> State:
    """The state after `timeline`, starting from `system.initial`."""
    check_size(system, driven=True)
    errors, rng, members = imperfections, np.random.default_rng(seed), []
    for _ in range(errors.ensemble if errors.noise or errors.b0_spread or errors.rf_spread else 1):
        shifts = rng.normal(errors.detuning, errors.noise, len(system.qubits))
        gain = (1 + errors.amplitude_error) * rng.normal(1, errors.rf_spread)
        member = _Member(system, shifts + rng.normal(0, errors.b0_spread), gain, flip_flop)
        for unitary, time in member.steps(timeline):
            member.relax(time / 2)
            member.density = unitary @ member.density @ unitary.conj().T
            member.relax(time / 2)
        members.append(member)
    return State(system, members)


def propagator(
    system: SpinSystem,
    timeline: Timeline,
    *,
    imperfections: Imperfections = PERFECT,
    flip_flop: bool = False,
) -> NDArray[np.complex128]:
    """The unitary of `timeline` in the qubits' frames, without relaxation or an ensemble."""
    check_size(system, driven=True)
    shifts = np.full(len(system.qubits), imperfections.detuning)
    member = _Member(system, shifts, 1 + imperfections.amplitude_error, flip_flop)
    unitary = np.eye(len(member.shift), dtype=complex)
    for step, _ in member.steps(timeline):
        unitary = step @ unitary
    return unitary
