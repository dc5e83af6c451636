import re
from dataclasses import replace

import nmrglue
import numpy as np
import pytest

from labdriver.backends.bruker.shapes import watts
from labdriver.backends.nmr.selective import peak_rabi
from labdriver.backends.nmr.shapefile import read_shape
from labdriver.errors import InputError
from labdriver.pulses.table import Block
from tests.support import bruker
from tests.support.nmr import CHLOROFORM, compiled, largest_miss, molecule, plan, profile

CROTONIC = molecule("crotonic-acid-4")
DECOUPLE = [{"task": "decouple"}]


@pytest.mark.parametrize(
    ("power", "p90", "angle", "stored"),
    [
        (31.537, 15e-6, 180, 2.6181e-5),
        (31.537, 15e-6, 270, 5.8906e-5),
        (5.0119, 11e-6, 180, 2.2375e-6),
    ],
)
def test_shape_powers_are_those_stored_in_real_datasets(power, p90, angle, stored):
    assert watts(peak_rabi(angle, 0.08, 0.4115776), power, p90) == pytest.approx(stored, rel=3e-5)


def test_a_written_shape_has_the_power_that_its_header_implies(tmp_path):
    keys = profile(corrections={"bloch_siegert": "none"}, channel={"selective": {"length": 1e-3}})
    system = {"qubits": {"A": {"species": "13C"}, "B": {"species": "13C", "offset": 9e3}}}
    job = compiled(plan(system, keys, prepare={"A": "-z"})).program.job
    (text,) = job.shapes.values()
    (tmp_path / "shape").write_text(text)
    with pytest.warns(UserWarning, match="Extraneous"):
        integral = nmrglue.bruker.read_jcamp(str(tmp_path / "shape"))["SHAPE_INTEGFAC"]
    assert integral == pytest.approx(abs(read_shape(text).mean()), rel=1e-5)
    expected = 90 * (2 * 10e-6 / (1e-3 * integral)) ** 2
    assert float(job.parameters["SPW 1"]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("robust", ["none", "bb1"])
def test_qutip_finds_the_reversal_in_the_files(robust):
    steps = [{"task": "reverse", "cycles": 6, "robust": robust}]
    files = compiled(plan(steps=steps, duration=0.0061234)).program.files()
    names = ["H", "C"]
    coupling = bruker.spin_operator(names, "H", "z") * bruker.spin_operator(names, "C", "z")
    actual = bruker.unitary(files, names, {("H", "C"): 215.5})
    wanted = (2j * np.pi * 215.5 * 0.0061234 * coupling).expm()
    assert bruker.process_fidelity(actual, wanted) > 0.999


def test_cycles_are_a_loop_whatever_their_length():
    shot = compiled(plan(steps=[{"task": "decouple", "cycles": 1001}], duration=0.7654321))
    assert len(shot.program.job.program.splitlines()) < 120
    assert abs(shot.table.seconds(shot.table.duration) - 0.7654321) < 30e-6
    assert 1e-6 < shot.table.rounding < 1001 * 12.5e-9


def test_the_observed_nucleus_is_on_f1_and_cycled_with_the_receiver():
    job = compiled(plan(prepare={"H": "+x", "C": "+x"}, measure=["C.x"], shots=8)).program.job
    assert (job.parameter_set, job.nuclei[1][0], job.nuclei[2][0]) == ("labdriver_13C", "13C", "1H")
    assert job.parameters["NS"] == "8"
    assert {"ph1=1 3 2 0", "ph2=1", "ph31=0 2 1 3"} <= set(job.program.splitlines())


def test_shifts_in_ppm_place_the_transmitter():
    qubits = {"H": {"species": "1H", "shift": "7.26 ppm"}}
    job = compiled(plan({"qubits": qubits, "spectrometer": "400 MHz"})).program.job
    assert float(job.parameters["O1"]) == pytest.approx(2904)
    assert job.nuclei == {1: ("1H", 400e6)}


def test_delays_and_phases_beyond_their_slots_are_written_inline(tmp_path):
    steps = [
        step
        for number in range(1, 41)
        for step in (
            {"task": "free", "duration": 3e-5 + 1e-6 * number},
            {"task": "rotate", "phase": 7 * number, "angle": 180, "qubits": ["H"]},
        )
    ]
    keys = profile(limits={"slots": 16})
    planned = plan(instrument=keys, steps=steps, prepare={"H": "+x"}, measure=["H.x", "H.y"])
    program = compiled(planned).program
    assert re.search(r"(?m)^  [0-9.]+u$", program.job.program)
    assert "ph=" in program.job.program
    assert any("not phase cycled" in note for note in program.notes)
    assert largest_miss(planned, tmp_path) < 0.02


def angles(count):
    return [{"task": "rotate", "axis": "x", "angle": 10 + number} for number in range(count)]


@pytest.mark.parametrize(
    ("system", "changes", "keys", "message"),
    [
        (CHLOROFORM, {"channel": {"max_power": 10}}, {}, "needs 15 W, and the limit is 10 W"),
        (
            CROTONIC,
            {"channel": {"selective": {"length": 4e-5}}},
            {"prepare": {"C1": "-z", "C4": "-z"}},
            r"max_power.*longer channels\[1\].selective.length",
        ),
        (CROTONIC, {"safety": {"longest_pulse": 1e-4}}, {"steps": DECOUPLE}, "longest_pulse"),
        (CHLOROFORM, {"safety": {"longest_pulse": 1e-6}}, {}, "longest_pulse"),
        (CROTONIC, {"safety": {"duty_cycle": 1e-4}}, {"steps": DECOUPLE}, "a repetition_delay of"),
        (CHLOROFORM, {"repetition_delay": 0.1}, {}, "shortest_repetition_delay"),
        (CROTONIC, {}, {"steps": angles(65)}, "more than 64 different shapes.*use fewer"),
        (CHLOROFORM, {}, {"steps": angles(40)}, "lengths of pulse"),
        (
            CROTONIC,
            {"limits": {"shape_points": 256}},
            {"steps": [angles(1)[0] | {"angle": 720}]},
            "shape_points",
        ),
        (CROTONIC, {"acquisition": {"max_width": 2e4}}, {}, "max_width"),
        (CHLOROFORM, {}, {"duration": 1e-8}, "shortest_event"),
        (CROTONIC, {}, {"steps": DECOUPLE, "duration": 1e-3}, "shortest duration that fits"),
    ],
)
def test_limits_are_refused_with_a_way_out(system, changes, keys, message):
    with pytest.raises(InputError, match=message):
        compiled(plan(system, profile(**changes), **{"duration": 0.01, **keys}))


def test_nan_is_never_written():
    planned = plan(prepare={"H": "+x"})
    shot = compiled(planned)
    pulses = tuple(pulse._replace(phase=float("nan")) for pulse in shot.table)
    with pytest.raises(InputError, match="nan"):
        planned.backend.compile(replace(shot.table, blocks=(Block(pulses),)), shot.readout, None)


def test_a_users_words_stay_in_comments():
    species = "1H\n  p1 ph0 ; é"
    keys = profile()
    keys["channels"][0]["species"] = species
    files = compiled(plan({"qubits": {"A": {"species": species}}}, keys)).program.files()
    assert all(re.fullmatch(r"ld_[0-9a-f]{12}\.pp|parameters\.txt", name) for name in files)
    assert not any(b"p1 ph0" in content for content in files.values())


@pytest.mark.parametrize("name", ["a; zg", "../a", "a b", "a\n"])
def test_names_for_topspin_are_plain(name):
    for changes in ({"topspin": {"dataset": name}}, {"channel": {"parameter_set": name}}):
        with pytest.raises(InputError, match=r"dataset|parameter_set"):
            plan(instrument=profile(**changes))


@pytest.mark.parametrize("link", ["api", "exchange"])
def test_the_exchange_script_is_exported_where_the_link_needs_it(link):
    files = compiled(plan(instrument=profile(topspin={"link": link}))).program.files()
    assert (b"XCMD" in files.get("labdriver_exchange.py", b"")) == (link == "exchange")
