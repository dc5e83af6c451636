"""Protocols for tests, and what they should give, worked out by QuTiP alone."""

import copy
import functools
import itertools

import numpy as np
import qutip

from labdriver.config.load import load_profile
from labdriver.experiment.api import plan_of
from labdriver.experiment.bench import open_bench

AWGS = ["awg5208-ions", "qblox-ions", "hdawg-ions", "keysight-33622a-ions"]

_PAULI = {"x": qutip.sigmax(), "y": qutip.sigmay(), "z": qutip.sigmaz()}


def ions(count=3, seed=0, axes="z", strength=100):
    """Ions at least 2 MHz apart, with random terms along `axes`."""
    rng = np.random.default_rng(seed)
    names = "ABCDEFGH"[:count]
    offsets = np.cumsum(rng.uniform(2e6, 2.6e6, count))
    factors = [[f"{name}.{axis}" for axis in axes] for name in names]
    terms = [*itertools.chain(*factors)]
    for one, other in itertools.combinations(factors, 2):
        terms += [f"{a}*{b}" for a in one for b in other]
    return {
        "qubits": {
            name: {"species": "171Yb+", "offset": round(float(offset - offsets.mean()), 1)}
            for name, offset in zip(names, offsets, strict=True)
        },
        "terms": {term: round(float(rng.uniform(-strength, strength)), 2) for term in terms},
    }


def protocol(**keys):
    return {
        "name": "test",
        "instrument": "ideal",
        "system": ions(),
        "prepare": {"A": "+x", "B": "+y", "C": "-x"},
        "duration": 4e-3,
        "steps": [{"task": "select", "terms": ["A.z*B.z"]}],
        "measure": ["A.x", "A.y*B.z", "C.x"],
        **keys,
    }


@functools.cache
def _shipped(name):
    return load_profile(name).model_dump(mode="json")


def profile(name, **changes):
    """A shipped profile as a mapping; `pulses__shape=...` changes a nested key."""
    document = copy.deepcopy(_shipped(name))
    for path, value in changes.items():
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("__"))
        functools.reduce(lambda owner, key: owner[key], parents, document)[last] = value
    return document


def measured(document, folder, **options):
    """The first point, through the emulator but with no database or report."""
    with open_bench(plan_of(document, None), folder, **options) as bench:
        return bench.point(0)[0]


def _operator(names, term):
    axes = dict(factor.split(".") for factor in term.split("*"))
    return qutip.tensor([_PAULI[axes[n]] if n in axes else qutip.qeye(2) for n in names])


def wanted(document, terms, time):
    """The observables after evolution under `terms` (in Hz) from the prepared state."""
    names = list(document["system"]["qubits"])
    states = [document["prepare"].get(name, "+z") for name in names]
    state = qutip.tensor([_PAULI[s[1]].eigenstates()[1][int(s[0] == "+")] for s in states])
    hamiltonian = 0 * _operator(names, f"{names[0]}.z")
    for term, hertz in terms.items():
        hamiltonian += 2 * np.pi * hertz * _operator(names, term) / 2 ** term.count(".")
    state = (-1j * time * hamiltonian).expm() @ state
    return {term: qutip.expect(_operator(names, term), state) for term in document["measure"]}
