"""Evolve a spin system through a timeline, by the method that suits the problem.

>>> from labdriver.spins.system import Qubit
>>> from labdriver.spins.terms import Term
>>> from labdriver.spins.timeline import Delay, Kick, Rotation
>>> system = SpinSystem((Qubit("A"), Qubit("B")), {Term.parse("A.z*B.z"): 100.0})
>>> state = evolve(system, (Kick({"A": Rotation(90, 90)}), Delay(0.005)))
>>> round(state.expect(Term.parse("A.y*B.z")), 9)
1.0
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labdriver.errors import InputError
from labdriver.spins import limits
from labdriver.spins.engine import KetEngine, engine_for
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.ising import Ising, solvable
from labdriver.spins.lowering import bounded, restrict
from labdriver.spins.network import Group, Network
from labdriver.spins.operators import Array, kron
from labdriver.spins.parts import Density, Kets, Part
from labdriver.spins.reading import Reader
from labdriver.spins.schedule import Schedule, Wait, leaves
from labdriver.spins.state import Member, State
from labdriver.spins.system import SpinSystem
from labdriver.spins.timeline import Timeline

__all__ = ["Spread", "State", "check_size", "evolve", "propagator"]

#: A map that keeps the order of its items, and may send them to other processes.
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
PERFECT = Imperfections()

_Job = tuple[Group, Schedule]


def _ensemble_size(errors: Imperfections) -> int:
    for name in ("noise", "b0_spread", "rf_spread"):
        if not 0 <= getattr(errors, name) < np.inf:
            raise InputError(f"{name} is {getattr(errors, name)}; use 0 or more")
    if errors.ensemble < 1:
        raise InputError(f"ensemble is {errors.ensemble}; use 1 or more")
    return errors.ensemble if errors.noise or errors.b0_spread or errors.rf_spread else 1


def draw_ensemble(
    errors: Imperfections, n: int, seed: int | tuple[int, ...]
) -> list[tuple[Array, float]]:
    """For each member, the further z term of each qubit in Hz, and the factor on its fields."""
    members, size = [], _ensemble_size(errors)
    if not (errors.noise or errors.b0_spread or errors.rf_spread):
        return [(np.full(n, float(errors.detuning)), 1 + errors.amplitude_error)]
    for draws in np.random.default_rng(seed).normal(size=(size, n + 2)):
        shifts = errors.detuning + errors.b0_spread * draws[0] + errors.noise * draws[2:]
        members.append((shifts, (1 + errors.amplitude_error) * (1 + errors.rf_spread * draws[1])))
    return members


def _job(network: Network, schedule: Schedule, qubits: Array) -> _Job:
    group = network.group(qubits)
    return group, bounded(restrict(schedule, qubits, network.size), group)


def _require_time(jobs: Sequence[_Job], members: int) -> None:
    doubtful = [
        (group, own) for group, own in jobs if not limits.plainly_quick(group, own, members)
    ]
    limits.require_time(
        (engine_for(*job, np.zeros(len(job[0].qubits)), 1) for job in doubtful), members
    )


def _play(jobs: Sequence[_Job], member: tuple[Array, float]) -> tuple[Part, ...]:
    shifts, gain = member
    parts = []
    for group, schedule in jobs:
        engine = engine_for(group, schedule, shifts[group.qubits], gain)
        states = engine.play(schedule, engine.start())
        parts.append((Density if group.relaxes else Kets)(group.qubits, states, group.thermal))
    return tuple(parts)


def _evolve(
    system: SpinSystem,
    timeline: Timeline,
    flip_flop: bool,
    ensemble: Sequence[tuple[Array, float]],
    spread: Spread = map,
    shortcuts: bool = False,
) -> State:
    """With `shortcuts`, the state may have to evolve again to give a signal."""
    reader = Reader(system)
    schedule = reader.read(timeline)
    # Where the system's own terms never act, they need not hold its qubits together.
    timed = (event for event, _ in leaves(schedule) if event.length)
    unused = shortcuts and bool(reader.replacements)
    unused = unused and all(isinstance(event, Wait) and event.hamiltonian for event in timed)
    network = Network(
        replace(system, terms={}) if unused else system, flip_flop, reader.replacements
    )

    gain = ensemble[0][1]
    allowed = np.zeros(network.size, bool)
    if shortcuts and all(other == gain for _, other in ensemble):
        allowed = solvable(network, schedule, gain)
    solved = [qubits for qubits in network.members if allowed[qubits].all()]
    rest = [qubits for qubits in network.members if not allowed[qubits].all()]
    limits.require_memory(network, rest, len(ensemble))
    jobs = [_job(network, schedule, qubits) for qubits in rest]
    _require_time(jobs, len(ensemble))

    ising = (
        Ising.solve(network, schedule, np.sort(np.concatenate(solved)), gain) if solved else None
    )
    played = (spread if jobs and len(ensemble) > 1 else map)(partial(_play, jobs), ensemble)
    return State(
        system,
        tuple(
            Member(shifts, parts, ising and ising.shifted(shifts[ising.qubits]))
            for (shifts, _), parts in zip(ensemble, played, strict=True)
        ),
        tuple(group for group, _ in jobs),
        sum(event.length for event in schedule),
        partial(_evolve, system, timeline, flip_flop, ensemble) if solved or unused else None,
    )


def evolve(
    system: SpinSystem,
    timeline: Timeline,
    *,
    imperfections: Imperfections = PERFECT,
    seed: int | tuple[int, ...] = 0,
    flip_flop: bool = False,
    spread: Spread = map,
) -> State:
    """The state after `timeline`, from `system.initial`, with T1 and T2 where qubits have them.

    Args:
        system: Its terms hold in the qubits' own frames, during pulses too.
        timeline: A `Delay` with terms of its own has those alone, without flip-flop terms;
            relaxation and imperfections go on.
        imperfections: They scale fields and kicks about x and y, and add z terms.
        seed: Draws the ensemble.
        flip_flop: Adds J(IxIx + IyIy), in the carrier's frame, for each scalar coupling between
            spins of one species.
        spread: Evaluates the members of an ensemble. The result does not depend on it.

    Raises:
        InputError: If the simulation would not fit in memory, or would take more than a day.
    """
    ensemble = draw_ensemble(imperfections, len(system.qubits), seed)
    return _evolve(system, timeline, flip_flop, ensemble, spread, shortcuts=True)


def check_size(
    system: SpinSystem,
    *,
    driven: bool,
    flip_flop: bool = False,
    imperfections: Imperfections = PERFECT,
) -> None:
    """Refuse a system that even a modest timeline could not be simulated on.

    `driven` says whether timelines will hold Drives. Without them, kicks between the first and
    the last are taken to be π pulses; `evolve` checks again with the timeline at hand.

    Raises:
        InputError: With the memory or time needed, and what would fit.
    """
    network, members = Network(system, flip_flop), _ensemble_size(imperfections)
    perfect = not (driven or imperfections.amplitude_error or imperfections.rf_spread)
    allowed = solvable(network, (), 1) & perfect
    rest = [qubits for qubits in network.members if not allowed[qubits].all()]
    limits.require_memory(network, rest, members)
    jobs = [(network.group(qubits), limits.modest_shot(driven, len(qubits))) for qubits in rest]
    _require_time(jobs, members)


def propagator(
    system: SpinSystem,
    timeline: Timeline,
    *,
    imperfections: Imperfections = PERFECT,
    flip_flop: bool = False,
) -> NDArray[np.complex128]:
    """The unitary of `timeline` in the qubits' frames, with the first qubit most significant.

    Relaxation and the ensemble are left out; `amplitude_error` and `detuning` apply.
    """
    n = len(system.qubits)
    limits.require_unitary(n)
    reader = Reader(system)
    schedule = reader.read(timeline)
    network = Network(system, flip_flop, reader.replacements)
    network.recovery = network.decay = np.zeros(n)
    engines = []
    for qubits in network.members:
        shifts = np.full(len(qubits), float(imperfections.detuning))
        gain = 1 + imperfections.amplitude_error
        engines.append(KetEngine(*_job(network, schedule, qubits), shifts, gain))
    limits.require_time(engines, 1, whole=True)
    unitary = kron([e.play(e.schedule, np.eye(e.width, dtype=complex)).T for e in engines])
    order = np.argsort(np.concatenate(network.members))
    return unitary.reshape((2,) * 2 * n).transpose(*order, *order + n).reshape(unitary.shape)
