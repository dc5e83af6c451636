"""The simulated spectrometer: TopSpin's experiments and parameters, and the faults it can have."""

from __future__ import annotations

import errno
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

import numpy as np

from labdriver.backends.bruker.emulator.language import Refusal, parse
from labdriver.backends.bruker.emulator.receiver import filtered, write_dataset
from labdriver.backends.bruker.emulator.sequencer import Sequencer, Wiring
from labdriver.backends.faults import Kind, Stage
from labdriver.backends.nmr.emulator import Probe

_SETTABLE = re.compile(
    r"PULPROG|O[1-3]|TD0?|SWH|DE|[ND]S|(P|D|PLW|SPW|SPNAM|SPOFFS|SPOAL) [1-5]?[0-9]|"
    r"(P|D|PLW|SPW|SPNAM|SPOFFS|SPOAL) 6[0-3]|L ([12]?[0-9]|3[01])"
)
_FILE_NAME = re.compile(r"\w[\w.-]*", re.ASCII)
_MOST_POINTS = 2**25
_LEAP = 1e10
_SILENCE = 0.15


class Console:
    """Acquires in no time. Its `clock` stands still while the spins are computed, and leaps ahead
    where a fault would keep a driver waiting for a timeout or a whole experiment.
    """

    def __init__(self, probe: Probe, wiring: Wiring, folder: Path) -> None:
        self.probe, self.wiring = probe, wiring
        self.home, self.data = folder / "topspin", folder / "data"
        self._lists = self.home / "exp" / "stan" / "nmr" / "lists"
        for path in (self._lists / "pp" / "user", self._lists / "wave" / "user", self.data):
            path.mkdir(parents=True, exist_ok=True)
        self._experiment: Path | None = None
        self._parameters: dict[str, str] = {}
        self._garbles = False
        self._closed = threading.Event()
        self._delayed: list[threading.Thread] = []
        self._time: tuple[float, float | None] = (0.0, None)

    def clock(self) -> float:
        ahead, stopped_at = self._time
        return ahead + (stopped_at or time.monotonic())

    def close(self) -> None:
        """Let the replies that are being held back go."""
        self._closed.set()
        for thread in self._delayed:
            thread.join(_SILENCE)

    def _delay(self) -> NoReturn:
        self._delayed.append(threading.current_thread())
        self._leap()
        self._closed.wait(_SILENCE)
        raise TimeoutError(errno.ETIMEDOUT, "the reply came too late")

    def version(self) -> str:
        return "\ufffd?" if self._visit("connect") == "garble" else self.wiring.version

    def create(self, experiment: Path, parameter_set: str) -> None:
        self._garbles = self._visit("upload") == "garble"
        if parameter_set not in self.wiring.parameter_sets:
            raise Refusal(f"there is no parameter set {parameter_set!r}")
        (experiment / "pdata" / "1").mkdir(parents=True)
        self._experiment, self._parameters = experiment, {"DS": "0", "TD0": "1"}
        nuclei = self.wiring.parameter_sets[parameter_set]
        self._parameters |= {f"NUC{f}": "off" for f in (1, 2, 3)}
        for f, nucleus in enumerate(nuclei, 1):
            base = repr(self.probe.coils[nucleus].base / 1e6)
            self._parameters |= {f"NUC{f}": nucleus, f"BF{f}": base, f"O{f}": "0"}

    def put(self, name: str, value: str) -> None:
        if not _SETTABLE.fullmatch(name):
            raise Refusal(f"there is no parameter {name!r} to set")
        self._parameters[name] = "7" * (self._garbles and name == "D 1") + value

    def get(self, name: str) -> str:
        if name not in self._parameters:
            raise Refusal(f"there is no parameter {name!r}")
        return self._parameters[name]

    def command(self, text: str) -> None:
        if text == "zg":
            self._acquire()
        elif text == "stop":
            self._visit("stop")
            self.probe.twin.outputs_on = False
        else:
            raise Refusal(f"there is no command {text!r}")

    def _visit(self, stage: Stage) -> Kind | None:
        fault = self.probe.twin.faults.visit(stage)
        if fault == "slow":
            self._delay()
        if fault == "drop":
            raise ConnectionResetError(errno.ECONNRESET, "the connection was lost")
        if fault == "memory":
            raise OSError(errno.ENOSPC, "no space is left for the dataset")
        if fault == "error":
            raise Refusal("the command failed")
        return fault

    def _leap(self) -> None:
        self._time = self._time[0] + _LEAP, None

    @contextmanager
    def _timeless(self) -> Iterator[None]:
        ahead, began = self._time[0], time.monotonic()
        self._time = ahead, began
        try:
            yield
        finally:
            self._time = ahead - (time.monotonic() - began), None

    def _acquire(self) -> None:
        twin, experiment = self.probe.twin, self._experiment
        fault = twin.faults.visit("play")
        if fault == "error" or twin.outputs_on:
            raise Refusal("an acquisition is already running")
        if experiment is None or (experiment / "fid").exists():
            raise Refusal("no experiment without data is open")
        twin.outputs_on = True
        if fault == "drop":
            raise ConnectionResetError(errno.ECONNRESET, "the connection was lost")
        if fault == "slow":
            self._delay()
        if fault:
            self._leap()
            return
        try:
            with self._timeless():
                fault = self._run(experiment)
        finally:
            twin.outputs_on = False
        if fault:
            self._leap()

    def _file(self, kind: str, name: str) -> str:
        path = self._lists / kind / "user" / name
        if not (_FILE_NAME.fullmatch(name) and path.is_file()):
            raise Refusal(f"there is no file {name!r} in lists/{kind}/user")
        return path.read_text(encoding="latin-1")

    def _run(self, experiment: Path) -> Kind | None:
        text = self._file("pp", self.get("PULPROG"))
        sequencer = Sequencer(
            parse(text), self._parameters, lambda name: self._file("wave", name), self.wiring
        )
        scans, points = sequencer.count("NS"), sequencer.count("TD") // 2
        if not (0 < points <= _MOST_POINTS and sequencer.number("SWH") > 0):
            raise Refusal("TD or SWH is out of range")
        if sequencer.number("TD0") != 1:
            raise Refusal("TD0 is outside the subset, unless it is 1")
        dwell = 1 / sequencer.number("SWH")
        nuclei = {f: self.get(f"NUC{f}") for f in (1, 2, 3)}
        transmitters = {n: sequencer.number(f"O{f}") for f, n in nuclei.items() if n != "off"}

        distinct = range(min(scans, sequencer.cycle))
        played = map(sequencer.scan, distinct)
        total = np.zeros(points, np.complex128)
        for scan, signal in enumerate(
            self.probe.signals(played, transmitters, nuclei[1], dwell, points)
        ):
            total += len(range(scan, scans, sequencer.cycle)) * sequencer.receiver(scan) * signal
        samples = filtered(total) + self.probe.noise(points, dwell, scans)

        fault = self.probe.twin.faults.visit("read")
        if fault != "slow":
            write_dataset(experiment, self._parameters, text, samples)
        if fault in ("drop", "garble"):
            damaged = experiment / ("fid" if fault == "drop" else "acqus")
            damaged.write_bytes(damaged.read_bytes()[: damaged.stat().st_size // 2])
        return fault
