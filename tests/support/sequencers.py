"""Shots, back ends and loopback clients for the tests of the SCPI instruments."""

import io
import socket
import zipfile
from contextlib import contextmanager
from pathlib import Path

import yaml

from labdriver.backends.faults import Fault, FaultPlan
from labdriver.backends.registry import backend_class
from labdriver.backends.twin import Twin
from labdriver.config.load import load_profile
from labdriver.pulses.sequence import PREPARATIONS, Evolution, Sequence
from labdriver.schemes.design import make_scheme
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term

TEKTRONIX, KEYSIGHT = "awg5208-ions", "keysight-33622a-ions"
COUPLING = -68.2
OBSERVABLES = (Term.parse("A.x"), Term.parse("B.y"), Term.parse("C.z"))


def ions(offsets=(-3.06e6, 0.0, 3.06e6)):
    terms = {"A.z*B.z": COUPLING, "B.z*C.z": COUPLING, "A.z*C.z": -48.4, "A.z": 15.0}
    return SpinSystem(
        tuple(Qubit(name, "171Yb+", offset) for name, offset in zip("ABC", offsets, strict=True)),
        {Term.parse(term): value for term, value in terms.items()},
    )


def profile(name, **changes):
    """A shipped profile. A change that is a mapping is merged into the section of its name."""
    path = Path(__file__).parents[2] / "instruments" / f"{name}.yaml"
    document = yaml.safe_load(path.read_text(encoding="utf-8"))
    for key, value in changes.items():
        document[key] = document[key] | value if isinstance(value, dict) else value
    return load_profile(document)


def backend(name, system=None, **changes):
    loaded = profile(name, **changes)
    return backend_class(loaded.backend)(loaded, system or ions())


def selection(backend, duration=2e-3, cycles=1):
    """The program and readout of a shot that keeps A.z*B.z, from A at +x and B at +y."""
    scheme = make_scheme("select", backend.system.names, terms=["A.z*B.z"])
    prepare = {"A": PREPARATIONS["+x"], "B": PREPARATIONS["+y"]}
    (readout,) = backend.readouts(OBSERVABLES)
    table = backend.schedule(Sequence(prepare, (Evolution(scheme, duration, cycles),)), readout)
    return backend.compile(table, readout, None), readout


def twin_of(backend, *faults):
    return Twin(backend.system, faults=FaultPlan(map(Fault.parse, faults)))


def measure(backend, *shot, twin=None):
    """The values of `OBSERVABLES` after a `selection` on the emulator."""
    with backend.connect(twin or twin_of(backend), Path()) as session:
        try:
            return list(session.measure(*selection(backend, *shot)).values.values())
        finally:
            session.switch_off()


@contextmanager
def as_hardware(served, name, twin, **changes):
    """A back end whose profile has the address of `served`'s emulator, as if that were real."""
    with served.serve(twin, 0, Path()) as address:
        entry = {"address": address, "init": {"visalib": "@py"}, **changes.pop("instrument", {})}
        yield backend(name, served.system, instrument=entry, **changes)


def rezipped(archive, change):
    """A zip file in which each member is `change(name, content)`."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            target.writestr(name, change(name, source.read(name)))
    return result.getvalue()


class Terminal:
    """A plain socket to an emulator."""

    def __init__(self, address):
        _, host, port, _ = address.split("::")
        self.link = socket.create_connection((host, int(port)), timeout=20)
        self.link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._lines = self.link.makefile("r", encoding="ascii")

    def write(self, command, block=None):
        tail = b"" if block is None else b"#9%09d" % len(block) + block
        self.link.sendall(command.encode("latin-1") + tail + b"\n")

    def ask(self, query):
        self.write(query)
        return self._lines.readline().strip()

    def error_of(self, command, block=None):
        self.write(command, block)
        return int(self.ask("SYST:ERR?").partition(",")[0])

    def close(self):
        self._lines.close()
        self.link.close()
