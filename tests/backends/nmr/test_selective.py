"""Selective pulses and tuned delays, judged by QuTiP from the exported files."""

import numpy as np
import pytest

from labdriver.errors import InputError
from labdriver.pulses.shapes import envelope
from tests.support import bruker
from tests.support.nmr import compiled, molecule, plan, profile

CROTONIC = molecule("crotonic-acid-4")
NAMES = list(CROTONIC["qubits"])
J = {tuple(pair.split("-")): float(text.split()[0]) for pair, text in CROTONIC["J"].items()}
SELECT = [{"task": "select", "terms": ["C1.z*C2.z"]}]


def spin(name, axis):
    return bruker.spin_operator(NAMES, name, axis)


def gate(frames, **changes):
    shot = compiled(plan(CROTONIC, profile(**changes), steps=SELECT, duration=1 / (2 * 72.4)))
    actual = bruker.unitary(shot.program.files(), NAMES, J, frames=frames)
    wanted = (-1j * np.pi * spin("C1", "z") * spin("C2", "z")).expm()
    fidelity = bruker.process_fidelity(actual, wanted)
    print(f"{fidelity:.4f} {changes or 'as shipped'}")
    return shot.table, fidelity


def test_the_crotonic_acid_gate_as_shipped_needs_no_frames():
    table, fidelity = gate(frames=False)
    assert fidelity >= 0.995
    assert {pulse.qubit for pulse in table} == {"C3", "C4"}
    assert max(table.seconds(pulse.length) for pulse in table) <= 1e-3


def test_each_correction_improves_the_gate():
    def fidelity(**corrections):
        keys = {"bloch_siegert": "track", **corrections}
        return gate(True, corrections=keys, channel={"selective": {"length": 7e-4}})[1]

    textbook = fidelity(idle_pair=False, delays=False, senses=False)
    idle, tuned = fidelity(delays=False, senses=False), fidelity(senses=False)
    assert fidelity(bloch_siegert="none") < 0.9 < textbook < idle < 0.995 < tuned < fidelity()


@pytest.mark.parametrize("shape", ["gaussian", "hermite", "sinc", "file"])
def test_summed_tones_turn_each_spin_by_its_own_angle(shape, tmp_path):
    rows = "".join(f"{100 * height:.4f}, 30\n" for height in envelope("hann", 77))
    (tmp_path / "hann").write_text(f"##XYPOINTS= (XY..XY)\n{rows}##END")
    selective = {"file": str(tmp_path / "hann")} if shape == "file" else {"shape": shape}
    planned = plan(
        CROTONIC | {"J": {}},
        profile(channel={"selective": selective}),
        prepare={"C1": "+x", "C3": "-z"},
        duration=0,
    )
    files = compiled(planned).program.files()
    assert sum(name.endswith(".shape") for name in files) == 1
    wanted = (-1j * np.pi * (spin("C1", "y") / 2 + spin("C3", "x"))).expm()
    assert bruker.process_fidelity(bruker.unitary(files, NAMES, {}, frames=True), wanted) > 0.99999


def test_a_tracked_phase_is_the_bloch_siegert_shift():
    system = {"qubits": {"A": {"species": "13C"}, "B": {"species": "13C", "offset": 20e3}}}
    keys = profile(corrections={"bloch_siegert": "track"}, channel={"selective": {"length": 1e-3}})
    files = compiled(plan(system, keys, prepare={"A": "-z"}, duration=0)).program.files()
    shape = envelope("gaussian", 1000)
    rabi = 0.5 / 1e-3 * shape / shape.mean()
    turns = np.mean(rabi**2) * 1e-3 / (2 * 20e3)
    assert bruker.spins_of(files)["B"][2] == pytest.approx(360 * turns, abs=0.02)


@pytest.mark.parametrize("frames", ["cancel", "track"])
def test_a_spin_with_x_terms_is_left_with_no_phase(frames):
    system = CROTONIC | {"J": {}, "terms": {"C2.x": 0.001}}
    keys = profile(corrections={"bloch_siegert": frames})
    files = compiled(plan(system, keys, prepare={"C3": "-z"}, duration=0)).program.files()
    assert bruker.spins_of(files)["C2"][2] == pytest.approx(0, abs=0.05)
    wanted = (-1j * np.pi * spin("C3", "x")).expm()
    assert bruker.process_fidelity(bruker.unitary(files, NAMES, {}, frames=True), wanted) > 0.99999


def test_a_pair_with_a_z_term_stays_pulsed():
    planned = plan(CROTONIC | {"terms": {"C1.z": 20}}, steps=SELECT, duration=0.007)
    assert {pulse.qubit for pulse in compiled(planned).table} == set(NAMES)


def test_the_table_is_what_the_files_play():
    shot = compiled(plan(CROTONIC, steps=SELECT, duration=0.007, prepare={"C1": "+x"}))
    played, length = bruker.first_scan(shot.program.files())
    table = shot.table
    starts = [table.seconds(pulse.start - table.start) for pulse in table]
    assert [start for _, start, _, _ in played] == pytest.approx(starts, abs=1e-12)
    assert length == pytest.approx(table.seconds(table.end - table.start), abs=1e-12)


def two_protons(distance, coupling=1):
    qubits = {"A": {"species": "1H"}, "B": {"species": "1H", "offset": distance}}
    return {"qubits": qubits, "J": {"A-B": coupling}}


@pytest.mark.parametrize(
    ("system", "length", "warning"),
    [
        (molecule("trichloroethylene"), None, "strong coupling: C1 and C2 are 830 Hz apart"),
        (two_protons(60), None, "too short to tell A from B"),
        (two_protons(2000), 2e-4, "too short to tell A from B"),
        (CROTONIC, 5e-3, "is long beside a coupling of 72.4 Hz"),
    ],
)
def test_warnings(system, length, warning):
    planned = plan(system, profile(channel={"selective": {"length": length}}))
    assert any(warning in text for text in planned.backend.warnings)


@pytest.mark.parametrize("name", ["chloroform", "crotonic-acid-4", "iodotrifluoroethylene"])
def test_well_resolved_molecules_give_no_warning(name):
    assert plan(molecule(name)).backend.warnings == ()


@pytest.mark.parametrize(("distance", "message"), [(0, "same frequency"), (3e6, "too far")])
def test_spins_that_no_shape_can_reach(distance, message):
    with pytest.raises(InputError, match=message):
        plan(two_protons(distance))


def test_the_seven_spins_of_crotonic_acid_compile():
    steps = [{"task": "decouple"}]
    shot = compiled(plan(molecule("crotonic-acid-7"), steps=steps, duration=0.03))
    assert "(center (" in shot.program.job.program
    assert not any("miss their rotations" in note for note in shot.program.notes)
