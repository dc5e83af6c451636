import math
import subprocess
import sys
import threading

import numpy as np
import pytest
import zhinst.core
from qcodes.instrument import Instrument

from labdriver.backends.hdawg import nodes
from labdriver.backends.hdawg.emulator.server import SERIAL, Connection, DataServer
from labdriver.backends.hdawg.link import Link, LinkError
from labdriver.backends.hdawg.waveform import Waveform
from labdriver.errors import InputError, InstrumentError
from tests.support.hdawg import CHANNEL, ODD_OFFSETS, code_of, hdawg, play, rig
from tests.support.sequencers import COUPLING, measure, twin_of

# Under 2πJ Az Bz for a time t, A.x and B.y shrink by cos(πJt).
KEPT = math.cos(math.pi * COUPLING * 2e-3)
WANTED = pytest.approx([KEPT, KEPT, 1], abs=0.01)
TWO_CORES = [
    CHANNEL | {"core": 3, "qubits": ["A"], "delay": "131.25 ns", "sideband": "lower", "range": 2},
    CHANNEL | {"core": 1, "mixer": {"gain": 0.8, "phase": 20}},
]


def memories(server):
    """The uploads since the last look."""
    sent = [
        path.split("/", 2)[2] for path in server.written if "/waves/" in path or "/data" in path
    ]
    server.written.clear()
    return sent


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"offsets": ODD_OFFSETS, "model": "HDAWG4", "sample_rate": "2.4 GS/s"},
        {"channels": TWO_CORES},
        {"channels": TWO_CORES, "trigger": "external", "trigger_input": 3},
    ],
)
def test_a_selected_coupling_follows_its_closed_form(changes):
    assert measure(hdawg(**changes)) == WANTED


@pytest.mark.parametrize(
    "spoil",
    [
        lambda i, q, marks: (q, i, marks),
        lambda i, q, marks: ((0.8 * i).astype(np.int16), (0.8 * q).astype(np.int16), marks),
        lambda i, q, marks: (i, q, marks & ~1),
    ],
    ids=["swapped", "weak", "gate closed"],
)
def test_spoilt_samples_change_the_result(monkeypatch, spoil):
    columns = Waveform.columns
    monkeypatch.setattr(Waveform, "columns", lambda self: spoil(*columns(self)))
    assert measure(hdawg()) != pytest.approx([KEPT, KEPT, 1], abs=0.05)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("awgs/1/auxtriggers/0/channel", 0, "check the trigger"),
        ("awgs/1/synchronization/enable", 0, "out of step"),
        ("awgs/3/outputs/1/modulation/mode", 1, "emulated only at 0"),
    ],
)
def test_the_emulator_follows_the_nodes_and_not_the_profile(path, value, message):
    backend = hdawg(channels=TWO_CORES[::-1], trigger="external", trigger_input=3, timeout=0.2)
    with rig(backend) as (player, server):
        server.device.write(path, value)
        with pytest.raises(InstrumentError, match=message):
            play(player, code_of(backend))
    assert server.twin.timeline is None


def test_a_sweep_sends_only_what_changed():
    backend = hdawg()
    with rig(backend) as (player, server):
        play(player, code_of(backend, 2e-3))
        assert {"elf/data", "waveform/waves/0"} < set(memories(server))
        # 50 µs more between pulses is a whole number of turns for every qubit, 0.1 µs is not.
        play(player, code_of(backend, 2.2e-3))
        assert memories(server) == ["commandtable/data"]
        play(player, code_of(backend, 2.2004e-3))
        sent = memories(server)
        assert "waveform/waves/1" in sent
        assert not {"elf/data", "waveform/waves/0"} & set(sent)
        patched = server.twin.state().populations()
    with rig(backend) as (player, server):
        play(player, code_of(backend, 2.2004e-3))
    np.testing.assert_array_equal(server.twin.state().populations(), patched)


def test_after_a_failed_upload_nothing_plays_and_all_is_sent_again():
    backend = hdawg()
    with rig(backend, "memory@upload:2") as (player, server):
        play(player, code_of(backend))
        everything = memories(server)
        with pytest.raises(InstrumentError, match="memory is full"):
            player.upload(code_of(backend, 2.2004e-3))
        with pytest.raises(InstrumentError, match="no complete program"):
            player.start()
        player.upload(code_of(backend))
        assert memories(server) == everything


def test_an_upload_is_repeated_once_and_a_start_never(recwarn):
    backend = hdawg()
    assert measure(backend, twin=twin_of(backend, "drop@upload")) == WANTED
    assert any("repeating the upload" in str(each.message) for each in recwarn)
    for faults in (["drop@upload:1", "drop@upload:2"], ["drop@play"]):
        twin = twin_of(backend, *faults)
        with pytest.raises(InstrumentError, match="closed the connection"):
            measure(backend, twin=twin)
        assert twin.timeline is None
        assert not twin.outputs_on


