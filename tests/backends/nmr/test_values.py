"""Values read from the simulated console's datasets, against the wanted evolution."""

import numpy as np
import pytest

from labdriver.errors import InputError, LabdriverWarning
from labdriver.experiment.bench import open_bench
from tests.support.nmr import CHLOROFORM, compiled, largest_miss, molecule, plan, points, profile

EVERY_KIND = ["H.x", "H.z", "C.y", "H.y*C.z", "H.x*C.x", "H.z*C.z", "H.z*C.y"]
TIPPED = {"H": "+x", "C": "-y"}
OFF_RESONANCE = {
    "qubits": {"H": {"species": "1H", "offset": 1234.5}, "C": {"species": "13C", "offset": -5000}},
    "J": {"H-C": 215},
    "terms": {"H.z": 40},
}
THREE_SPECIES = {
    "qubits": {"H": {"species": "1H"}, "C": {"species": "13C"}, "F": {"species": "19F"}},
    "J": {"H-C": 161, "C-F": -192, "H-F": 47.6},
}
TWO_PROTONS = {
    "qubits": {"A": {"species": "1H", "offset": -400}, "B": {"species": "1H", "offset": 400}},
    "J": {"A-B": 7},
}
COUPLED_PROTONS = {
    "qubits": {"A": {"species": "1H", "offset": -1000}, "B": {"species": "1H", "offset": 1000}},
    "J": {"A-B": 50},
}
MIXED = [
    {"task": "select", "terms": ["H.z*C.z"], "cycles": 4},
    {"task": "rotate", "axis": "y", "angle": 72, "qubits": ["C"]},
    {"task": "rotate", "axis": "z", "angle": 33},
    {"task": "free"},
]


@pytest.mark.parametrize(
    ("system", "steps"),
    [
        (CHLOROFORM, MIXED),
        (CHLOROFORM | {"initial": "thermal"}, [{"task": "reverse", "cycles": 2}]),
        (CHLOROFORM, [{"task": "decouple", "cycles": 3, "robust": "bb1"}]),
        (CHLOROFORM, [{"task": "reverse", "cycles": 5, "robust": "knill"}]),
        (CHLOROFORM, [{"task": "decouple", "cycles": 2, "robust": "alternating"}]),
        (CHLOROFORM | {"model": "general"}, [{"task": "decouple", "cycles": 3}]),
        (OFF_RESONANCE, [{"task": "decouple", "cycles": 5}, *MIXED[1:]]),
        (OFF_RESONANCE | {"terms": {"H.x": 30, "H.x*C.y": 25, "C.y": -20}}, [{"task": "free"}]),
        (THREE_SPECIES, [{"task": "engineer", "target": {"H.z*C.z": 30, "C.z*F.z": 50}}]),
    ],
)
def test_unlike_spins_follow_the_target(system, steps, tmp_path):
    planned = plan(system, steps=steps, prepare=TIPPED, measure=EVERY_KIND, duration=0.0067)
    assert largest_miss(planned, tmp_path) < 0.02


def test_a_product_of_three_spins(tmp_path):
    prepare = {"H": "+x", "C": "+y", "F": "+x"}
    planned = plan(THREE_SPECIES, prepare=prepare, measure=["H.x*C.y*F.x"], duration=0.0003)
    (point,) = points(planned, tmp_path)
    assert point.target["H.x*C.y*F.x"] > 0.9
    assert point.values == pytest.approx(point.target, abs=0.02)


@pytest.mark.parametrize(("senses", "is_close"), [(True, True), (False, False)])
def test_the_senses_of_pulses_keep_errors_from_building_up(senses, is_close, tmp_path):
    planned = plan(
        instrument=profile(corrections={"senses": senses}),
        steps=[{"task": "decouple", "cycles": 37}],
        prepare=TIPPED,
        measure=["H.x", "H.z*C.z"],
        duration=0.0337,
    )
    assert (largest_miss(planned, tmp_path) < 0.02) == is_close
    assert "lo to" in compiled(planned).program.job.program


@pytest.mark.parametrize("sample", [{"detuning": 12}, {"b0_spread": 8, "rf_spread": 0.02}])
def test_values_do_not_depend_on_where_the_lines_are_or_on_their_shape(sample, tmp_path):
    planned = plan(
        steps=[{"task": "select", "terms": ["H.z*C.z"]}],
        prepare={"H": "+x"},
        measure=["H.x", "H.y*C.z"],
        sample=sample,
        duration=0.0013,
    )
    assert largest_miss(planned, tmp_path) < 0.02


