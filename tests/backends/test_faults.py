"""Every fault that an emulator declares, at every stage, on every back end."""

import threading

import pytest
from qcodes.instrument import Instrument

import labdriver
from labdriver.backends.faults import Fault
from labdriver.backends.registry import backend_class
from labdriver.backends.twin import Twin
from labdriver.experiment import bench
from labdriver.experiment.api import plan_of
from tests.support.protocols import AWGS, profile, protocol

PROTON = {"qubits": {"A": {"species": "1H"}}, "terms": {"A.z": 30}}
ION = {"qubits": {"A": {"species": "171Yb+", "offset": 1e6}}, "terms": {"A.z": 30}}
SYSTEMS = dict.fromkeys(AWGS, ION) | {"bruker-neo": PROTON, "pulseq-1h": PROTON}


def cases():
    for name in SYSTEMS:
        for stage, kinds in backend_class(profile(name)["backend"]).faults.items():
            for kind in kinds:
                yield pytest.param(name, Fault(kind, stage), id=f"{name}-{kind}@{stage}")


@pytest.mark.parametrize(("name", "fault"), list(cases()))
def test_a_fault_gives_an_error_or_a_right_value_and_outputs_end_off(
    tmp_path, monkeypatch, name, fault
):
    twins = []
    monkeypatch.setattr(bench, "Twin", lambda *a, **k: twins.append(Twin(*a, **k)) or twins[-1])
    short = {"timeout": 0.5} | ({"readout__timeout": 0.3} if name in AWGS else {})
    document = protocol(
        instrument=profile(name, **short),
        system=SYSTEMS[name],
        prepare={"A": "+x"},
        steps=[{"task": "free"}],
        measure=["A.y"],
        sweep={"duration": [2e-3, 9e-3]},
    )
    instruments, threads = set(Instrument._all_instruments), set(threading.enumerate())

    points, failure = [], None
    try:
        with bench.open_bench(plan_of(document, None), tmp_path, faults=[fault]) as opened:
            points.extend(opened.point(index)[0] for index in range(2))
    except labdriver.InstrumentError as error:
        failure = str(error)

    assert twins[0].faults.struck == [fault]
    assert all(point.values == pytest.approx(point.target, abs=0.02) for point in points)
    assert failure or len(points) == 2
    if fault.kind in ("error", "memory", "trigger"):
        assert failure
        assert fault.stage == "stop" or not points
    assert not twins[0].outputs_on
    assert set(Instrument._all_instruments) == instruments
    for thread in set(threading.enumerate()) - threads:
        thread.join(10)
        assert not thread.is_alive()


@pytest.mark.parametrize("name", [*AWGS, "bruker-neo"])
def test_points_before_a_fault_are_kept_and_the_run_resumes(tmp_path, name):
    durations = [1e-3, 3e-3, 5e-3, 7e-3]
    document = protocol(
        instrument=name,
        system=SYSTEMS[name],
        prepare={"A": "+x"},
        steps=[{"task": "free"}],
        measure=["A.y"],
        sweep={"duration": durations},
    )
    with pytest.raises(labdriver.InstrumentError):
        labdriver.run(document, tmp_path, faults=["memory@upload:3"])
    kept = labdriver.load_result(tmp_path).points
    assert 0 < len(kept) < 3
    resumed = labdriver.run(document, tmp_path, resume=True)
    assert resumed.points[: len(kept)] == kept
    assert [point.settings["duration"] for point in resumed.points] == durations
    assert resumed.deviations()["A.y"] < 0.02
