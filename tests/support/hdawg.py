"""An emulated HDAWG that tests can look into, and an independent view of what it played."""

from contextlib import contextmanager

import numpy as np

from labdriver.backends.hdawg.driver import open_player
from labdriver.backends.hdawg.emulator.server import SERIAL, DataServer
from labdriver.spins.timeline import Drive
from tests.support import sequencers

NAME = "hdawg-ions"
ODD_OFFSETS = (-3_061_237.1, 11.3, 3_059_871.7)
CHANNEL = {"species": "171Yb+", "rabi_per_volt": "1 MHz/V", "max_offset": "10 MHz", "max_tones": 8}


def hdawg(offsets=None, **changes):
    return sequencers.backend(NAME, sequencers.ions(offsets) if offsets else None, **changes)


def code_of(backend, *shot):
    return sequencers.selection(backend, *shot)[0].code


@contextmanager
def rig(backend, *faults, server=None):
    """A player and its server. `server.written` lists the nodes that it has been sent."""
    server = server or DataServer(backend.profile, sequencers.twin_of(backend, *faults))
    server.written = []
    write = server.device.write
    server.device.write = lambda path, value: (server.written.append(path), write(path, value))
    with open_player(backend.profile, address=SERIAL, connect=server.connect) as player:
        yield player, server


def play(player, code):
    player.upload(code)
    player.start()
    player.stop()


def heard(twin, rate, qubits):
    """Every sample of the field that `qubits` felt, waits included."""
    pieces = []
    for item in twin.timeline:
        pieces.append(np.zeros(round(item.duration * rate), complex))
        for field in item.fields if isinstance(item, Drive) else ():
            if field.qubits == tuple(qubits):
                pieces[-1] += field.samples
    return np.concatenate(pieces)