def test_t2_damps_the_signal(tmp_path):
    steps = [{"task": "decouple"}]
    planned = plan(
        molecule("chloroform"), steps=steps, prepare={"C": "+x"}, measure=["C.x"], duration=0.2
    )
    assert points(planned, tmp_path)[0].values["C.x"] == pytest.approx(np.exp(-0.2 / 0.3), abs=0.01)


def test_noise_falls_with_the_root_of_the_scans(tmp_path):
    def scatter(shots):
        planned = plan(shots=shots, sweep={"duration": [0.001] * 8})
        return np.std([point.values["H.x"] for point in points(planned, tmp_path)])

    assert scatter(1) / scatter(64) == pytest.approx(8, rel=0.01)


@pytest.mark.parametrize(
    ("name", "first", "second", "step"),
    [
        ("crotonic-acid-4", "C1", "C2", {"task": "select", "terms": ["C1.z*C2.z"]}),
        ("crotonic-acid-4", "C2", "C3", {"task": "reverse"}),
        ("iodotrifluoroethylene", "F2", "F1", {"task": "decouple"}),
    ],
)
def test_like_spins_follow_the_target(name, first, second, step, tmp_path):
    measure = [f"{first}.x", f"{first}.y", f"{second}.z", f"{first}.y*{second}.z"]
    steps = [step, {"task": "rotate", "axis": "z", "angle": 50, "qubits": [first]}]
    planned = plan(
        molecule(name), steps=steps, prepare={first: "+x"}, measure=measure, duration=0.005
    )
    assert largest_miss(planned, tmp_path) < 0.04


def test_staggered_trains_of_real_z_pulses_share_a_channel(tmp_path):
    qubits = {"A": {"species": "13C", "offset": 2384.7}, "B": {"species": "13C", "offset": -6005.8}}
    planned = plan(
        {"qubits": qubits, "J": {"A-B": 7.4}, "model": "general"},
        steps=[{"task": "custom", "frames": {"A": "ZYX", "B": "IIY"}, "robust": "bb1"}],
        prepare={"A": "+y", "B": "+x"},
        measure=["A.y", "B.x"],
        duration=0.06,
    )
    assert largest_miss(planned, tmp_path) < 0.02


@pytest.mark.parametrize("mode", ["cancel", "track"])
def test_frames_are_kept_through_a_loop_of_selective_pulses(mode, tmp_path):
    planned = plan(
        molecule("crotonic-acid-4") | {"J": {}},
        profile(corrections={"bloch_siegert": mode}),
        steps=[{"task": "select", "terms": ["C1.z*C2.z"], "cycles": 9}],
        prepare={"C1": "+x", "C3": "+y"},
        measure=["C1.x", "C1.y", "C3.x", "C3.y"],
        duration=0.0713,
    )
    assert "lo to" in compiled(planned).program.job.program
    assert largest_miss(planned, tmp_path) < 0.01


@pytest.mark.parametrize(
    ("system", "term"),
    [
        (THREE_SPECIES | {"J": {"H-C": 161}}, "H.x*F.z"),
        (molecule("chloroform") | {"J": {"H-C": 0.01}}, "H.x*C.z"),
        (CHLOROFORM | {"J": {}, "terms": {"H.x": 5}}, "H.x*C.z"),
    ],
)
def test_a_term_that_no_spectrum_shows_is_refused(system, term):
    with pytest.raises(InputError, match="no spectrum shows"):
        compiled(plan(system, measure=[term]))


def test_terms_that_agree_share_an_acquisition():
    readouts = plan(measure=["H.x", "C.x", "H.y*C.z", "H.z"]).readouts
    assert [(r.species, [str(term) for term in r.observables]) for r in readouts] == [
        ("1H", ["H.x", "H.y*C.z"]),
        ("13C", ["C.x"]),
        ("1H", ["H.z"]),
    ]


def test_a_coupling_is_turned_back_for_the_length_of_a_selective_readout_pulse(tmp_path):
    # At 1/2J the spin is all antiphase, and 3 ms of readout would turn 4% of that into signal.
    planned = plan(TWO_PROTONS, prepare={"A": "+x"}, measure=["A.z"], duration=1 / 14)
    assert largest_miss(planned, tmp_path) < 0.01


def test_a_loop_off_the_carrier_is_simulated_without_writing_it_out(tmp_path):
    steps = [{"task": "reverse", "cycles": 1000}]
    planned = plan(OFF_RESONANCE, steps=steps, prepare=TIPPED, measure=["H.x"], duration=0.4013)
    with open_bench(planned, tmp_path) as bench:
        point, _ = bench.point(0)
        assert len(bench.twin.timeline) < 100
    assert point.values == pytest.approx(point.target, abs=0.02)


