import itertools
from dataclasses import replace

import numpy as np
import pytest

from labdriver.errors import InputError
from labdriver.spins.simulate import check_size, evolve
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Kick, Repeat, Rotation
from tests.support.reference import dense_density
from tests.support.spins import difference, random_flips, random_kick, random_system

NAMES = [f"q{k}" for k in range(1000)]
EVERYONE_UP = Kick(dict.fromkeys(NAMES, Rotation(90, 90)))


def register(pairs):
    terms = {Term(((a, "z"), (b, "z"))): 20.0 + k % 7 for k, (a, b) in enumerate(pairs)}
    return SpinSystem(tuple(map(Qubit, NAMES)), terms)


@pytest.mark.parametrize("initial", ["ground", "thermal"])
@pytest.mark.parametrize("seed", range(6))
def test_closed_form_agrees_with_the_reference(seed, initial):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 2 + seed % 4, initial=initial)

    def cycle():
        return tuple(
            e for _ in range(3) for e in (Delay(rng.uniform(0, 3e-3)), random_flips(rng, system))
        )

    prepare = random_kick(rng, system).rotations
    timeline = (
        Kick({q: turn for q, turn in prepare.items() if q != "q0" or seed % 2}),
        *cycle(),
        Repeat(2 + seed, (*cycle(), Repeat(3, cycle()))),
        Delay(1e-3, {Term.parse("q0.z*q1.z"): 77.0, Term.parse("q1.z"): 5.0}),
        random_kick(rng, system),
        random_kick(rng, system),
    )
    state, density = evolve(system, timeline), dense_density(system, timeline)
    assert not state.groups
    assert difference(state, density) < 1e-11
    assert state.populations() == pytest.approx(density.diagonal().real, abs=1e-11)


def test_a_chain_of_1000():
    system, time = register(itertools.pairwise(NAMES)), 0.004
    check_size(system, driven=False)
    state = evolve(system, (EVERYONE_UP, Delay(time)))
    left, right = (
        np.pi * time * system.terms[Term.parse(f"q{k}.z*q{k + 1}.z")] for k in (499, 500)
    )
    assert state.expect(Term.parse("q500.x")) == pytest.approx(np.cos(left) * np.cos(right))
    assert state.expect(Term.parse("q500.y*q501.z")) == pytest.approx(np.cos(left) * np.sin(right))
    with pytest.raises(InputError, match=r"1000 qubits together.*without shots"):
        state.draw(1, np.random.default_rng(0))


def test_an_echo_on_200_fully_coupled_qubits():
    system, time = register(itertools.combinations(NAMES[:200], 2)), 1e-3
    flip = Kick(dict.fromkeys(NAMES[100:], Rotation(180, 0)))
    state = evolve(system, (EVERYONE_UP, Repeat(10**6, (Delay(time / 10**6), flip))))
    kept = [system.terms[Term.parse(f"q0.z*{q}.z")] for q in NAMES[1:100]]
    assert state.expect(Term.parse("q0.x")) == pytest.approx(
        np.prod(np.cos(np.pi * time * np.array(kept)))
    )


def test_shots_and_heavy_terms_once_a_chain_is_decoupled():
    system = register(itertools.pairwise(NAMES))
    odd = Kick(dict.fromkeys(NAMES[1::2], Rotation(180, 0)))
    back = Kick(dict.fromkeys(NAMES, Rotation(-90, 90)) | {"q7": Rotation(90, 90)})
    state = evolve(system, (EVERYONE_UP, Repeat(2, (Delay(0.01), odd)), back))
    bits = state.draw(5, np.random.default_rng(0))
    assert (bits == (np.arange(1000) == 7)).all()
    assert state.expect(Term(tuple((q, "z") for q in NAMES[:40]))) == pytest.approx(-1)


def test_qubits_along_z_entangle_nothing():
    system = register(itertools.pairwise(NAMES))
    timeline = (Kick({"q0": Rotation(90, 90)}), Delay(1 / 20), Kick({"q0": Rotation(-90, 90)}))
    bits = evolve(system, timeline).draw(5, np.random.default_rng(0))
    assert (bits == (np.arange(1000) == 0)).all()


def test_a_group_outside_the_closed_form_leaves_the_rest_in_it():
    system = register(itertools.pairwise(NAMES[2:]))
    system = replace(system, terms={**system.terms, Term.parse("q0.y*q1.z"): 100.0})
    state = evolve(system, (Delay(0.005),))
    assert state.expect(Term.parse("q0.x*q5.z")) == pytest.approx(1)


def test_a_target_hamiltonian_needs_only_its_own_couplings():
    system = random_system(np.random.default_rng(0), 40, "x")
    state = evolve(system, (Delay(0.005, {Term.parse("q0.y*q1.z"): 100.0}),))
    assert state.expect(Term.parse("q0.x")) == pytest.approx(1)
