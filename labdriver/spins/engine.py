"""Plays a schedule on one group of qubits, for one member of the ensemble."""

from __future__ import annotations

import cmath
from abc import ABC, abstractmethod

import numpy as np

from labdriver.spins import densities, drives, waits
from labdriver.spins.cache import SHARED, digest
from labdriver.spins.drives import Action
from labdriver.spins.modes import have_modes, modes
from labdriver.spins.motion import Motion
from labdriver.spins.network import Group
from labdriver.spins.operators import (
    Array,
    Map,
    site_map,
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
    wrapped,
)
from labdriver.spins.waits import Evolver, Static

# Fields are compared, and played, in units of 2^-24 Hz; frame angles in units of 2^-28 rad.
_FIELD_UNITS = 2.0**24
_ANGLE_UNITS = 2.0**28
# A loop's cycles count as equal if its frames drift by less than this in all, in radians.
_DRIFT = 2e-7
_WIDEST_FOLD = 1024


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
        self._offsets = [exact(offset) for offset in group.offsets.tolist()]
        self._statics: dict[int, Static] = {}
        self._evolvers: dict[tuple[int, bool], Evolver] = {}
        self._turns: dict[Turn, Map] = {}
        self._pinned = bool(group.transverse.any())
        self._feelings: dict[tuple[bytes, ...], tuple[Array, bool]] = {}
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
    def _action(self, motion: Motion, many: bool) -> Action:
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

    def _feeling(self, pulse: Pulse) -> tuple[Array, bool]:
        """How often each qubit feels each field, and whether the fields' phases are z rotations."""
        key = tuple(qubits.tobytes() for qubits in pulse.targets)
        if key not in self._feelings:
            counts = [np.bincount(qubits, minlength=self.n) for qubits in pulse.targets]
            felt = np.array(counts, float).reshape(-1, self.n)
            self._feelings[key] = felt, drives.covariant(felt, self.group.leaders)
        return self._feelings[key]

    def _phase_free(self, pulse: Pulse) -> tuple[Array, Array, Array]:
        """The fields, each turned to start at phase 0; who feels them; each qubit's phase.

        Pulses that differ by such phases differ by z rotations, and so share a propagator.
        """
        felt, covariant = self._feeling(pulse)
        fields, phases = np.empty((len(felt), pulse.count), complex), np.zeros(len(felt))
        for k, samples in enumerate(pulse.samples):
            phase = cmath.phase(samples[0] or samples[np.argmax(samples != 0)]) * covariant
            fields[k], phases[k] = samples * cmath.rect(_FIELD_UNITS, -phase), phase
        return (np.rint(fields.view(float)) + 0.0).view(complex), felt, phases @ felt

    def _pulse(self, pulse: Pulse, states: Array, time: int) -> Array:
        fresh = None
        if pulse not in self._prints:
            fresh = self._phase_free(pulse)
            self._prints[pulse] = digest(*fresh[:2]), fresh[2]
        fingerprint, phases = self._prints[pulse]
        angles = frame_angles(self._offsets, time) - phases
        units = np.zeros(self.n, np.int64)
        if self._pinned:
            # Only x and y terms can tell at which angles the frames stand.
            units[:] = np.rint(wrapped(angles) * self.group.transverse * _ANGLE_UNITS)
        many = len(states) > 4

        def build() -> Action:
            fields, felt, _ = fresh or self._phase_free(pulse)
            rabi = fields * (2 * np.pi * self.gain / _FIELD_UNITS)
            detunings = 2 * np.pi * (self.group.offsets + self.shifts)
            detunings += 2 * self.group.hamiltonians[0].diagonal()[2::3]
            motion = Motion(self.group, pulse.step, rabi, felt, detunings, units / _ANGLE_UNITS)
            return self._action(motion, many)

        member = self.group.fingerprint, self.shifts.tobytes(), self.gain, self.width
        action = SHARED.get(
            ("pulse", member, pulse.step, fingerprint, units.tobytes(), many), build
        )
        states = action.apply(self.rotate(states, angles))
        return self.rotate(states, phases - frame_angles(self._offsets, time + pulse.length))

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
        angles = wrapped(frame_angles(offsets, loop.period))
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

    def _action(self, motion: Motion, many: bool) -> Action:
        return drives.on_kets(motion, many)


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

    def _action(self, motion: Motion, many: bool) -> Action:
        return drives.on_densities(motion)


def engine_for(group: Group, schedule: Schedule, shifts: Array, gain: float) -> Engine:
    return (DensityEngine if group.relaxes else KetEngine)(group, schedule, shifts, gain)