def test_an_odd_length_does_not_make_shapes_needlessly_fine():
    instrument = profile(channel={"selective": {"length": "4.33 ms"}})
    (channel,) = plan(TWO_PROTONS, instrument).backend.transmitters
    assert channel.length * 12.5e-9 == pytest.approx(4.33e-3)
    assert 128 <= channel.length / channel.grain < 1000


@pytest.mark.parametrize(("coupling", "is_far"), [(50, True), (15, False)])
def test_values_that_will_miss_their_targets_are_foretold(coupling, is_far, tmp_path):
    planned = plan(
        COUPLED_PROTONS | {"J": {"A-B": coupling}},
        profile(channel={"selective": {"length": "0.8 ms"}}),
        steps=[{"task": "decouple"}, {"task": "rotate", "axis": "z", "angle": 50}],
        prepare={"A": "+x", "B": "+y"},
        measure=["A.z"],
        duration=0.02,
    )
    program, miss = compiled(planned).program, largest_miss(planned, tmp_path)
    assert program.experiment.miss() == pytest.approx(miss, abs=0.025)
    assert any("miss their targets" in note for note in program.notes) == (miss > 0.05) == is_far


def test_a_coupling_of_like_spins_does_not_cut_the_default_pulse_short(tmp_path):
    steps, prepare = [{"task": "decouple"}], {"A": "+x", "B": "+y"}
    planned = plan(COUPLED_PROTONS, steps=steps, prepare=prepare, measure=["A.z"], duration=0.02)
    assert largest_miss(planned, tmp_path) < 0.04


@pytest.mark.parametrize("sample", [{"detuning": 4}, {"b0_spread": 4}])
def test_lines_too_broad_or_displaced_to_be_told_apart_are_reported(sample, tmp_path):
    system = CHLOROFORM | {"J": {"H-C": 5}, "initial": "thermal"}
    planned = plan(system, prepare={"H": "+x"}, measure=["H.y*C.z"], sample=sample)
    with pytest.warns(LabdriverWarning, match=r"H.y\*C.z is not to be trusted"):
        points(planned, tmp_path)


def test_a_noisy_point_is_the_same_wherever_the_run_begins(tmp_path):
    planned = plan(prepare={"H": "+x"}, shots=4, sweep={"duration": [0.001, 0.002]})
    with open_bench(planned, tmp_path / "alone") as bench:
        alone, _ = bench.point(1)
    assert alone.values == points(planned, tmp_path / "all")[1].values


@pytest.mark.parametrize(
    ("axes", "coupling"), [("xy", -192), ("xy", 192), ("yz", 192), ("zx", -192)]
)
def test_a_product_of_uncoupled_spins_is_read_by_way_of_a_third(axes, coupling, tmp_path):
    planned = plan(
        THREE_SPECIES | {"J": {"H-C": 161, "C-F": coupling}},
        steps=[{"task": "decouple"}],
        prepare={"H": f"+{axes[0]}", "C": "+x", "F": f"-{axes[1]}"},
        measure=[f"H.{axes[0]}*F.{axes[1]}"],
    )
    assert list(points(planned, tmp_path)[0].values.values()) == pytest.approx([-1], abs=0.02)
    table = compiled(planned).table
    assert table.seconds(table.duration) == pytest.approx(0.002, rel=0.02)
    assert {pulse.role for pulse in table if pulse.start > table.duration} == {"readout"}


def test_unresolved_lines_are_turned_back_evenly_after_pulses_on_all_spins(tmp_path):
    steps = [{"task": "rotate", "axis": "x", "angle": 180}]
    planned = plan(TWO_PROTONS, steps=steps, prepare={"A": "+x"}, measure=["A.x", "A.y"])
    assert largest_miss(planned, tmp_path) < 0.02


def test_lines_far_from_the_carrier_are_read_clear_of_the_filters_ringing(tmp_path):
    qubits = {
        "H": {"species": "1H"},
        "A": {"species": "13C", "offset": -9470},
        "B": {"species": "13C", "offset": 9470},
    }
    planned = plan(
        {"qubits": qubits, "J": {"H-A": 145, "A-B": 54.1, "H-B": -4.5}},
        steps=[{"task": "decouple"}],
        duration=0.02,
        prepare={"A": "+x"},
        measure=["A.y", "A.y*H.z", "A.x*H.z"],
    )
    assert largest_miss(planned, tmp_path) < 0.005
