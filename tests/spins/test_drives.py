from dataclasses import replace

import numpy as np
import pytest

from labdriver.spins import drives
from labdriver.spins.cache import SHARED
from labdriver.spins.reading import Reader
from labdriver.spins.simulate import evolve, propagator
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Drive, Field, Kick, Repeat, Rotation
from tests.support.reference import dense_unitary, qutip_values
from tests.support.spins import (
    crotonic,
    error,
    hann_pulse,
    random_flips,
    random_kick,
    random_system,
    some_terms,
)


@pytest.fixture(params=["magnus", "tabulated", "split"])
def method(request, monkeypatch):
    SHARED.clear()
    monkeypatch.setattr(drives, "choose", lambda *_: request.param)
    yield request.param
    SHARED.clear()


@pytest.fixture
def built(monkeypatch):
    """The pulses whose propagators were worked out."""
    SHARED.clear()
    motions, on_kets = [], drives.on_kets
    monkeypatch.setattr(drives, "on_kets", lambda m, many: motions.append(m) or on_kets(m, many))
    return motions


def unitary_error(system, timeline, flip_flop=False):
    found = propagator(system, timeline, flip_flop=flip_flop)
    return np.linalg.norm(found - dense_unitary(system, timeline, flip_flop), 2)


def times(pulse, factor):
    return Drive(pulse.step, tuple(Field(f.qubits, factor * f.samples) for f in pulse.fields))


def test_shaped_and_hard_pulses_on_crotonic_acid(method):
    system = crotonic(4)
    shaped = hann_pulse(system, ["C1", "C3"], 7e-4, 140, phase=1.0)
    hard = Drive(1e-5, (Field(system.names, np.array([25e3j])),))
    assert unitary_error(system, (Delay(0.0123), shaped, hard), True) < 2e-7


def test_two_channels_at_once(method):
    system = crotonic(5)
    fields = (
        hann_pulse(system, ["C2"], 3e-4, 100).fields + hann_pulse(system, ["Ha"], 3e-4, 100).fields
    )
    assert unitary_error(system, (Drive(3e-6, fields),), True) < 2e-7


def test_samples_of_pure_noise(method):
    rng = np.random.default_rng(0)
    system = random_system(rng, 3, "z", 20e3)
    noise = Drive(2e-6, (Field(system.names, 1e4 * rng.normal(size=200).view(complex)),))
    assert unitary_error(system, (noise,), True) < 2e-7


@pytest.mark.parametrize("initial", ["ground", "thermal"])
def test_relaxation_during_pulses(method, initial):
    rng, system = np.random.default_rng(1), crotonic(3, relaxing=True, initial=initial)
    timeline = (random_kick(rng, system), hann_pulse(system, ["C2", "C3"], 1e-3, 51))
    assert error(system, timeline, True) < 5e-7


def test_one_state_of_six_spins(method):
    rng, system = np.random.default_rng(2), crotonic(6)
    fields = (
        hann_pulse(system, ["C2"], 2e-4, 20).fields + hann_pulse(system, ["Hb"], 2e-4, 20).fields
    )
    assert error(system, (random_kick(rng, system), Drive(1e-5, fields)), True) < 2e-7


@pytest.mark.parametrize(("axes", "count"), [("z", 1000), ("xyz", 100)])
def test_ion_pulses_with_crosstalk(axes, count):
    system = random_system(np.random.default_rng(3), 3, axes, count * 4e3)
    pulse = hann_pulse(system, ["q0", "q2"], 1e-5, count, start=0.00123)
    assert unitary_error(system, (Delay(0.00123), pulse)) < 1e-8


def test_ions_that_dephase_within_a_few_pulses():
    rng = np.random.default_rng(4)
    system = random_system(rng, 2, "z", 3e6)
    system = replace(system, qubits=tuple(replace(q, t1=1e-3, t2=1e-4) for q in system.qubits))
    assert error(system, (random_kick(rng, system), hann_pulse(system, ["q0"], 1e-5, 300))) < 1e-6


@pytest.mark.parametrize("relaxing", [False, True])
def test_x_and_y_terms_keep_their_frames_when_a_pulse_recurs(relaxing):
    rng = np.random.default_rng(5)
    system = random_system(rng, 2, "xyz", 3000, relaxing, "thermal")
    pulse = hann_pulse(system, ["q0"], 3e-4, 12)
    timeline = (random_kick(rng, system), pulse, Delay(1.1e-4), pulse, times(pulse, 1j))
    assert error(system, timeline) < 2e-7


