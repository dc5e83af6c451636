import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from labdriver.errors import InputError
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.simulate import draw_ensemble, evolve, propagator
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Drive, Field, Kick, Rotation
from tests.support.reference import dense_density, dense_unitary, dense_values
from tests.support.spins import crotonic, difference, hann_pulse, random_kick, random_system

STARTS = ["ground", "thermal"]
NOISY = Imperfections(0.02, 15.0, noise=20.0, b0_spread=10.0, rf_spread=0.05, ensemble=3)


def reference_signal(system, timeline, qubits, times, flip_flop):
    start, values = sum(getattr(event, "duration", 0) for event in timeline), []
    for time in times:
        terms = [f"{q}.{axis}" for q in qubits for axis in "xy"]
        own = np.array(dense_values(system, (*timeline, Delay(time)), terms, flip_flop))
        offsets = np.array([system.qubit(q).offset for q in qubits])
        values.append(own.view(complex) @ np.exp(2j * np.pi * offsets * (start + time)))
    return values


def as_a_member_feels(system, timeline, shifts, gain):
    terms = dict(system.terms)
    for name, shift in zip(system.names, shifts, strict=True):
        terms[Term(((name, "z"),))] = terms.get(Term(((name, "z"),)), 0) + shift

    def scaled(event):
        if isinstance(event, Drive):
            return Drive(event.step, tuple(Field(f.qubits, gain * f.samples) for f in event.fields))
        if isinstance(event, Kick):
            turns = event.rotations.items()
            return Kick(
                {
                    q: replace(r, angle=r.angle * gain) if r.phase is not None else r
                    for q, r in turns
                }
            )
        return event

    return replace(system, terms=terms), tuple(map(scaled, timeline))


def noisy_case(axes="z", relaxing=False):
    rng = np.random.default_rng(0)
    system = random_system(rng, 2, axes, 2000, relaxing)
    turn, pulse = Kick({"q0": Rotation(70, None)}), hann_pulse(system, ["q0"], 2e-4, 8)
    return system, (random_kick(rng, system), Delay(0.01), turn, pulse)


@pytest.mark.parametrize("initial", STARTS)
@pytest.mark.parametrize("relaxing", [False, True])
def test_populations_across_groups(relaxing, initial):
    rng = np.random.default_rng(1)
    terms = {Term.parse("q0.x*q2.y"): 80.0, Term.parse("q3.z*q1.z"): 30.0}
    system = replace(random_system(rng, 4, "z", 0, relaxing, initial), terms=terms)
    timeline = (random_kick(rng, system), Delay(0.04), Kick({"q1": Rotation(50, 0)}))
    wanted = dense_density(system, timeline).diagonal().real
    assert evolve(system, timeline).populations() == pytest.approx(wanted, abs=1e-6)


def test_draws_follow_the_populations():
    system, timeline = noisy_case()
    system = replace(system, qubits=(system.qubits[0], Qubit("idle"), system.qubits[1]))
    state = evolve(system, timeline, imperfections=NOISY)
    bits = state.draw(40_000, np.random.default_rng(0))
    assert np.bincount(bits @ [4, 2, 1], minlength=8) / 40_000 == pytest.approx(
        state.populations(), abs=0.01
    )


def test_a_thermal_start_has_no_shots():
    with pytest.raises(InputError, match="thermal start"):
        evolve(crotonic(2, initial="thermal"), ()).draw(1, np.random.default_rng(0))


@pytest.mark.parametrize("initial", STARTS)
@pytest.mark.parametrize("relaxing", [False, True])
@pytest.mark.parametrize(("axes", "flip_flop"), [("z", False), ("z", True), ("xyz", False)])
def test_signal(axes, flip_flop, relaxing, initial):
    rng = np.random.default_rng(2)
    system = random_system(rng, 3, axes, 1000, relaxing, initial)
    timeline = (random_kick(rng, system), Delay(0.0123), random_kick(rng, system))
    found = evolve(system, timeline, flip_flop=flip_flop).signal(["q2", "q0"], 1e-4, 3000)
    points = np.array([0, 1, 777, 2999])
    wanted = reference_signal(system, timeline, ["q2", "q0"], 1e-4 * points, flip_flop)
    assert found[points] == pytest.approx(wanted, abs=1e-6)