def test_switching_off_outlasts_a_command_that_lands_late():
    backend = hdawg(timeout=0.3, trigger="external")
    with rig(backend, "slow@play") as (player, server):
        player.upload(code_of(backend))
        server.device.write("awgs/0/single", 0)
        with pytest.raises(InstrumentError, match="did not answer"):
            player.start()
        player.switch_off()
        assert player.instruments[0].link.settled()
    off = nodes.everything_off(backend.profile)
    assert {path: server.device.values[path] for path in off} == off


def test_outputs_that_cannot_be_confirmed_off_are_reported():
    backend = hdawg(timeout=0.1)
    with rig(backend) as (player, server):
        play(player, code_of(backend))
        server.device.write = lambda path, value: None
        with pytest.raises(InstrumentError, match=r"may still be on.*sigouts/0/on is 1"):
            player.switch_off()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "HDAWG4"}, "says that it is 'HDAWG8'"),
        ({"limits": {"memory": 10**8}}, "no ME option"),
        ({"limits": {"granularity": 8, "shortest": 16}}, "is 8, and the device has 16.*has 32"),
    ],
)
def test_another_device_is_refused_untouched(changes, message):
    real = hdawg()
    server = DataServer(real.profile, twin_of(real))
    with pytest.raises(InstrumentError, match=message), rig(hdawg(**changes), server=server):
        pass
    assert server.written == []
    assert not Instrument.exist("hdawg")


def test_the_table_takes_the_version_of_the_devices_schema():
    backend = hdawg()
    server = DataServer(backend.profile, twin_of(backend))
    path, tables = "awgs/0/commandtable/schema", []
    server.device.values[path] = server.device.values[path].replace(b'"0.2"', b'"1.2.0"')
    load = server.device.cores[0].load_table
    server.device.cores[0].load_table = lambda text: (tables.append(text), load(text))
    with rig(backend, server=server) as (player, _):
        player.upload(code_of(backend))
    assert '"version": "1.2.0"' in tables[0]


def test_a_clock_that_does_not_lock_times_out():
    backend = hdawg(timeout=0.1)
    server = DataServer(backend.profile, twin_of(backend))
    server.device.values[nodes.SAMPLE_CLOCK_STATUS] = 2
    with pytest.raises(InstrumentError, match="did not lock"), rig(backend, server=server):
        pass


def test_hardware_is_opened_from_the_station_entry(monkeypatch):
    entry = {
        "address": SERIAL.upper(),
        "init": {"host": "lab.invalid"},
        "parameters": {"sigouts[1].offset": {"initial_value": 0.002}},
    }
    backend = hdawg(instrument=entry)
    server, calls = DataServer(backend.profile, twin_of(backend)), []
    monkeypatch.setattr(zhinst.core, "ziDAQServer", lambda *a: calls.append(a) or server.connect())
    with backend.open_player(None) as player:
        play(player, code_of(backend))
        snapshot = player.instruments[0].snapshot(update=False)
    assert calls == [("lab.invalid", 8004, 6)]
    assert server.device.values["sigouts/1/offset"] == 0.002
    assert "160000000.0" in repr(snapshot)
    assert server.twin.timeline


def test_hardware_needs_a_serial_and_a_host():
    with pytest.raises(InputError, match=r"(?s)number of shots.*not a serial.*host"):
        hdawg(instrument={"address": "TCPIP::x"}).addresses(None)
    ready = hdawg(
        instrument={"address": "DEV0", "init": {"host": "lab.invalid"}},
        readout={"instrument": {"type": "lab.Counter"}},
    )
    assert ready.addresses(10) == ("dev0",)


def test_the_stand_in_offers_no_call_that_the_vendors_connection_lacks():
    offered = {name for name in vars(Connection) if not name.startswith("_")}
    assert offered <= set(dir(zhinst.core.ziDAQServer))


def test_a_timeout_grows_with_the_transfer():
    class Slow:
        def set(self, items):
            threading.Event().wait(0.2)

    link = Link(Slow, 0.05)
    link.set([("wave", np.zeros(10**7, np.uint16))])
    link = Link(Slow, 0.05)
    with pytest.raises(LinkError, match=r"within 0\.05 s"):
        link.set([("wave", np.zeros(1, np.uint16))])


def test_compiling_needs_no_qcodes_and_a_missing_extra_names_its_command():
    script = """
import sys
sys.modules["zhinst"] = sys.modules["qcodes"] = None
from labdriver.backends.hdawg.backend import HdawgBackend
from labdriver.backends.hdawg.vendor import zhinst
zhinst("core")
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'pip install "labdriver[zhinst]"' in run.stderr
