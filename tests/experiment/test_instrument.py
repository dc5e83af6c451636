from contextlib import closing

import numpy as np
import pytest
from qcodes.dataset import LinSweep, connect, dond, new_experiment
from qcodes.station import Station

import labdriver
from tests.support.protocols import protocol, wanted


def test_dond_sweeps_duration_and_cycles(tmp_path, monkeypatch):
    document = protocol(instrument="awg5208-ions")
    with (
        closing(connect(tmp_path / "own.db")) as connection,
        closing(labdriver.ProtocolInstrument("ions", document)) as ions,
    ):
        monkeypatch.setattr(Station, "default", Station(ions, default=False))
        dataset, _, _ = dond(
            LinSweep(ions.cycles, 1, 2, 2),
            LinSweep(ions.duration, 2e-3, 6e-3, 3),
            ions.A_x,
            ions.A_x_target,
            exp=new_experiment("own", "sample", conn=connection),
            do_plot=False,
        )
        data = dataset.get_parameter_data()
        assert dataset.snapshot["station"]["instruments"]["ions"]["instruments"]
    kept = {"A.z*B.z": document["system"]["terms"]["A.z*B.z"]}
    expected = np.array([[wanted(document, kept, t)["A.x"] for t in (2e-3, 4e-3, 6e-3)]] * 2)
    assert data["ions_A_x"]["ions_A_x"] == pytest.approx(expected, abs=0.01)
    assert data["ions_A_x_target"]["ions_A_x_target"] == pytest.approx(expected)


def test_every_reading_plays_a_shot_and_a_snapshot_none():
    with closing(labdriver.ProtocolInstrument("ions", protocol(shots=1000, seed=1))) as ions:
        ions.snapshot(update=True)
        assert ions._bench.twin.timeline is None
        first = ions.A_x()
        played = ions._bench.twin.timeline
        ions.C_x()
        assert ions._bench.twin.timeline is not played
        assert ions.A_x() != first


def test_a_refused_setting_sends_nothing_and_closing_switches_off():
    with closing(labdriver.ProtocolInstrument("ions", protocol(instrument="awg5208-ions"))) as ions:
        twin = ions._bench.twin
        with pytest.raises((ValueError, TypeError)):
            ions.duration(float("nan"))
        ions.duration(1e-5)
        with pytest.raises(labdriver.InputError, match="shortest duration"):
            ions.A_x()
        assert twin.timeline is None
        ions.duration(1e-3)
        ions.A_x()
        assert twin.outputs_on
    assert not twin.outputs_on


def test_a_value_that_takes_several_acquisitions_is_read():
    qubits = {"A": {"species": "1H"}, "B": {"species": "13C"}}
    document = protocol(
        instrument="bruker-neo",
        system={"qubits": qubits, "terms": {"A.z*B.z": 100, "A.x": 10}},
        prepare={"A": "+x"},
        steps=[{"task": "free"}],
        measure=["A.y*B.z"],
    )
    with closing(labdriver.ProtocolInstrument("spins", document)) as spins:
        assert spins.A_y_B_z() == pytest.approx(spins.A_y_B_z_target(), abs=0.02)


def test_cycles_claims_no_count_while_the_steps_differ():
    steps = [{"task": "decouple", "cycles": 2}, {"task": "reverse", "cycles": 5}]
    with closing(labdriver.ProtocolInstrument("ions", protocol(steps=steps))) as ions:
        assert ions.snapshot()["parameters"]["cycles"]["value"] is None
        ions.cycles(3)
        assert ions.cycles() == 3
