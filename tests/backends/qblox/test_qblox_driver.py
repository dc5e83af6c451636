"""The driver, on the emulator and, through the vendor's own socket code, on a loopback server."""

import json
import socketserver
import subprocess
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qblox_instruments import ClusterType
from qblox_instruments.ieee488_2 import ClusterDummyTransport

from labdriver.backends.twin import Twin
from labdriver.errors import InputError, InstrumentError, LabdriverWarning
from labdriver.spins.terms import Term
from tests.support.qblox import (
    READOUT,
    backend,
    code_of,
    decoupling,
    edited,
    ions,
    played,
    samples_of,
)


@pytest.fixture(scope="module")
def emulated():
    qblox = backend(trigger="external", timeout="0.05 s")
    twin = Twin(qblox.system)
    with qblox.open_player(twin) as player:
        yield qblox, twin, player


def play(player, code):
    player.upload(code)
    player.start()
    player.stop()


@pytest.mark.parametrize("name", ["qblox-ions", "qblox-rf-ions"])
def test_seven_ions_hear_what_the_program_says(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    outputs = [{"slot": 2, "output": 3 if name == "qblox-ions" else 2}, {"slot": 4}]
    channel = {"outputs": outputs, "mixer": {"gain": 0.9, "phase": 5}}
    qblox = backend(ions([k * 3e6 - 9e6 for k in range(7)]), name, channel=channel)
    program, twin = qblox.compile(decoupling(qblox), READOUT, None), Twin(qblox.system)
    with qblox.connect(twin, tmp_path / "raw") as session:
        (value,) = session.measure(program, READOUT).values.values()
        assert twin.outputs_on
        session.switch_off()
        assert not twin.outputs_on
    assert value == pytest.approx(1, abs=0.01)
    wanted = samples_of(played(qblox, program.code))
    np.testing.assert_allclose(samples_of(twin.timeline), wanted, rtol=0, atol=0.1)
    assert not list(tmp_path.iterdir())
    assert Path.cwd() == tmp_path
    assert not capsys.readouterr().out


def test_a_refused_program_shows_the_assemblers_message_and_is_not_played(emulated, capsys):
    qblox, _, player = emulated
    code = edited(code_of(qblox, decoupling(qblox)), 2, "reset_ph", "reset_phase")
    with pytest.raises(InstrumentError, match=r"(?s)sequencer2 refused.*failed.*reset_phase"):
        player.upload(code)
    assert not capsys.readouterr().out
    with pytest.raises(InstrumentError, match="no complete program"):
        player.start()


def test_nan_is_not_sent(emulated):
    qblox, _, player = emulated
    code = code_of(qblox, decoupling(qblox))
    part = replace(code.parts[1], waveform=np.array([0.0, np.nan]))
    with pytest.raises(InstrumentError, match="not all within ±1"):
        player.upload(replace(code, parts=(part,)))


def test_a_trigger_that_never_comes_ends_in_a_timeout_and_the_next_shot_plays(emulated):
    qblox, twin, player = emulated
    code = code_of(qblox, decoupling(qblox))
    twin.reset(twin.imperfections)
    with pytest.raises(InstrumentError, match=r"sequencer0 is RUNNING.*check the trigger"):
        play(player, edited(code, 1, "wait_trigger 15", "wait_trigger 3"))
    assert twin.timeline is None
    play(player, code)
    assert twin.state().expect(Term.parse("A.z")) == pytest.approx(1, abs=1e-3)


def test_the_dummy_keeps_no_history(emulated):
    qblox, _, player = emulated
    (cluster,), sizes = player.instruments, []
    for _ in range(2):
        play(player, code_of(qblox, decoupling(qblox)))
        sizes.append(len(cluster._transport.get_cmd_hist()))
    assert sizes[0] == sizes[1]


def test_an_assembler_that_cannot_start_is_a_warning(monkeypatch):
    popen = subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda _, **kw: popen("echo no libc&& exit 1", **kw))
    qblox = backend(channel={"outputs": [{"slot": 2}]})
    twin, code = Twin(qblox.system), code_of(qblox, decoupling(qblox))
    with pytest.warns(LabdriverWarning, match="cannot start here.*no libc"):
        player = (opened := qblox.open_player(twin)).__enter__()
    try:
        play(player, code)
        assert twin.timeline
        with pytest.raises(InstrumentError, match="'reset_phase' is not an instruction"):
            player.upload(edited(code, 1, "reset_ph", "reset_phase"))
    finally:
        opened.__exit__(None, None, None)


class Served(socketserver.StreamRequestHandler):
    """Puts the vendor's dummy behind a socket. `server.tricks` replace commands, once each."""

    disable_nagle_algorithm = True

    def handle(self):
        server, dummy = self.server, self.server.dummy
        server.threads.append(threading.current_thread())
        with suppress(OSError):
            while line := self.rfile.readline():
                head, block, rest = line.partition(b" #")
                if block:
                    digits = int(rest[:1])
                    size = 1 + digits + int(rest[1 : 1 + digits])
                    line += self.rfile.read(size + 1 - len(rest))
                command = head.decode().strip()
                server.commands.append(command)
                word = next((word for word in server.tricks if word in command), None)
                trick = server.tricks.pop(word, None)
                if trick == "drop":
                    return
                if trick == "hang":
                    self.rfile.read()
                    return
                if trick is None:
                    self.answer(dummy, command, line[:-1] if block else None)
                elif trick:
                    self.wfile.write(trick.encode() + b"\n")

    def answer(self, dummy, command, block):
        for transport in (dummy, *filter(None, dummy._modules.values())):
            transport._bin_out = None
        if block:
            dummy.write_binary(block)
        else:
            dummy.write(command)
        if "?" in command:
            self.wfile.write(dummy._bin_out or dummy.readline().encode() + b"\n")


