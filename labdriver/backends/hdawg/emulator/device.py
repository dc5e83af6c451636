"""The emulated HDAWG: its nodes, and the way from its cores to its connectors."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.wiring import Output, timeline_of
from labdriver.backends.hdawg.emulator.core import Core
from labdriver.backends.hdawg.emulator.seqc import DeviceError
from labdriver.backends.hdawg.profile import RANGES, HdawgProfile
from labdriver.backends.twin import Twin

ERRORS = "raw/error/json/errors"
ENABLE = re.compile(r"awgs/(\d)/enable")
MEMORY = re.compile(r"awgs/(\d)/(elf/data|commandtable/data|waveform/waves/\d+)")

_CLOCK = "system/clocks/sampleclock/freq"
_FIRST_MARKER_SOURCE = 4
_ALWAYS_HIGH = 17
_WAITING = 0b0100
_TABLE_REFUSED = 0b1000


@dataclass(frozen=True)
class Node:
    """`value` is an int, a float, a str, or bytes for a vector."""

    value: Any
    writable: bool = True


def _nodes(profile: HdawgProfile) -> Iterator[tuple[str, Node]]:
    schema = files("zhinst.toolkit") / "resources" / "ct_schema_hdawg.json"
    yield from {
        "features/devtype": Node(profile.model, False),
        "features/options": Node("\n".join(profile.options), False),
        "system/fwrevision": Node(0, False),
        "system/awg/channelgrouping": Node(0),
        "system/synchronization/source": Node(0),
        "system/clocks/referenceclock/source": Node(0),
        "system/clocks/sampleclock/status": Node(0, False),
        _CLOCK: Node(2.4e9),
        "raw/system/awg/runtimechecks/enable": Node(0),
        "raw/error/clear": Node(0),
    }.items()
    of_a_core = {
        **dict.fromkeys(("enable", "single", "time", "synchronization/enable"), Node(0)),
        **dict.fromkeys(("auxtriggers/0/channel", "auxtriggers/0/slope"), Node(0)),
        **dict.fromkeys(("ready", "sequencer/status", "commandtable/status"), Node(0, False)),
        **dict.fromkeys(("elf/data", "commandtable/data"), Node(b"")),
        "commandtable/schema": Node(schema.read_bytes(), False),
        **{f"outputs/{side}/modulation/mode": Node(0) for side in (0, 1)},
        **{f"outputs/{a}/gains/{b}": Node(float(a == b)) for a in (0, 1) for b in (0, 1)},
    }
    for core in range(profile.cores):
        yield from ((f"awgs/{core}/{path}", node) for path, node in of_a_core.items())
    for output in range(2 * profile.cores):
        yield from {
            f"sigouts/{output}/on": Node(0),
            f"sigouts/{output}/busy": Node(0, False),
            f"sigouts/{output}/direct": Node(0),
            f"sigouts/{output}/range": Node(1.0),
            f"sigouts/{output}/offset": Node(0.0),
            f"triggers/out/{output}/source": Node(0),
            f"triggers/in/{output}/level": Node(0.0),
            f"triggers/in/{output}/imp50": Node(0),
        }.items()


class Device:
    """Of the profile it takes the model and the cabling. All else comes through `write`.

    Attributes:
        nodes: The nodes as they are at power-on, by their paths below the device.
        values: What they hold now.
        errors: The messages that have not been cleared.
    """

    def __init__(self, profile: HdawgProfile, twin: Twin) -> None:
        self._profile = profile
        self._twin = twin
        self.nodes = dict(_nodes(profile))
        self.values = {path: node.value for path, node in self.nodes.items()}
        self.errors: list[str] = []
        memory = 2**29 if "ME" in profile.options else 2**26
        self.cores = [Core(memory) for _ in range(profile.cores)]

    def read(self, path: str) -> Any:
        if path == ERRORS:
            messages = [{"code": "EMULATOR", "severity": 2, "message": e} for e in self.errors]
            return json.dumps({"messages": messages}).encode()
        return self.values[path]

    def write(self, path: str, value: Any) -> None:
        """Raises KeyError for a node that cannot be written."""
        if memory := MEMORY.fullmatch(path):
            self._load(int(memory[1]), memory[2], value)
            return
        if not self.nodes[path].writable:
            raise KeyError(path)
        if path == _CLOCK:
            value = min(max(value, 100e6), 2.4e9)
        elif path.endswith("/range"):
            value = next((volts for volts in RANGES if volts >= value), RANGES[-1])
        elif path == "raw/error/clear":
            self.errors.clear()
        elif enable := ENABLE.fullmatch(path):
            self.values[f"awgs/{enable[1]}/sequencer/status"] = _WAITING if value else 0
        self.values[path] = type(self.nodes[path].value)(value)
        outputs = range(2 * self._profile.cores)
        self._twin.outputs_on = any(self.values[f"sigouts/{output}/on"] for output in outputs)

    def play(self) -> None:
        """Play the enabled cores, up to the readout trigger of the first channel."""
        cores = [channel.core for channel in self._profile.channels]
        try:
            self._check_settings(cores)
            readout = self._readout(cores[0])
            if readout is None:
                return
            outputs = [o for n, core in enumerate(cores) for o in self._outputs(n, core, readout)]
        except DeviceError as error:
            self.errors.append(str(error))
        else:
            rate = self.values[_CLOCK]
            self._twin.play(timeline_of(outputs, readout, rate, self._profile, self._twin.system))
        for core in cores:
            self.write(f"awgs/{core}/enable", int(not self.values[f"awgs/{core}/single"]))

    def _load(self, number: int, memory: str, value: Any) -> None:
        core, awg = self.cores[number], f"awgs/{number}"
        try:
            if self.values[f"{awg}/enable"]:
                raise DeviceError(f"AWG core {number} is running")
            if memory == "elf/data":
                core.load_elf(bytes(value))
            elif memory == "commandtable/data":
                core.load_table(value)
            else:
                core.load_wave(int(memory.rpartition("/")[2]), np.asarray(value))
        except DeviceError as error:
            self.errors.append(str(error))
        self.values[f"{awg}/ready"] = int(core.sequence is not None)
        if memory == "commandtable/data":
            self.values[f"{awg}/commandtable/status"] = _TABLE_REFUSED if core.table is None else 1

    def _check_settings(self, cores: list[int]) -> None:
        plain = ["system/awg/channelgrouping", "system/synchronization/source"]
        for core in cores:
            plain.append(f"awgs/{core}/time")
            for side in (0, 1):
                plain.append(f"awgs/{core}/outputs/{side}/modulation/mode")
                plain.append(f"sigouts/{2 * core + side}/direct")
            if not self.values[f"awgs/{core}/enable"]:
                raise DeviceError(f"AWG core {core} is wired to qubits, and was not enabled")
            if len(cores) > 1 and not self.values[f"awgs/{core}/synchronization/enable"]:
                raise DeviceError(f"AWG core {core} would start out of step with the others")
        for path in plain:
            if self.values[path]:
                raise DeviceError(f"{path} is emulated only at 0")

    def _run(self, core: int) -> Iterator[tuple[int, int | None]]:
        """The lab's trigger is a rising edge on the profile's input."""
        source = [self.values[f"awgs/{core}/auxtriggers/0/{key}"] for key in ("channel", "slope")]
        cabled = self._profile.trigger == "external"
        return self.cores[core].run(cabled and source == [self._profile.trigger_input - 1, 1])

    def _mark(self, output: int, wave: NDArray[np.int16]) -> NDArray[np.bool_]:
        """The level of a Mark connector during a waveform."""
        source = self.values[f"triggers/out/{output}/source"]
        bit = source - _FIRST_MARKER_SOURCE
        if bit in range(4):
            return np.asarray(wave[:, 2] >> bit & 1, dtype=np.bool_)
        return np.full(len(wave), source == _ALWAYS_HIGH)

    def _readout(self, core: int) -> int | None:
        marks = {n: self._mark(2 * core + 1, wave) for n, wave in self.cores[core].waves.items()}
        edges = {index: int(mark.argmax()) for index, mark in marks.items() if mark.any()}
        return next((at + edges[index] for at, index in self._run(core) if index in edges), None)

    def _outputs(self, channel: int, core: int, readout: int) -> Iterator[Output]:
        bursts = cache(lambda index: list(self._bursts(channel, core, index)))
        for start, index in self._run(core):
            if start >= readout:
                return
            if index is not None:
                yield from (replace(burst, start=start + burst.start) for burst in bursts(index))

    def _bursts(self, channel: int, core: int, index: int) -> Iterator[Output]:
        """The volts of a waveform, wherever the amplifier's gate is open."""
        wave, values = self.cores[core].waves[index], self.values
        to_volts = np.array(
            [
                [
                    values[f"awgs/{core}/outputs/{source}/gains/{side}"]
                    * values[f"sigouts/{2 * core + side}/range"]
                    * values[f"sigouts/{2 * core + side}/on"]
                    / (2**15 - 1)
                    for source in (0, 1)
                ]
                for side in (0, 1)
            ]
        )
        gate = self._mark(2 * core, wave)
        for begin, end in np.flatnonzero(np.diff(gate, prepend=False, append=False)).reshape(-1, 2):
            # Each output's marker takes the lowest bit of its codes.
            i, q = to_volts @ (wave[begin:end, :2] & ~1).T
            yield Output(channel, int(begin), i, q)
