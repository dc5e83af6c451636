"""The driver against the emulator and against stand-ins. Nothing here opens a socket."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from labdriver.backends.bruker.backend import BrukerBackend
from labdriver.backends.bruker.dataset import read_fid
from labdriver.backends.bruker.driver import BrukerSpectrometer
from labdriver.backends.bruker.emulator.interfaces import Api, serving
from labdriver.backends.bruker.links import ExchangeLink
from labdriver.backends.bruker.program import EXCHANGE_SCRIPT
from labdriver.backends.bruker.session import simulated_console
from labdriver.backends.faults import Fault, FaultPlan
from labdriver.backends.twin import Twin
from labdriver.errors import InputError, InstrumentError
from labdriver.experiment.bench import open_bench
from tests.support.nmr import compiled, molecule, plan, points, profile

FAULTS = [f"{kind}@{stage}" for stage, kinds in BrukerBackend.faults.items() for kind in kinds]


def quick(link="api", **changes):
    keys = profile(topspin={"link": link}, **changes)
    return plan(instrument=keys, prepare={"H": "+x"}, sweep={"duration": [0.001, 0.002]})


@contextmanager
def opened(planned, folder, *faults):
    twin = Twin(planned.protocol.system, faults=FaultPlan(map(Fault.parse, faults)))
    with planned.backend.connect(twin, folder) as session:
        yield session, twin


@pytest.mark.parametrize("link", ["api", "exchange"])
@pytest.mark.parametrize("fault", [f for f in FAULTS if f.split("@")[1] not in ("connect", "stop")])
def test_a_fault_ends_the_run_with_the_earlier_point_kept_and_outputs_off(fault, link, tmp_path):
    planned, kept = quick(link), []

    def run():
        # The first visit is the reference scan's.
        with open_bench(planned, tmp_path, faults=[Fault.parse(f"{fault}:3")]) as bench:
            kept.append(bench.twin)
            kept.extend(bench.point(index)[0] for index in range(2))

    with pytest.raises(InstrumentError, match=r"^TopSpin: .*labdriver.3 failed"):
        run()
    twin, *measured = kept
    assert not twin.outputs_on
    assert len(measured) == 1
    for point in measured:
        assert point.values == pytest.approx(point.target, abs=0.02)
        assert len(read_fid(point.raw_data[0]).samples) > 1000


@pytest.mark.parametrize("link", ["api", "exchange"])
@pytest.mark.parametrize("kind", BrukerBackend.faults["connect"])
def test_a_fault_on_connecting(kind, link, tmp_path):
    with pytest.raises(InstrumentError, match="TopSpin: reaching it"):
        points(quick(link), tmp_path, [f"{kind}@connect"])


@pytest.mark.parametrize("kind", ["drop", "slow"])
def test_stopping_is_tried_twice_and_then_given_up_loudly(kind, tmp_path):
    with pytest.raises(InstrumentError, match=r"^TopSpin: acquiring"):
        points(quick(), tmp_path, ["trigger@play", f"{kind}@stop"])
    with pytest.raises(InstrumentError, match="OUTPUTS MAY STILL BE ON"):
        points(quick(), tmp_path, ["trigger@play", f"{kind}@stop", f"{kind}@stop:2"])


def test_somebody_elses_acquisition_is_not_stopped(tmp_path):
    planned = quick()
    with opened(planned, tmp_path) as (session, twin):
        twin.outputs_on = True
        with pytest.raises(InstrumentError, match="the spectrometer is busy"):
            session.acquire(compiled(planned).program)
        session.switch_off()
        assert twin.outputs_on


def test_long_after_our_last_acquisition_nothing_is_stopped(tmp_path):
    planned, now = quick(), [0.0]
    twin = Twin(planned.protocol.system)
    console = simulated_console(planned.backend, twin, tmp_path)
    keys = {"home": console.home, "data": console.data, "topspin": Api(console)}
    with closing(BrukerSpectrometer("nmr", "stand-in", clock=lambda: now[0], **keys)) as nmr:
        nmr.acquire(compiled(planned).program.job)
        now[0], twin.outputs_on = 3600, True
        nmr.stop()
    assert twin.outputs_on


def test_existing_experiments_and_programs_are_left_alone(tmp_path):
    planned = quick()
    program = compiled(planned).program
    (tmp_path / "data" / "labdriver" / "7").mkdir(parents=True)
    with opened(planned, tmp_path) as (session, _):
        assert session.acquire(program)[1].name == "8"
        (tmp_path / "data" / "labdriver" / "9").mkdir()
        assert session.acquire(program)[1].name == "10"
        assert (
            session.spectrometer.snapshot()["parameters"]["last_experiment"]["value"][-2:] == "10"
        )
        (installed,) = tmp_path.glob("topspin/exp/stan/nmr/lists/pp/user/*")
        installed.write_text("somebody's program")
        with pytest.raises(InstrumentError, match="holds something else, and is left alone"):
            session.acquire(program)
    assert installed.read_text() == "somebody's program"


@pytest.mark.parametrize(
    ("nuclei", "message"),
    [({1: ("13C", 500.13e6)}, "has '1H' on f1"), ({1: ("1H", 600e6)}, "BF1 is '500.13' MHz")],
)
def test_nothing_starts_on_the_wrong_nucleus_or_field(nuclei, message, tmp_path):
    planned = quick()
    with opened(planned, tmp_path) as (session, twin):
        with pytest.raises(InstrumentError, match=message):
            session.spectrometer.acquire(replace(compiled(planned).program.job, nuclei=nuclei))
        assert twin.timeline is None


def test_hardware_needs_an_address_folders_and_a_thermal_sample():
    with pytest.raises(InputError) as caught:
        quick().backend.addresses(None)
    assert [p.key[-1] for p in caught.value.problems] == ["address", "home", "data", "initial"]
    with pytest.raises(InputError, match="no default"):
        BrukerSpectrometer("nmr", "", home=".", data=".")


@pytest.mark.parametrize(("version", "message"), [("4", None), ("3.6", "this is TopSpin 4.0")])
def test_the_hardware_path_through_the_vendors_module(version, message, tmp_path, monkeypatch):
    system = molecule("chloroform")
    console = simulated_console(plan(system).backend, Twin(plan(system).protocol.system), tmp_path)
    urls = []
    module = SimpleNamespace(Topspin=lambda url: urls.append(url) or Api(console))
    monkeypatch.setitem(sys.modules, "bruker.api.topspin", module)
    topspin = {"home": str(console.home), "data": str(console.data), "version": version}
    keys = profile(instrument={"address": "stand-in"}, topspin=topspin)
    planned = plan(system, keys, prepare={"H": "+x"})
    if message:
        with pytest.raises(InstrumentError, match=message):
            points(planned, tmp_path, hardware=True)
    else:
        (point,) = points(planned, tmp_path, hardware=True)
        assert point.values == pytest.approx(point.target, abs=0.02)
    assert urls == ["stand-in"]


def test_without_the_vendors_module(monkeypatch):
    monkeypatch.setitem(sys.modules, "bruker.api.topspin", None)
    with pytest.raises(InstrumentError, match=r"set topspin\.link to exchange"):
        BrukerSpectrometer("nmr", "stand-in", home=".", data=".")
    assert not BrukerSpectrometer.exist("nmr")


def test_a_folder_that_nobody_serves(tmp_path):
    with pytest.raises(InstrumentError, match="no answer within 50 ms; check that labdriver_exch"):
        BrukerSpectrometer("nmr", str(tmp_path), link="exchange", home=".", data=".", timeout=0.05)
    assert not list(tmp_path.iterdir())
    assert not BrukerSpectrometer.exist("nmr")


@pytest.mark.parametrize(
    ("returns", "message"), [(False, "no answer within 410 ms"), (True, "no complete data within")]
)
def test_an_acquisition_that_never_ends_is_stopped(returns, message, tmp_path):
    planned, released, commands = quick(), threading.Event(), []
    console = simulated_console(planned.backend, Twin(planned.protocol.system), tmp_path)
    api = Api(console)
    api.launch = lambda command, wait: returns or released.wait(30)
    api.executeCommand = lambda command, wait: commands.append(command) or released.set()
    folders = {"home": console.home, "data": console.data}
    spectrometer = BrukerSpectrometer("nmr", "stand-in", topspin=api, **folders)
    try:
        spectrometer.timeout(0.3)
        with pytest.raises(InstrumentError, match=message):
            spectrometer.acquire(replace(compiled(planned).program.job, duration=0.1))
        spectrometer.timeout(5)
        spectrometer.stop()
    finally:
        spectrometer.close()
    assert commands == ["stop"]


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("until\t1\nzg\t.\ta\t1\n", "too late"),
        ("put\tNS\t1; zg\n", "not a plain name"),
        ("new\t.\t..\t1\tPROTON\n", "not a plain name"),
        ("exec\tzg\n", "not a command"),
    ],
)
def test_the_script_refuses_stale_and_strange_requests(lines, reason, tmp_path):
    planned = quick()
    console = simulated_console(planned.backend, Twin(planned.protocol.system), tmp_path)
    (tmp_path / "0.request").write_bytes(lines.encode())
    with serving(console, tmp_path):
        assert ExchangeLink(tmp_path, time.monotonic).version(20) == "4.0"
    assert reason in (tmp_path / "0.reply").read_text()


def python2():
    installed = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob("versions/2.7*")
    found = [*(str(p / "bin" / "python") for p in installed), shutil.which("jython")]
    return next(filter(None, found), None)


AS_TOPSPIN = """
import sys
home, script = sys.argv[1:]
sys.argv[1:], sys.registry, values = [], {"XWINNMRHOME": home}, {}
def ignore(*arguments): pass
NEWDATASET = RE = SHOW_STATUS = XCMD = ignore
PUTPAR, GETPAR, WAIT_TILL_DONE, NO_WAIT_TILL_DONE = values.__setitem__, values.__getitem__, 1, 0
execfile(script)
"""


@pytest.mark.skipif(not python2(), reason="there is no Python 2")
def test_the_script_runs_under_python_2(tmp_path):
    home = tmp_path / "topspin3.6.2"
    folder = home / "exp" / "stan" / "nmr" / "py" / "user" / "labdriver_exchange"
    folder.mkdir(parents=True)
    link = ExchangeLink(folder, time.monotonic)
    with subprocess.Popen([python2(), "-c", AS_TOPSPIN, home, EXCHANGE_SCRIPT]) as process:
        try:
            assert link.version(20) == "topspin3.6.2"
            assert link.set_up(tmp_path / "a" / "1", "set", {"P 1": "8"}, ["P 1"], 20) == {
                "P 1": "8"
            }
            link.start(20)
            with pytest.raises(InstrumentError, match="P 2"):
                link.set_up(tmp_path / "a" / "2", "set", {}, ["P 2"], 20)
        finally:
            (folder / "quit").touch()
    assert process.returncode == 0
