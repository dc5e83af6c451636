import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labdriver.backends.scpi.emulator.device import Client
from labdriver.backends.scpi.emulator.parser import Command
from labdriver.errors import InputError
from tests.support.sequencers import KEYSIGHT, TEKTRONIX, Terminal, backend, twin_of


@pytest.fixture
def address():
    served = backend(TEKTRONIX)
    with served.serve(twin_of(served), 0, Path()) as address:
        yield address


def test_it_listens_on_loopback_only(address):
    port = int(address.split("::")[2])
    listening = [c for c in psutil.Process().net_connections() if c.status == "LISTEN"]
    assert [c.laddr.ip for c in listening if c.laddr.port == port] == ["127.0.0.1"]


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("NO:SUCH", -113),
        ("OUTP9 1", -114),
        ("SOUR1:MARK5:VOLT:HIGH 1", -114),
        ("SOUR1:VOLT", -109),
        ("SOUR1:VOLT 1,1", -108),
        ("*IDN? 1", -108),
        ("SLIS:NAME?", -109),
        ("SOUR1:VOLT nan", -104),
        ("SOUR1:VOLT 1.6", -222),
        ("INST:MODE SCOPE", -224),
        ('SIM:EXP? "A.z"', -230),
        ('SIM:EXP? "D.z"', -224),
        ('SIM:EXP? "µ"', -224),
    ],
)
def test_mistakes_go_into_the_error_queue(address, command, code):
    with closing(Terminal(address)) as terminal:
        assert terminal.error_of(command) == code
        assert terminal.ask("SYST:ERR?") == '0,"No error"'


def test_the_error_queue_is_bounded(address):
    with closing(Terminal(address)) as terminal:
        terminal.write(";".join(["NO"] * 100))
        codes = terminal.ask(";".join([":SYST:ERR:CODE?"] * 33)).split(";")
        assert codes == ["-113"] * 31 + ["-350", "0"]


def test_clients_share_one_instrument_and_each_gets_its_own_replies(address):
    def work(output):
        with closing(Terminal(address)) as terminal:
            return {float(terminal.ask(f"SOUR{output}:VOLT 0.{output};VOLT?")) for _ in range(30)}

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, [3, 4, 5, 6])) == [{0.3}, {0.4}, {0.5}, {0.6}]
    with closing(Terminal(address)) as terminal:
        assert float(terminal.ask("SOUR4:VOLT?")) == 0.4


def test_half_a_file_is_not_stored(address):
    with closing(Terminal(address)) as terminal:
        terminal.link.sendall(b'MMEM:DATA "half",#210abcde')
        terminal.link.shutdown(socket.SHUT_WR)
        assert terminal.link.recv(1) == b""
    with closing(Terminal(address)) as terminal:
        assert terminal.error_of('MMEM:DEL "half"') == -256


def test_it_ends_with_a_client_still_connected_and_leaves_no_thread():
    served, before = backend(TEKTRONIX), set(threading.enumerate())
    with served.serve(twin_of(served), 0, Path()) as address:
        terminal = Terminal(address)
        assert terminal.ask("SIM:QUB?") == "A,B,C"
    with closing(terminal):
        assert terminal.link.recv(1) == b""
    assert set(threading.enumerate()) <= before


def test_a_port_in_use_is_bad_input(address):
    served, port = backend(TEKTRONIX), int(address.split("::")[2])
    refused = pytest.raises(InputError, match=f"port {port} cannot be opened")
    with refused, served.serve(twin_of(served), port, Path()):
        pass


HEADERS = [
    *("MMEM:DATA", "MMEM:CDIR", "MMEM:OPEN", "MMEM:OPEN:SASS:SEQ", "MMEM:DEL", "SLIS:NAME?"),
    *("CASS:SEQ", "CASS:WAV", "WLIS:WAV:DEL", "AWGC:RUN", "TRIG", "*TRG", "*RST", "SIM:EXP?"),
    *("DATA:ARB", "DATA:ARB:DAC", "DATA:SEQ", "FUNC:ARB", "FUNC:ARB:SYNC", "OUTP", "OUTP:LOAD"),
]
ARGUMENTS = ["a", "ALL", "1", "-1", "1e99", "A.z", "", b"", bytes(128), b"a,a,1,once,maintain,4"]
COMMANDS = st.builds(
    Command,
    st.sampled_from(HEADERS),
    st.lists(st.sampled_from(ARGUMENTS) | st.text() | st.binary(), max_size=3).map(tuple),
)


@pytest.mark.parametrize("name", [TEKTRONIX, KEYSIGHT])
def test_any_commands_give_replies_or_queued_errors(name):
    served = backend(name)

    @given(st.lists(COMMANDS, max_size=12))
    def check(commands):
        device, client = served.emulator(twin_of(served)), Client()
        for command in commands:
            before = int(device.execute(Command("SYST:ERR:COUN?"), client))
            reply = device.execute(command, client)
            failed = int(device.execute(Command("SYST:ERR:COUN?"), client)) > before
            assert (reply is not None) == (command.header.endswith("?") and not failed)

    check()