@contextmanager
def serving(modules):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Served) as server:
        server.daemon_threads, server.threads = True, []
        server.dummy, server.commands, server.tricks = ClusterDummyTransport(modules), [], {}
        listener = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
        listener.start()
        try:
            yield server
        finally:
            server.shutdown()
        for thread in (listener, *server.threads):
            thread.join(10)
            assert not thread.is_alive(), "the driver left its connection open"


def on_hardware(server, init=(), **changes):
    instrument = {"address": "127.0.0.1", "init": {"port": server.server_address[1], **dict(init)}}
    return backend(instrument=instrument, channel={"outputs": [{"slot": 2}]}, **changes)


@pytest.fixture(scope="module")
def rack(tmp_path_factory):
    with serving({2: ClusterType.CLUSTER_QCM}) as server:
        qblox = on_hardware(server, timeout="1 s")
        with qblox.open_player(None) as player:
            yield server, qblox, player


@pytest.fixture
def hardware(rack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    server, qblox, player = rack
    server.tricks.clear()
    server.commands.clear()
    return server, player, code_of(qblox, decoupling(qblox))


def count(server, word):
    return sum(word in command for command in server.commands)


def is_off(server):
    module = server.dummy._modules["2"]
    configs = [json.loads(config)["awg"][0] for config in module._sequencer_cfg.values()]
    gate_is_low = all(config["marker_ovr"] == {"en": True, "val": 0} for config in configs)
    return gate_is_low and not any(any(paths) for paths in module._channelmap.values())


def test_a_sweep_sends_waveforms_and_settings_once(rack, hardware):
    server, player, code = hardware
    play(player, code)
    assert not is_off(server)
    server.commands.clear()
    play(player, code_of(rack[1], decoupling(rack[1], 2e-3)))
    assert (count(server, "PROGram"), count(server, "START")) == (4, 4)
    assert count(server, "WAVeform") == count(server, "CONFiguration") == 0
    player.switch_off()
    assert is_off(server)


def test_an_upload_that_hangs_is_sent_again_in_full(hardware):
    server, player, code = hardware
    server.tricks["SEQuencer2:PROGram"] = "hang"
    play(player, code)
    assert count(server, "SEQuencer2:PROGram") == 2
    assert count(server, "SEQuencer3:AWG:WLISt:WAVeform:DATA") == 1


def test_a_start_is_never_repeated_and_outputs_go_off_over_a_new_connection(hardware):
    server, player, code = hardware
    player.upload(code)
    server.tricks["SEQuencer1:START"] = "drop"
    with pytest.raises(InstrumentError, match="starting the sequencers failed"):
        player.start()
    assert not is_off(server)
    player.switch_off()
    assert is_off(server)
    assert count(server, "SEQuencer1:START") == 1


@pytest.mark.parametrize(
    ("status", "flag"),
    [
        ("ERROR;STOPPED;;;SEQUENCE PROCESSOR RT EXEC COMMAND UNDERFLOW,;", "UNDERFLOW"),
        ("WARNING;STOPPED;;OUTPUT OVERFLOW,;;", "OUTPUT_OVERFLOW"),
        ("OKAY;STOPPED;FORCED STOP,;;;", "FORCED_STOP"),
    ],
)
def test_a_sequencer_that_stopped_with_a_flag_gives_no_point(hardware, status, flag):
    server, player, code = hardware
    player.upload(code)
    player.start()
    server.tricks["SEQuencer3:STATE?"] = status
    with pytest.raises(InstrumentError, match=f"module2.sequencer3 reports .*{flag}"):
        player.stop()


def test_switching_off_is_read_back(hardware, monkeypatch):
    server, player, code = hardware
    play(player, code)
    module = server.dummy._modules["2"]
    monkeypatch.setitem(module._cmds, "SEQuencer#:CHANnelmap", lambda *ignored: None)
    with pytest.raises(InstrumentError, match=r"may still be on: .*sequencer1\.connect_out0 is I"):
        player.switch_off()


@pytest.mark.parametrize(
    ("modules", "changes", "message"),
    [
        ({}, {}, "slot 2 holds nothing"),
        ({2: ClusterType.CLUSTER_QCM_RF}, {}, "holds a QCM-RF, and the profile expects a QCM"),
        ({2: ClusterType.CLUSTER_QCM}, {"limits": {"sequencers": 8}}, "has 6 sequencers"),
    ],
)
def test_a_cluster_that_differs_from_the_profile_is_left_alone(modules, changes, message):
    with serving(modules) as server:
        with pytest.raises(InstrumentError, match=message):
            on_hardware(server, **changes).open_player(None).__enter__()
        assert all("?" in command for command in server.commands)


def test_another_make_is_refused():
    with serving({}) as server:
        server.tricks["*IDN?"] = "Tektronix,AWG5208,1,1"
        with pytest.raises(InstrumentError) as kept:
            on_hardware(server).open_player(None).__enter__()
    # The error, which holds the half-built driver, has outlived the connection.
    assert "manufacturer: Tektronix" in str(kept.value)


def test_error_checks_cannot_be_turned_off():
    with serving({}) as server:
        with pytest.raises(InputError, match=r"init\.debug: 2 would let errors pass"):
            on_hardware(server, {"debug": 2}).open_player(None).__enter__()
        assert not server.commands
