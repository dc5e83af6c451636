import csv
import importlib
import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import pyvisa
import yaml

import labdriver
from labdriver.cli.main import status_of
from tests.support.protocols import protocol

COMMAND = [sys.executable, "-m", "labdriver"]
SELECT = "configs/ions-select.yaml"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder of examples; gives status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        return status_of(line.split()), *capsys.readouterr()

    assert call("init .")[0] == 0
    return call


def test_init_keeps_what_the_user_changed(cli):
    Path(SELECT).write_text("mine", encoding="utf-8")
    status, _, errors = cli("init .")
    assert (status, Path(SELECT).read_text(encoding="utf-8")) == (0, "mine")
    assert "ions-select.yaml exists" in errors


def test_scheme_gives_frames_weights_and_pulse_count(cli):
    status, output, _ = cli("scheme select -n 3 --term q0.z*q2.z --json")
    scheme = json.loads(output)
    assert (status, scheme["weights"], scheme["pulse_count"]) == (0, [0.25] * 4, 6)
    assert scheme["frames"][0] == scheme["frames"][2] != scheme["frames"][1]
    assert "kept" in cli("scheme select -n 4 --model general --pair q0,q1")[1]


def test_certify_says_what_is_left_over(cli):
    Path("signs.csv").write_text("A;+;+;-\nB;+;-;-\n", encoding="utf-8")
    status, output, _ = cli("certify signs.csv")
    assert status == 0
    assert "left over: A.z*B.z" in output


def test_table_in_its_three_forms(cli):
    table = json.loads(cli(f"table {SELECT} --json")[1])
    assert table["duration"] == 0.001
    assert {pulse["role"] for pulse in table["pulses"]} == {"prepare", "scheme", "readout"}
    rows = list(csv.DictReader(cli(f"table {SELECT} --csv")[1].splitlines()))
    assert len(rows) == len(table["pulses"]) == len(cli(f"table {SELECT}")[1].splitlines()) - 2
    assert json.loads(cli(f"table {SELECT} --json --point 20")[1])["duration"] == 0.02


def test_export_writes_each_basis(cli):
    status, output, _ = cli(f"export {SELECT} --out files")
    written = [Path(line) for line in output.splitlines()]
    assert status == 0
    assert [p.parent.name for p in written if p.suffix == ".seqx"] == ["files", "readout-2"]


def test_run_prints_one_json_document_and_report_exports_it(cli):
    status, output, errors = cli(f"run {SELECT} --json --out data")
    result = json.loads(output)
    assert (status, result["simulated"], result["run_id"]) == (0, True, 1)
    assert Path(result["report"]) == Path("data/1/report.html")
    assert [point["duration"] for point in result["points"]] == [n / 1000 for n in range(1, 21)]
    assert all(p["values"] == pytest.approx(p["target"], abs=0.02) for p in result["points"])
    assert "20/20" in errors
    assert all(map(Path.exists, map(Path, json.loads(cli("report data --json")[1]).values())))


def test_bad_input_names_file_line_key_value_and_what_is_allowed(cli):
    text = Path(SELECT).read_text(encoding="utf-8")
    Path(SELECT).write_text(text.replace("start: 1 ms", "start: 10 us"), encoding="utf-8")
    status, output, errors = cli(f"run {SELECT}")
    assert (status, output, Path("results").exists()) == (2, "", False)
    line = len(text.splitlines())
    assert f"ions-select.yaml:{line}: sweep.duration: 10 µs" in errors
    assert "the shortest duration that fits is 40 µs" in errors


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("scheme select -n 3 --pair q0", 2, "not a pair"),
        ("scheme select -n 3 --pair q1,q1", 2, "itself"),
        ("scheme decouple -n 0", 2, "0"),
        ("scheme rotate -n 2", 2, "rotate"),
        ("check absent.yaml", 2, "absent.yaml"),
        (f"table {SELECT} --point 21", 2, "1 to 20"),
        (f"run {SELECT} --hardware", 2, "address"),
        (f"run {SELECT} --resume", 2, "no database"),
        (f"run {SELECT} --fault melt@upload", 2, "not a fault"),
        (f"run {SELECT} --fault memory@upload:3", 1, "1 of 20 points are kept"),
        (f"run {SELECT} --out {SELECT}", 2, "ions-select.yaml is a file"),
        (f"export {SELECT} --out {SELECT}/below", 2, "ions-select.yaml is a file"),
        ("serve ideal --system configs/systems/three-ions.yaml", 2, "no emulator"),
    ],
)
def test_exit_status(cli, line, status, message):
    found, _, errors = cli(line)
    assert found == status
    assert message in errors


def test_commands_that_touch_no_instrument_import_no_heavy_package(cli):
    script = (
        "import sys; from labdriver.cli.main import status_of;"
        f"assert not status_of(['check', '{SELECT}']) + status_of(['table', '{SELECT}']);"
        "assert not {'qcodes', 'numba', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_serve_answers_until_it_is_ended(cli):
    arguments = ["serve", "awg5208-ions", "--system", "configs/systems/three-ions.yaml"]
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            assert address.startswith("TCPIP::127.0.0.1::")
            with pyvisa.ResourceManager("@py").open_resource(address, read_termination="\n") as awg:
                assert "AWG5208" in awg.query("*IDN?")
        finally:
            server.terminate()


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_run_ended_by_a_signal_keeps_its_points_and_resumes(cli, name, status):
    durations = [n / 1000 for n in range(1, 41)]
    document = protocol(instrument="awg5208-ions", measure=["A.x"], sweep={"duration": durations})
    Path("long.yaml").write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
    # Imported now, since the run may be over in the time that this takes.
    importlib.import_module("labdriver.experiment.storage")
    with subprocess.Popen(
        [*COMMAND, "run", "long.yaml"],
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        while run.poll() is None and not Path("results/1").exists():
            time.sleep(0.002)
        while run.poll() is None and not labdriver.load_result().points:
            time.sleep(0.002)
        run.send_signal(getattr(signal, name))
        errors = run.communicate()[1]
    kept = labdriver.load_result().points
    assert (run.returncode, "Traceback" in errors) == (status, False)
    assert 0 < len(kept) < 40
    assert name == "SIGKILL" or f"{len(kept)} of 40 points are kept" in errors

    assert cli("run long.yaml --resume")[0] == 0
    points = labdriver.load_result().points
    assert points[: len(kept)] == kept
    assert [point.settings["duration"] for point in points] == durations


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_during_start_up_is_an_interruption(name):
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "sys.addaudithook(lambda event, arguments: event == 'import' and "
        f"arguments[0] == 'labdriver.inputs.units' and signal.raise_signal(signal.{name}));"
        "from labdriver.cli.main import main; main()"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "interrupted\n")


def test_a_long_check_says_how_far_it_has_come(cli):
    document = protocol(sweep={"duration": {"start": 1e-3, "stop": 1, "points": 100_000}})
    Path("long.yaml").write_text(yaml.safe_dump(document), encoding="utf-8")
    script = (
        "from labdriver.experiment import heartbeat; heartbeat._FIRST_SECONDS = 0.01;"
        "from labdriver.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "check", "long.yaml"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as check:
        line = check.stderr.readline()
        check.kill()
    assert re.search(r"still checking point \d+ of 100,000", line)
