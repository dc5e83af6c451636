"""Whole protocols against the evolution that they ask for."""

import numpy as np
import pytest

import labdriver
from labdriver.spins.system import SpinSystem
from tests.support.protocols import ions, measured, profile, protocol, wanted

PREPARE = {"A": "+x", "B": "-y", "C": "-x"}
MEASURE = ["A.x", "A.y*B.z", "B.y", "B.x*C.x", "C.y", "A.z"]


@pytest.mark.parametrize(("instrument", "tolerance"), [("ideal", 1e-9), ("awg5208-ions", 0.02)])
@pytest.mark.parametrize(("count", "seed"), [(3, 1), (3, 2), (4, 3), (4, 4)])
@pytest.mark.parametrize("task", ["free", "decouple", "select", "echo"])
def test_random_ions_evolve_as_wanted(tmp_path, instrument, tolerance, count, seed, task):
    system = ions(count, seed)
    kept = ["A.z*C.z", "B.z*D.z"][: count - 2]
    steps, terms = {
        "free": ([{"task": "free"}], system["terms"]),
        "decouple": ([{"task": "decouple", "cycles": 2}], {}),
        "select": ([{"task": "select", "terms": kept}], {t: system["terms"][t] for t in kept}),
        "echo": ([{"task": "free"}, {"task": "reverse"}], {}),
    }[task]
    document = protocol(
        instrument=instrument, system=system, steps=steps, prepare=PREPARE, measure=MEASURE
    )
    point = measured(document, tmp_path)
    assert point.values == pytest.approx(wanted(document, terms, 4e-3), abs=tolerance)
    assert point.target == pytest.approx(wanted(document, terms, 4e-3), abs=1e-9)


@pytest.mark.parametrize("instrument", ["ideal", "awg5208-ions"])
@pytest.mark.parametrize("model", ["zz", "general"])
def test_rotations_about_z_reach_later_pulses(tmp_path, instrument, model):
    steps = [
        {"task": "rotate", "qubits": "A", "axis": "z", "angle": 30},
        {"task": "rotate", "qubits": "A", "axis": "-x", "angle": 90},
    ]
    system = {**ions(strength=0), "model": model}
    document = protocol(instrument=instrument, system=system, steps=steps, measure=["A.x", "A.z"])
    expected = {"A.x": np.sqrt(3) / 2, "A.z": -0.5}
    assert measured(document, tmp_path).values == pytest.approx(expected, abs=1e-3)


def test_x_and_y_couplings_are_decoupled_only_because_z_pulses_are_played(tmp_path, monkeypatch):
    system = ions(2)
    system["terms"] = {"A.x*B.x": 90, "A.y*B.y": -60, "A.x*B.y": 45, "A.x": 50, "B.y": -30}
    z_only = [{"task": "custom", "frames": {"A": "IZZI", "B": "IIZZ"}, "cycles": 8}]

    def miss(steps):
        document = protocol(
            instrument="awg5208-ions",
            system=system,
            prepare={"B": "+x"},
            steps=steps,
            measure=["A.z", "A.y", "B.x", "B.z"],
        )
        values = measured(document, tmp_path).values
        return max(abs(values[term] - value) for term, value in wanted(document, {}, 0).items())

    assert miss([{"task": "decouple", "cycles": 6}]) < 0.02
    assert miss(z_only) < 0.02
    monkeypatch.setattr(SpinSystem, "transverse", frozenset())
    assert miss(z_only) > 0.5


def test_stark_phases_would_spoil_the_result_uncorrected(tmp_path):
    def miss(corrected):
        document = protocol(
            instrument=profile("awg5208-ions", pulses__stark_correction=corrected),
            steps=[{"task": "select", "terms": ["A.z*B.z"], "ignore_local": True, "cycles": 5}],
            measure=MEASURE,
        )
        point = measured(document, tmp_path)
        return max(abs(point.values[term] - point.target[term]) for term in MEASURE)

    assert miss(True) < 0.02
    assert miss(False) > 0.1


def test_an_engineered_hamiltonian_is_played(tmp_path):
    target = {"A.z*B.z": 40, "B.z*C.z": -25, "A.z": 10}
    steps = [{"task": "engineer", "target": target}]
    document = protocol(instrument="awg5208-ions", steps=steps, measure=MEASURE)
    point = measured(document, tmp_path)
    assert point.values == pytest.approx(wanted(document, target, 4e-3), abs=0.02)
    assert point.target == pytest.approx(wanted(document, target, 4e-3), abs=1e-6)


def test_non_commuting_terms_get_a_warning_whose_cycles_suffice(tmp_path):
    def document(cycles):
        steps = [{"task": "decouple", "cycles": cycles}]
        return protocol(system=ions(3, 5, "xyz"), steps=steps, duration=10e-3, measure=MEASURE)

    def miss(cycles):
        point = measured(document(cycles), tmp_path)
        return max(abs(point.values[term] - point.target[term]) for term in MEASURE)

    (warning,) = labdriver.check(document(1)).warnings
    cycles = int(warning.split("use cycles: ")[1].split()[0])
    assert not labdriver.check(document(cycles)).warnings
    # An infidelity f moves an expectation value by at most 2√f.
    assert miss(cycles) < 2 * np.sqrt(1e-3) < miss(1)


def test_shot_noise_has_the_binomial_width_and_follows_the_seed(tmp_path):
    document = protocol(steps=[{"task": "decouple"}], measure=["A.z"], shots=100)
    values = [measured(document, tmp_path, seed=seed).values["A.z"] for seed in range(100)]
    assert np.std(values) == pytest.approx(0.1, rel=0.2)
    assert measured(document, tmp_path, seed=7).values["A.z"] == values[7]


def test_there_is_a_warning_when_terms_act_for_long_during_pulses():
    def warnings(cycles, cycle=1e-3):
        system = {"qubits": {"A": {"species": "171Yb+"}}, "terms": {"A.z": 100}}
        steps = [{"task": "decouple", "cycles": cycles, "duration": cycles * cycle}]
        document = protocol(system=system, steps=steps, prepare={}, measure=["A.z"], duration=None)
        return labdriver.check(document, instrument="awg5208-ions").warnings

    assert not warnings(10)
    (warning,) = warnings(1000)  # 2000 pulses of 10 µs at 100 Hz are two turns
    assert "20 ms" in warning
    assert "720°" in warning
    assert "7°" in warnings(10, cycle=5e-5)[0]


@pytest.mark.parametrize("robust", ["none", "bb1", "knill"])
def test_an_idle_qubit_stays_put_beside_long_bursts(tmp_path, robust):
    qubits = {"A": {"species": "171Yb+"}, "B": {"species": "171Yb+", "offset": 2.6e6}}
    document = protocol(
        instrument="awg5208-ions",
        system={"qubits": qubits, "model": "general"},
        prepare={"B": "+y"},
        steps=[{"task": "custom", "frames": ["IZ", "II"], "cycles": 8, "robust": robust}],
        duration=0.02,
        measure=["B.x", "B.z"],
    )
    assert list(measured(document, tmp_path).values.values()) == pytest.approx([0, 0], abs=0.015)
