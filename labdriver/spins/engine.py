"""Plays a schedule on one group of qubits, for one member of the ensemble."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labdriver.spins import densities, waits
from labdriver.spins.cache import SHARED, digest
from labdriver.spins.drives import Factors, factorise
from labdriver.spins.modes import have_modes, modes
from labdriver.spins.network import Group
from labdriver.spins.operators import (
    STACK,
    Array,
    Map,
    chain,
    dense,
    exponentials,
    kron,
    multipliers,
    norm_bound,
    site_map,
    taylor_order,
    transverse,
    z_sum,
)
from labdriver.spins.parts import initial_kets
from labdriver.spins.schedule import (
    Loop,
    Pulse,
    Schedule,
    Turn,
    Wait,
    exact,
    frame_angles,
    leaves,
    seconds,
)
from labdriver.spins.waits import Evolver, Static

# Fields are compared, and played, in units of 2^-24 Hz; frame angles in units of 2^-32 rad.
_FIELD_UNITS = 2.0**24
_ANGLE_UNITS = 2.0**32
# A loop's cycles count as equal if its frames drift by less than this in all, in radians.
_DRIFT = 2e-7
_WIDEST_FOLD = 1024


@dataclass(frozen=True, eq=False)
class Action:
    """A map on states, and the memory that it holds."""

    apply: Map
    nbytes: int


class Engine(ABC):
    """What is common to kets and density matrices. States are rows, in the qubits' own frames.

    Args:
        group: The qubits.
        schedule: What will be played; methods are chosen to suit it.
        shifts: Further z terms, in Hz.
        gain: The factor on fields and on turns about x and y.
    """

    #: How many times quicker it is, for each state, to take many together than one alone.
    batch_gain: int
    #: Each qubit multiplies the length of a state by this.
    levels: int

    def __init__(self, group: Group, schedule: Schedule, shifts: Array, gain: float) -> None:
        self.group, self.schedule, self.shifts, self.gain = group, schedule, shifts, gain
        self.n = len(group.qubits)
        self.width: int = self.levels**self.n
        #: About how many rows `start` gives.
        self.count = self.width if group.thermal and not group.relaxes else 1
        self._offsets = [exact(offset) for offset in group.offsets]
        self._statics: dict[int, Static] = {}
        self._evolvers: dict[tuple[int, bool], Evolver] = {}
        self._turns: dict[Turn, Map] = {}
        self._prints: dict[Pulse, tuple[bytes, Array]] = {}

    @abstractmethod
    def start(self) -> Array:
        """The initial state."""

    @abstractmethod
    def rotate(self, states: Array, angles: Array) -> Array:
        """Rotate each qubit about z."""

    @abstractmethod
    def _local(self, spinors: Array) -> Map:
        """The map for one unitary on each qubit."""

    @abstractmethod
    def _evolver(self, static: Static, count: int, number: float, time: float) -> Evolver:
        """For `count` states, and a `number` of waits that last `time` in all."""

    @abstractmethod
    def _action(self, factors: Factors, many: bool) -> Action:
        """The map for a pulse."""

    def static(self, which: int = 0) -> Static:
        if which not in self._statics:
            self._statics[which] = Static(self.group, which, self.shifts)
        return self._statics[which]

    def play(self, schedule: Schedule, states: Array, time: int = 0) -> Array:
        for event in schedule:
            if isinstance(event, Wait):
                states = self._wait(event, states, time)
            elif isinstance(event, Turn):
                states = self._turn(event)(states)
            elif isinstance(event, Pulse):
                states = self._pulse(event, states, time)
            else:
                states = self._loop(event, states, time)
            time += event.length
        return states

    def _wait(self, wait: Wait, states: Array, time: int) -> Array:
        static, key = self.static(wait.hamiltonian), (wait.hamiltonian, len(states) > 1)
        if key not in self._evolvers:
            alike = [
                (times, times * event.length)
                for event, times in leaves(self.schedule)
                if isinstance(event, Wait) and event.hamiltonian == wait.hamiltonian
            ]
            number, total = map(sum, zip((0, 0), *alike, strict=True))
            self._evolvers[key] = self._evolver(static, len(states), number, seconds(total))
        if static.turns:
            states = self.rotate(states, static.entry(time))
        states = self._evolvers[key](states, seconds(wait.length))
        if static.turns or self.shifts.any():
            states = self.rotate(states, static.exit(time, wait.length))
        return states

    def _turn(self, turn: Turn) -> Map:
        if turn not in self._turns:
            if len(self._turns) > 1024:
                self._turns.clear()
            spinors = np.tile(np.eye(2, dtype=complex), (self.n, 1, 1))
            spinors[turn.qubits] = turn.spinors(self.gain)
            self._turns[turn] = self._local(spinors)
        return self._turns[turn]

    @cached_property
    def _fingerprint(self) -> bytes:
        group = self.group
        physics = group.hamiltonians[0], group.flip_flop, group.offsets, group.recovery, group.decay
        return digest(*physics, group.thermal, self.shifts, self.gain, self.width)

    def _phase_free(self, pulse: Pulse) -> tuple[list[Array], Array]:
        """The fields, each turned to start at phase 0, and the phase that each qubit's had.

        Pulses that differ by such phases differ by z rotations, and so share a propagator.
        """
        felt = np.zeros((len(pulse.targets), self.n), int)
        for row, targets in zip(felt, pulse.targets, strict=True):
            np.add.at(row, targets, 1)
        separate = (felt.sum(axis=0) <= 1).all() and (felt == felt[:, self.group.leaders]).all()
        fields, phases = [], np.zeros(len(felt))
        for k, samples in enumerate(pulse.samples):
            if separate:
                phases[k] = np.angle(samples[np.argmax(samples != 0)])
            units = (samples * (_FIELD_UNITS * np.exp(-1j * phases[k]))).view(float)
            fields.append((np.rint(units) + 0.0).view(complex))
        return fields, phases @ felt

    def _pulse(self, pulse: Pulse, states: Array, time: int) -> Array:
        fields = None
        if pulse not in self._prints:
            fields, phases = self._phase_free(pulse)
            self._prints[pulse] = digest(pulse.step, pulse.count, *pulse.targets, *fields), phases
        fingerprint, phases = self._prints[pulse]
        angles = frame_angles(self._offsets, time) - phases
        # Only x and y terms can tell at which angles the frames stand.
        units = np.rint(angles * self.group.transverse * _ANGLE_UNITS).astype(np.int64)
        many = len(states) > 4

        def build() -> Action:
            felt = np.zeros((self.n, pulse.count), complex)
            for targets, field in zip(
                pulse.targets, fields or self._phase_free(pulse)[0], strict=True
            ):
                scaled = field * (self.gain / _FIELD_UNITS)
                for target in targets:
                    felt[target] += scaled
            factors = factorise(self.group, felt, pulse.step, self.shifts, units / _ANGLE_UNITS)
            return self._action(factors, many)

        action = SHARED.get(("pulse", self._fingerprint, fingerprint, units.tobytes(), many), build)
        return self.rotate(action.apply(self.rotate(states, angles)), -angles)

    def folding(self, loop: Loop, count: int) -> Array | None:
        """The z rotations that make each cycle the same as the first, for `count` states.

        None if there are none, or if playing every cycle is quicker than taking a power.
        """
        worthwhile = loop.count > 2 and loop.count * count * self.batch_gain >= self.width
        if self.width > _WIDEST_FOLD or not worthwhile:
            return None
        events = [event for event, _ in leaves(loop.body)]
        used = {event.hamiltonian for event in events if isinstance(event, Wait)}
        driven = any(isinstance(event, Pulse) for event in events)
        if not driven and not any(self.static(which).turns for which in used):
            return np.zeros(self.n)

        # Fields and flip-flop terms repeat in the carrier's frame. Turns about x and y, and x and
        # y terms, repeat in a qubit's own: its frame must then come full circle in each cycle.
        pinned = np.zeros(self.n, bool)
        for which in used | ({0} if driven else set()):
            pinned |= transverse(self.group.hamiltonians[which])
        for event in events:
            if isinstance(event, Turn):
                pinned[event.qubits[~np.isnan(event.phases)]] = True
        offsets = self._offsets
        if not driven:
            offsets = [offsets[q] - offsets[leader] for q, leader in enumerate(self.group.leaders)]
        angles = frame_angles(offsets, loop.period)
        return angles if np.abs(angles[pinned]).max(initial=0) * loop.count < _DRIFT else None

    def _loop(self, loop: Loop, states: Array, time: int) -> Array:
        angles = self.folding(loop, len(states))
        if angles is None:
            for cycle in range(loop.count):
                states = self.play(loop.body, states, time + cycle * loop.period)
            return states
        power = self.rotate(self.play(loop.body, np.eye(self.width, dtype=complex), time), angles)
        left = loop.count
        while left > 1 and left * len(states) * 4 > self.width:
            if left % 2:
                states = states @ power
            power, left = power @ power, left // 2
        for _ in range(left):
            states = states @ power
        return self.rotate(states, -loop.count * angles)


def _series(generators: Array, states: Array) -> Array:
    """Apply exp(-i·generator) for each generator in turn, by Taylor series."""
    order = taylor_order(norm_bound(generators)) if len(generators) else 0
    for multiply in multipliers(generators, len(states)):
        term, states = states, states.copy()
        for power in range(1, order + 1):
            term = multiply(term)
            term *= -1j / power
            states += term
            # The next term is smaller again by about the power-th root of this one.
            if power > 1 and (np.vdot(term, term).real / len(term)) ** (0.5 + 0.5 / power) < 1e-9:
                break
    return states


def _unitary(generators: Array) -> Array:
    """The product of exp(-i·generator) over a stack, with the first acting first."""
    size = 1 << generators.shape[-1] // 3
    if size > 512:
        return _series(generators, np.eye(size, dtype=complex)).T
    batch = max(1, STACK // 4 // size**2)
    product = None
    for start in range(0, len(generators), batch):
        part = chain(exponentials(-1j * dense(generators[start : start + batch])))
        product = part if product is None else part @ product
    return np.eye(size, dtype=complex) if product is None else product


class KetEngine(Engine):
    """Without relaxation. A thermal start is a weighted sum over basis states, each evolved."""

    batch_gain, levels = 32, 2

    def start(self) -> Array:
        return initial_kets(self.n, self.group.thermal)

    def rotate(self, states: Array, angles: Array) -> Array:
        return waits.rotate_kets(states, angles)

    def _local(self, spinors: Array) -> Map:
        return site_map(spinors)

    def _evolver(self, static: Static, count: int, number: float, time: float) -> Evolver:
        return waits.evolver(static, count, number, time)

    def _action(self, factors: Factors, many: bool) -> Action:
        final = site_map(factors.final)
        if self.n <= (9 if many else 5):
            transposed = final(_unitary(factors.generators).T)
            return Action(lambda states: states @ transposed, transposed.nbytes)
        return Action(lambda states: final(_series(factors.generators, states)), factors.nbytes)


class DensityEngine(Engine):
    """With relaxation."""

    batch_gain, levels = 4, 4

    def start(self) -> Array:
        size = 1 << self.n
        states = np.zeros((1, self.width), complex)
        if self.group.thermal:
            states[0, :: size + 1] = (1 + z_sum(np.ones(self.n))) / size
        else:
            states[0, 0] = 1
        return states

    def rotate(self, states: Array, angles: Array) -> Array:
        return densities.rotate_densities(states, angles)

    def _local(self, spinors: Array) -> Map:
        return site_map(np.concatenate([spinors, spinors.conj()]))

    def _evolver(self, static: Static, count: int, number: float, time: float) -> Evolver:
        if static.is_diagonal:
            return densities.diagonal_evolver(self.group, static)
        # Finding the modes takes about as long as this many steps.
        worth = 30 if self.n <= 3 else 1000 if static.weights.all() or self.n == 4 else 10_000
        if have_modes(static) and count * time > worth * densities.step_length(self.group, static):
            return modes(self.group, static).evolve
        return densities.stepping_evolver(self.group, static)

    def _action(self, factors: Factors, many: bool) -> Action:
        starts = range(0, len(factors.generators), factors.stage)
        thermal, final = self.group.thermal, kron(factors.final)

        def stages() -> Iterable[tuple[Array, Map]]:
            for start, damping in zip(starts, factors.damping[1:], strict=True):
                unitary = _unitary(factors.generators[start : start + factors.stage])
                yield unitary, densities.channel(damping, thermal)

        first = densities.channel(factors.damping[0], thermal)
        nbytes = len(starts) * (16 * self.width + 4096 * math.ceil(self.n / 2))
        kept = list(stages()) if nbytes < 1 << 26 else None

        def apply(states: Array) -> Array:
            states = first(states)
            for unitary, channel in kept or stages():
                states = channel(densities.transform(states, unitary))
            return densities.transform(states, final)

        return Action(apply, nbytes if kept else factors.nbytes + final.nbytes)


def engine_for(group: Group, schedule: Schedule, shifts: Array, gain: float) -> Engine:
    return (DensityEngine if group.relaxes else KetEngine)(group, schedule, shifts, gain)