def test_against_qutip():
    rng = np.random.default_rng(6)
    system = random_system(rng, 3, "z", 3e6)
    timeline = (
        random_kick(rng, system),
        Delay(0.002),
        hann_pulse(system, ["q1"], 1e-5, 500, 0.002),
    )
    state, terms = evolve(system, timeline), some_terms(system, 6)
    wanted = qutip_values(system, timeline, terms)
    assert [state.expect(term) for term in terms] == pytest.approx(wanted, abs=1e-8)


def test_a_large_state_takes_pulses_as_its_parts_do():
    """A faint coupling joins two groups of six, each of which the reference can check."""
    rng = np.random.default_rng(7)
    system = random_system(rng, 12, "z", 1e7)
    apart = {t: f for t, f in system.terms.items() if len({int(q[1:]) // 6 for q in t.qubits}) == 1}
    timeline = (random_kick(rng, system), hann_pulse(system, ["q0", "q7"], 1e-5, 1000))
    one = evolve(replace(system, terms=apart | {Term.parse("q0.z*q11.z"): 1e-9}), timeline)
    two = evolve(replace(system, terms=apart), timeline)
    assert (len(one.groups), len(two.groups)) == (1, 2)
    for term in some_terms(system):
        assert one.expect(term) == pytest.approx(two.expect(term), abs=1e-8)


def test_overlapping_fields_and_fields_on_one_partner():
    rng = np.random.default_rng(8)
    system = random_system(rng, 3, "z", 3000)
    a, b = 2000 * rng.normal(size=(2, 20)).view(complex)
    overlapping = Drive(1e-5, (Field(("q0", "q1"), a), Field(("q1",), b)))
    assert unitary_error(system, (overlapping, Drive(1e-5, (Field(("q2",), a),))), True) < 1e-7


def test_zeros_fragments_and_long_samples():
    rng = np.random.default_rng(9)
    system = random_system(rng, 2, "z", 2e4)

    def drive(step, *samples):
        return Drive(step, (Field(system.names, np.concatenate(samples) + 0j),))

    gapped = drive(1e-7, np.zeros(9), np.full(50, 3e4), np.zeros(700), np.full(9000, 1e3), [0])
    fragments = tuple(
        drive(step, 1e4 * rng.normal(size=2)) for step in (2.5e-6, 1e-6, 1.5e-6, 3e-6)
    )
    uneven = tuple(drive(step, [1e4]) for step in (1e-6, np.pi * 1e-6, 2e-6))
    timeline = (gapped, drive(1e-6, [0, 0]), Delay(0), *fragments, Delay(1e-5), *uneven)
    assert unitary_error(system, (*timeline, drive(0.5, [300, 200j])), True) < 1e-7


def test_the_phase_holds_over_a_long_wait():
    offset, wait = 1e7 + 0.25, 1000.0
    system = SpinSystem((Qubit("A", offset=offset),))
    tone = 25e3 * np.exp(2j * np.pi * offset * 1e-9 * (np.arange(10_000) + 0.5))
    state = evolve(system, (Delay(wait), Delay(1.0), Drive(1e-9, (Field(("A",), tone),))))
    # The frame is a quarter of a turn ahead, so the pulse is about -y.
    assert state.expect(Term.parse("A.x")) == pytest.approx(-1, abs=1e-6)
    assert state.expect(Term.parse("A.y")) == pytest.approx(0, abs=1e-6)


def test_a_pulse_is_worked_out_once_for_all_times_and_phases(built):
    system = crotonic(3)
    pulse = hann_pulse(system, ["C1"], 2e-4, 20)
    timeline = (pulse, Delay(1.3e-3), times(pulse, np.exp(0.7j)), Delay(1e-4), times(pulse, 1))
    assert unitary_error(system, timeline, True) < 1e-9
    assert len(built) == 1
    assert unitary_error(system, (times(pulse, 1.001),), True) < 1e-9
    assert len(built) == 2


def test_pulses_that_differ_in_one_sample_are_told_apart():
    system = crotonic(2)
    pulse = hann_pulse(system, ["C1"], 2e-4, 70)
    assert unitary_error(system, (pulse, times(pulse, np.arange(70) != 33))) < 1e-9


@pytest.mark.parametrize("relaxing", [False, True])
@pytest.mark.parametrize("axes", ["z", "xyz"])
@pytest.mark.parametrize("offsets", [(0, 1e4), (1234.5, -2876.1)])
def test_repeats_equal_their_bodies_written_out(offsets, axes, relaxing):
    """With the first offsets, each frame comes full circle in a cycle."""
    rng = np.random.default_rng(10)
    system = random_system(rng, 2, axes, relaxing=relaxing)
    qubits = tuple(replace(q, offset=f) for q, f in zip(system.qubits, offsets, strict=True))
    system = replace(system, qubits=qubits)
    pulse, flips = Drive(2e-5, (Field(system.names, np.array([9e3])),)), random_flips(rng, system)
    for body in ((pulse, Delay(8e-5)), (random_kick(rng, system), pulse, Delay(8e-5))):
        timeline = (Delay(3.3e-5), Repeat(5, body), Repeat(0, body), *body * 4, flips, pulse)
        assert error(system, timeline) < 2e-7


def test_nested_repeats_with_flip_flop():
    rng = np.random.default_rng(11)
    system = random_system(rng, 3, "z", 3000, initial="thermal")
    pulse = Drive(1e-5, (Field(system.names, np.array([2e4j])),))
    inner = Repeat(7, (pulse, Repeat(3, (Delay(1e-4),)), Kick({"q0": Rotation(20, None)})))
    kicks = Repeat(4, (random_kick(rng, system), Delay(1e-3)))
    assert error(system, (Repeat(5, (Delay(1e-3), inner)), kicks), True) < 1e-9


@pytest.mark.parametrize("t2", [None, 1e9])
def test_a_billion_cycles_are_a_power(t2):
    system = SpinSystem((Qubit("A", t2=t2),))
    cycle = (Drive(1e-6, (Field(("A",), np.array([1e-3 / 6 + 0j])),)), Delay(1e-6))
    state = evolve(system, (Repeat(10**9, cycle),))
    assert state.expect(Term.parse("A.z")) == pytest.approx(0.5, abs=1e-3)


def test_written_out_cycles_are_rolled_up(monkeypatch):
    rng = np.random.default_rng(12)
    system = random_system(rng, 2, "z", 3000)
    pulse = hann_pulse(system, ["q0"], 1e-4, 4)
    cycles = [
        e for _ in range(300) for e in (times(pulse, 1), Delay(1e-4), times(pulse, 2), Delay(2e-4))
    ]
    timeline = (random_kick(rng, system), *cycles[1:], pulse)
    lookups, get = [], SHARED.get
    monkeypatch.setattr(SHARED, "get", lambda key, build: lookups.append(key) or get(key, build))
    found = propagator(system, timeline)
    assert len(lookups) < 20
    assert found == pytest.approx(dense_unitary(system, timeline), abs=1e-8)


@pytest.mark.parametrize("flip_flop", [False, True])
def test_one_state_is_split_as_many_are(monkeypatch, flip_flop):
    """Seven spins have flip-flop pairs within a row of amplitudes, between rows, and across."""
    monkeypatch.setattr(drives, "choose", lambda *_: "split")
    SHARED.clear()
    rng = np.random.default_rng(13)
    system = random_system(rng, 7, "z", 5e3)
    samples = 3e3 * rng.normal(size=8).view(complex).repeat([1, 3, 2, 1])
    pulse = Drive(2e-6, (Field(("q0", "q1", "q2", "q4", "q6"), samples),))
    timeline = (random_kick(rng, system), pulse, Delay(1e-4), pulse)
    ket = evolve(system, timeline, flip_flop=flip_flop).members[0].parts[0].states[0]
    assert ket == pytest.approx(propagator(system, timeline, flip_flop=flip_flop)[:, 0], abs=1e-12)
    assert ket == pytest.approx(dense_unitary(system, timeline, flip_flop)[:, 0], abs=2e-7)
    SHARED.clear()


def test_cycles_of_pulses_that_look_alike_are_rolled_up():
    system = crotonic(2)
    pulse = hann_pulse(system, ["C1"], 2e-4, 70)
    cycles = [times(pulse, np.arange(70) != gap) for _ in range(50) for gap in (33, 34)]
    (loop,) = Reader(system).read(tuple(cycles))
    assert (loop.count, len(loop.body)) == (50, 2)


def test_a_wait_as_long_as_t2_without_a_static_frame():
    rng = np.random.default_rng(14)
    system = random_system(rng, 2, "xyz", 200, strength=1000)
    system = replace(system, qubits=(replace(system.qubits[0], t2=1e-3), system.qubits[1]))
    assert error(system, (random_kick(rng, system), Delay(1e-3)), True) < 1e-5