def test_signal_where_no_frame_is_static():
    rng = np.random.default_rng(3)
    system = random_system(rng, 2, "xyz", 1000)
    timeline = (random_kick(rng, system), Delay(3e-4))
    found = evolve(system, timeline, flip_flop=True).signal(["q1"], 1e-4, 4)
    wanted = reference_signal(system, timeline, ["q1"], 1e-4 * np.arange(4), True)
    assert found == pytest.approx(wanted, abs=1e-6)


def test_the_signal_of_seven_relaxing_spins_follows_their_evolution():
    """Short waits are taken in steps, which leave out no non-secular term."""
    system = crotonic(7, relaxing=True, initial="thermal")
    timeline = (random_kick(np.random.default_rng(4), system),)
    found = evolve(system, timeline, flip_flop=True).signal(["Ha", "Hb"], 1e-4, 65536)
    later = evolve(system, (*timeline, Delay(2e-3)), flip_flop=True)
    wanted = sum(
        (later.expect(Term.parse(f"{q}.x")) + 1j * later.expect(Term.parse(f"{q}.y")))
        * np.exp(2j * np.pi * system.qubit(q).offset * 2e-3)
        for q in ("Ha", "Hb")
    )
    assert found[20] == pytest.approx(wanted, abs=5e-5)
    assert abs(found[-1]) < 1e-6


@pytest.mark.parametrize(("axes", "relaxing"), [("z", False), ("z", True), ("xyz", False)])
def test_an_ensemble_is_the_mean_of_its_members(axes, relaxing):
    system, timeline = noisy_case(axes, relaxing)
    flip_flop = axes == "z"
    state = evolve(system, timeline, imperfections=NOISY, seed=(1, 2), flip_flop=flip_flop)
    cases = [as_a_member_feels(system, timeline, *m) for m in draw_ensemble(NOISY, 2, (1, 2))]
    assert difference(state, np.mean([dense_density(*c, flip_flop) for c in cases], axis=0)) < 2e-7
    signals = [reference_signal(*case, ["q0"], [0, 0.01], flip_flop) for case in cases]
    assert state.signal(["q0"], 0.01, 2) == pytest.approx(np.mean(signals, axis=0), abs=2e-7)


@pytest.mark.parametrize(("kind", "difference_hz"), [("noise", 50 * 2**0.5), ("b0_spread", 0)])
def test_noise_dephases_as_a_gaussian_and_an_echo_undoes_it(kind, difference_hz):
    system, errors = SpinSystem((Qubit("A"), Qubit("B"))), Imperfections(**{kind: 50}, ensemble=600)
    up, flip = Kick(dict.fromkeys("AB", Rotation(90, 90))), Kick({"A": Rotation(180, 0)})
    state = evolve(system, (up, Delay(3e-3)), imperfections=errors)

    def decay(hertz):
        return pytest.approx(np.exp(-((2 * np.pi * hertz * 3e-3) ** 2) / 2), abs=0.06)

    assert state.expect(Term.parse("A.x")) == decay(50)
    assert sum(state.expect(Term.parse(f"A.{a}*B.{a}")) for a in "xy") == decay(difference_hz)
    echo = (up, Delay(3e-3), flip, Delay(3e-3))
    state = evolve(system, echo, imperfections=replace(errors, ensemble=3))
    assert state.expect(Term.parse("A.x")) == pytest.approx(1)


def test_a_propagator_takes_fixed_errors_and_no_relaxation():
    system, timeline = noisy_case(relaxing=True)
    wanted = dense_unitary(*as_a_member_feels(system, timeline, [15.0] * 2, 1.02))
    assert propagator(system, timeline, imperfections=NOISY) == pytest.approx(wanted, abs=1e-9)


def test_results_depend_on_the_seed_and_not_on_the_spread():
    system, timeline = noisy_case()

    def populations(**options):
        return evolve(system, timeline, imperfections=NOISY, **options).populations().tolist()

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert populations(spread=pool.map) == populations()
    assert populations(seed=1) != populations()
