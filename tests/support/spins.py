"""Seeded random systems and timelines, and comparisons with the dense reference."""

import itertools
from dataclasses import replace

import numpy as np

from labdriver.spins.simulate import evolve
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Drive, Field, Kick, Rotation
from tests.support.reference import dense_density, pauli

# Carbons C1 to C4, protons Ha, Hb and the methyl protons as one spin, from the file
# MolCrotonic7.m of mduschenes/simulation; offsets from the carriers and couplings in Hz.
_CROTONIC_OFFSETS = [13177.173, 5426.473, 9296.9998, -13174.1953, 1777.058, 1002.9945, -1773.686]
_CROTONIC_J = [72.4, 1.4, 7.1, 6.5, 3.3, -0.9, 69.7, 1.6, -1.8, 162.9, 6.6]
_CROTONIC_J += [41.6, 156, -0.7, -7.1, 3.96, 6.2, 127.5, 15.5, 6.9, -1.7]


def crotonic(n, relaxing=False, initial="ground"):
    """The first n spins of crotonic acid, with made-up relaxation times of a realistic size."""
    names = ["C1", "C2", "C3", "C4", "Ha", "Hb", "M"]
    qubits = tuple(
        Qubit(name, "13C" if k < 4 else "1H", _CROTONIC_OFFSETS[k])
        for k, name in enumerate(names[:n])
    )
    if relaxing:
        qubits = tuple(replace(q, t1=3 + k, t2=0.2 + 0.02 * k) for k, q in enumerate(qubits))
    terms = {
        Term(((a, "z"), (b, "z"))): j
        for (a, b), j in zip(itertools.combinations(names, 2), _CROTONIC_J, strict=True)
        if b in names[:n]
    }
    return SpinSystem(qubits, terms, initial=initial, scalar=frozenset(terms))


def random_system(rng, n, axes="z", offsets=0.0, relaxing=False, initial="ground", strength=100.0):
    """Every term along `axes`. The qubits are of one species, and zz terms are scalar couplings."""
    qubits = tuple(Qubit(f"q{k}", "spin", offsets * rng.uniform(-1, 1)) for k in range(n))
    if relaxing:
        qubits = tuple(replace(q, t1=rng.uniform(0.2, 1), t2=rng.uniform(0.1, 0.4)) for q in qubits)
    terms = {
        Term(tuple(zip(names, along, strict=True))): strength * rng.uniform(-1, 1)
        for weight in (1, 2)
        for names in itertools.combinations([q.name for q in qubits], weight)
        for along in itertools.product(axes, repeat=weight)
    }
    scalar = frozenset(term for term in terms if term.is_diagonal and len(term.factors) == 2)
    return SpinSystem(qubits, terms, initial=initial, scalar=scalar)


def random_kick(rng, system):
    return Kick({q: Rotation(rng.uniform(20, 160), rng.uniform(0, 360)) for q in system.names})


def random_flips(rng, system):
    """π pulses about random axes, and turns about z, on some of the qubits."""
    rotations = {
        q: Rotation(float(rng.choice([180, -180, 360, 540])), rng.uniform(0, 360))
        if rng.random() < 0.7
        else Rotation(rng.uniform(0, 360), None)
        for q in system.names
    }
    return Kick({q: rotation for q, rotation in rotations.items() if rng.random() < 0.7})


def hann_pulse(system, targets, length, count, start=0.0, phase=0.0):
    """π pulses on `targets` as summed tones, on a field that all of their species feel."""
    step = length / count
    times = step * (np.arange(count) + 0.5)
    tones = sum(np.exp(2j * np.pi * system.qubit(q).offset * (start + times)) for q in targets)
    samples = np.sin(np.pi * times / length) ** 2 / length * tones * np.exp(1j * phase)
    species = system.qubit(targets[0]).species
    felt = tuple(q.name for q in system.qubits if q.species == species)
    return Drive(step, (Field(felt, samples),))


def some_terms(system, count=24):
    """Every one-qubit term, and random ones of any weight."""
    rng = np.random.default_rng(0)
    terms = [Term(((q, axis),)) for q in system.names for axis in "xyz"]
    for _ in range(count):
        names = rng.permutation(system.names)[: rng.integers(1, len(system.names) + 1)]
        terms.append(Term(tuple((str(q), "xyz"[rng.integers(3)]) for q in names)))
    return terms


def difference(state, density):
    """The largest error of a state's values, against a density matrix."""
    return max(
        abs(state.expect(term) - np.sum(pauli(state.system, term.factors).T * density).real)
        for term in some_terms(state.system)
    )


def error(system, timeline, flip_flop=False):
    """The largest error of the simulator's values, against the dense reference."""
    state = evolve(system, timeline, flip_flop=flip_flop)
    return difference(state, dense_density(system, timeline, flip_flop))
