import csv
import json
import shutil
import signal
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import pytest
import xarray
from qcodes.dataset import connect, load_by_id

import labdriver
from labdriver.experiment import files
from labdriver.experiment.storage import StoredRun, open_database
from tests.support.protocols import ions, profile, protocol

SWEEP = {"duration": {"start": 1e-3, "stop": 6e-3, "points": 6}}
FIXTURES = Path(__file__).parent / "stored"


def stop_after(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    document = protocol(
        name="<script>alert(1)</script>",
        instrument="awg5208-ions",
        sweep={"cycles": [1, 2], "duration": [1e-3, 2e-3]},
    )
    return labdriver.run(document, tmp_path_factory.mktemp("odd #1? 100%"))


def test_qcodes_opens_the_dataset_with_snapshot_protocol_and_scheme(result, tmp_path):
    connection = connect(shutil.copy(result.database, tmp_path))
    dataset = load_by_id(result.run_id, connection)
    data = dataset.get_parameter_data()["A_y_B_z"]
    assert data["cycles"].tolist() == [1, 1, 2, 2]
    assert data["duration"].tolist() == [1e-3, 2e-3] * 2
    assert data["A_y_B_z"].tolist() == [point.values["A.y*B.z"] for point in result.points]
    assert dataset.completed
    instruments = dataset.snapshot["station"]["instruments"].values()
    assert any("AWG5208" in instrument["__class__"] for instrument in instruments)
    record = json.loads(dataset.metadata["labdriver"])
    assert record["format"] == 1
    assert len(record["schemes"][0]["frames"]) == 3
    assert record["protocol"]["instrument"]["sample_rate"] == 250e6
    connection.close()


def test_the_report_is_one_file_in_which_text_stays_text(result):
    page = result.report.read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 3
    assert "<script" not in page
    assert "Simulated" in page


def test_report_rebuilds_exports_and_overwrites_nothing(result):
    paths = labdriver.report(result.database)
    assert paths["report"] == result.report
    rows = list(csv.DictReader(paths["csv"].read_text(encoding="utf-8").splitlines()))
    assert [float(row["A.x"]) for row in rows] == [point.values["A.x"] for point in result.points]
    with xarray.open_dataset(paths["netcdf"], engine="h5netcdf") as data:
        assert data["A_x"].sel(cycles=2, duration=1e-3) == result.points[2].values["A.x"]

    paths["csv"].write_text("annotated", encoding="utf-8")
    assert labdriver.report(result.database.parent)["csv"].name == "data-2.csv"
    assert paths["csv"].read_text(encoding="utf-8") == "annotated"


def test_a_stored_run_is_enough_to_repeat_it(tmp_path):
    first = labdriver.run(protocol(shots=50, sample={"noise": 20}), tmp_path)
    stored = labdriver.load_result(tmp_path)
    again = labdriver.run({**stored.protocol, "seed": stored.seed}, tmp_path)
    assert again.points == first.points
    assert (again.run_id, first.report.exists()) == (2, True)
    assert again.report != first.report


def test_a_run_of_format_1_opens_whole(tmp_path):
    database = tmp_path / "experiments.db"
    with sqlite3.connect(database) as connection:
        connection.executescript((FIXTURES / "format-1.sql").read_text(encoding="utf-8"))
    connection.close()
    stored = labdriver.load_result(database)
    expected = json.loads((FIXTURES / "format-1.json").read_text(encoding="utf-8"))
    assert [point.to_json() for point in stored.points] == expected
    assert not stored.complete
    assert all(path.stat().st_size for path in labdriver.report(database).values())
    resumed = labdriver.run(stored.protocol, tmp_path, resume=True)
    assert (resumed.points[:2], len(resumed.points)) == (stored.points, 3)


def test_a_later_format_is_refused(result, tmp_path):
    database = shutil.copy(result.database, tmp_path)
    with sqlite3.connect(database) as connection:
        connection.execute("""UPDATE runs SET labdriver = '{"format": 2}'""")
    connection.close()
    with pytest.raises(labdriver.InputError, match=r"format 2.*upgrade"):
        labdriver.load_result(database)


def test_more_observables_than_sqlite_has_columns_are_stored(tmp_path):
    names = [f"q{number}" for number in range(700)]
    document = protocol(
        system={"qubits": names, "terms": {"q0.z": 100}},
        prepare={"q0": "+x"},
        steps=[{"task": "free"}],
        measure=[f"{name}.{axis}" for name in names for axis in "xy"],
        sweep={"duration": [2.5e-3, 5e-3]},
    )
    first, second = labdriver.run(document, tmp_path).points
    assert (first.values["q0.y"], second.values["q0.x"]) == pytest.approx((1, -1))
    assert (len(second.target), second.settings) == (1400, {"duration": 5e-3})


class TestResume:
    document = protocol(sweep=SWEEP, shots=100, seed=3)

    @pytest.fixture
    def unfinished(self, tmp_path):
        with pytest.raises(KeyboardInterrupt) as stop:
            labdriver.run(self.document, tmp_path, progress=stop_after(2))
        assert "2 of 6 points are kept" in stop.value.__notes__[0]
        return tmp_path

    def test_it_measures_the_missing_points_only(self, unfinished):
        counts = []
        resumed = labdriver.run(
            self.document, unfinished, resume=True, progress=lambda done, _: counts.append(done)
        )
        assert (resumed.run_id, resumed.complete, counts) == (1, True, [2, 3, 4, 5, 6])
        assert resumed.points == labdriver.run(self.document, unfinished).points

    @pytest.mark.parametrize(
        ("change", "named"),
        [
            ({"shots": 101}, "shots"),
            ({"system": ions(seed=1)}, "system.qubits.A.offset"),
            ({"instrument": profile("ideal", description="other")}, "instrument.description"),
            ({"name": "other"}, "no run of 'other'"),
        ],
    )
    def test_it_refuses_a_change(self, unfinished, change, named):
        with pytest.raises(labdriver.InputError, match=named):
            labdriver.run(self.document | change, unfinished, resume=True)
        assert len(labdriver.load_result(unfinished).points) == 2

    def test_a_later_unfinished_run_of_the_same_name_is_not_in_the_way(self, unfinished):
        with pytest.raises(KeyboardInterrupt):
            labdriver.run(self.document | {"shots": 7}, unfinished, progress=stop_after(1))
        with pytest.raises(KeyboardInterrupt, match="3 of 6 points are kept as run 1"):
            labdriver.run(self.document, unfinished, resume=True, progress=stop_after(3))

    def test_it_refuses_a_run_that_is_still_going_on(self, unfinished):
        with (
            open_database(unfinished) as database,
            database.run().writing(),
            pytest.raises(labdriver.StorageError, match="still going on"),
        ):
            labdriver.run(self.document, unfinished, resume=True)


def test_a_full_database_gives_a_clear_error_and_keeps_the_points(tmp_path, monkeypatch):
    add = StoredRun.add

    def add_within_present_size(self, point):
        self.dataset.conn.execute("PRAGMA max_page_count = 1")
        add(self, point)

    monkeypatch.setattr(StoredRun, "add", add_within_present_size)
    document = protocol(sweep={"duration": {"start": 1e-3, "stop": 1, "points": 500}})
    with pytest.raises(labdriver.StorageError, match="the disk is full") as failure:
        labdriver.run(document, tmp_path)
    kept = len(labdriver.load_result(tmp_path).points)
    assert kept > 0
    assert failure.value.__notes__[0].startswith(f"{kept} of 500 points are kept")

    # With the error still held, as in a notebook, nothing may keep the database locked.
    monkeypatch.undo()
    with pytest.raises(KeyboardInterrupt):
        labdriver.run(document, tmp_path, resume=True, progress=stop_after(kept + 2))
    assert len(labdriver.load_result(tmp_path).points) == kept + 2


def test_a_failed_write_leaves_the_old_file_and_no_fragment(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = files.write(tmp_path / "file", b"old")
    monkeypatch.setattr(files.os, "fsync", full)
    with pytest.raises(labdriver.StorageError, match="the disk is full"):
        files.write(path, b"new")
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


@pytest.mark.parametrize("script", ["", "CREATE TABLE samples (name)"])
def test_reading_leaves_a_file_that_is_not_a_qcodes_database_alone(tmp_path, script):
    path = tmp_path / "mine.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    before = path.read_bytes()
    with pytest.raises(labdriver.InputError, match="not a QCoDeS database"):
        labdriver.report(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("instrument", ["ideal", "awg5208-ions"])
def test_more_simulated_shots_than_memory_holds_are_refused(tmp_path, instrument):
    with pytest.raises(labdriver.InputError, match=r"shots: .* up to 10,000,000"):
        labdriver.run(protocol(instrument=instrument, shots=10_000_001), tmp_path)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_whatever_ends_the_report_the_user_learns_that_the_data_are_kept(
    tmp_path, monkeypatch, error
):
    def fail(stored):
        raise error

    monkeypatch.setattr("labdriver.experiment.run.write_report", fail)
    with pytest.raises(error, match="1 of 1 points are kept"):
        labdriver.run(protocol(), tmp_path)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    paths = labdriver.export(protocol(), "~/files")
    assert paths[0].parent == tmp_path / "home" / "files"


def test_an_interruption_that_is_swallowed_still_ends_the_run(tmp_path):
    def careless(done, total):
        if done == 2:
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt):
        labdriver.run(protocol(sweep=SWEEP), tmp_path, progress=careless)
    assert len(labdriver.load_result(tmp_path).points) == 2


def test_an_engineered_scheme_is_held_against_its_lower_bound(tmp_path):
    step = {"task": "engineer", "target": {"A.z*B.z": 10, "B.z*C.z": -7}, "threshold": 1}
    document = protocol(instrument="awg5208-ions", steps=[step])
    done = labdriver.run(document, tmp_path)
    assert "1.27158 times the duration (lower bound 1.27158)" in done.report.read_text("utf-8")
    assert not any("lower bound" in warning for warning in done.warnings)
    hurried = labdriver.check(document | {"duration": 1e-5})
    assert any("7.3 times its lower bound" in warning for warning in hurried.warnings)


def test_resuming_a_complete_run_says_that_nothing_is_measured(tmp_path):
    first = labdriver.run(protocol(), tmp_path)
    with pytest.warns(labdriver.LabdriverWarning, match="run 1 was complete"):
        assert labdriver.run(protocol(), tmp_path, resume=True).points == first.points


def test_each_exported_folder_says_what_it_measures(tmp_path):
    labdriver.export(protocol(instrument="hdawg-ions", sweep=SWEEP), tmp_path, point=2)
    text = (tmp_path / "readout-2" / "contents.txt").read_text(encoding="utf-8")
    assert "Point 2 of 6: duration 2 ms" in text
    assert "Observables: A.y*B.z" in text
