"""Stands in, within this process, for the vendor's connection to a LabOne data server."""

from __future__ import annotations

import json
import threading
import time
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import zhinst.core
from zhinst.core import errors

from labdriver.backends.faults import Kind, Stage
from labdriver.backends.hdawg.emulator.device import ENABLE, ERRORS, MEMORY, Device
from labdriver.backends.hdawg.profile import HdawgProfile
from labdriver.backends.twin import Twin

SERIAL = "dev0"

_ROOT = f"/{SERIAL}/"
_TYPES = {int: "Integer (64 bit)", float: "Double", str: "String", bytes: "ZIVectorData"}
_GARBLED = {int: -1, float: float("nan"), str: "\ufffd#", bytes: b"{#"}
_ABOUT = {
    "/zi/about/dataserver": "labdriver's emulator",
    "/zi/about/fullversion": zhinst.core.__version__,
    "/zi/devices/connected": SERIAL,
    "/zi/devices": json.dumps({SERIAL.upper(): {"INTERFACE": "1GbE", "STATUSFLAGS": 0}}),
}
# In timeouts of the profile, and in bytes a second on top of that.
_LATE = 1.5
_SLOW_TRANSFER = 1e6


class DataServer:
    """One emulated device, which keeps its state from one connection to the next."""

    def __init__(self, profile: HdawgProfile, twin: Twin) -> None:
        self.device = Device(profile, twin)
        self.twin = twin
        self.timeout = profile.timeout
        self.lock = threading.Lock()

    def connect(self) -> Connection:
        return Connection(self)


class Connection:
    """The calls of `zhinst.core.ziDAQServer` that the vendor's drivers make, under their names."""

    def __init__(self, server: DataServer) -> None:
        self._server = server
        self._device = server.device
        self._open = True
        self._due: Kind | None = None
        self._begin("connect")

    def disconnect(self) -> None:
        self._open = False

    def listNodesJSON(self, path: str) -> str:
        self._check_open()
        nodes = {name: (value, False) for name, value in _ABOUT.items() if "/about/" in name} | {
            _ROOT + name: (node.value, node.writable)
            for name, node in self._device.nodes.items()
            if not name.startswith("raw/")
        }
        described = {
            name: {
                "Node": name.upper(),
                "Description": "Emulated.",
                "Properties": "Read, Write, Setting" if writable else "Read",
                "Type": _TYPES[type(value)],
                "Unit": "None",
            }
            for name, (value, writable) in nodes.items()
            if fnmatchcase(name, path)
        }
        return json.dumps(described)

    def getString(self, path: str) -> Any:
        return self._read(path)

    getInt = getDouble = getString

    def get(self, path: str, *, excludevectors: bool = False, **options: bool) -> dict[str, Any]:
        """Nodes by their paths, as with `flat=True`."""
        paths = [path]
        if "*" in path:
            paths = [
                _ROOT + name
                for name, node in self._device.nodes.items()
                if fnmatchcase(_ROOT + name, f"/{path.lstrip('/')}")
                and not (excludevectors and isinstance(node.value, bytes))
            ]
        return {name: _reply(self._read(name)) for name in paths}

    def set(self, path: str | list[tuple[str, Any]], value: Any = None) -> None:
        self._check_open()
        pairs = [(path, value)] if isinstance(path, str) else path
        items = [(name.removeprefix(_ROOT), value) for name, value in pairs]
        stage = self._stage_of(items)
        size = sum(len(value) for name, value in items if MEMORY.fullmatch(name))
        fault = self._begin(stage, 2 * size) if stage else None
        with self._server.lock:
            if fault == "memory":
                self._device.errors.append("the waveform memory is full")
                return
            for name, item in items:
                try:
                    self._device.write(name, item)
                except (KeyError, IndexError):
                    raise errors.NotFoundError(f"{_ROOT}{name} cannot be written") from None
            if stage == "play" and fault != "trigger":
                self._device.play()

    def _stage_of(self, items: list[tuple[str, Any]]) -> Stage | None:
        if any(MEMORY.fullmatch(name) for name, _ in items):
            return "upload"
        enables = [value for name, value in items if ENABLE.fullmatch(name)]
        if any(enables):
            return "play"
        return "stop" if enables and self._server.twin.outputs_on else None

    def _begin(self, stage: Stage, size: int = 0) -> Kind | None:
        """Have the fault that is due. A slow command still takes effect in the end."""
        fault = self._server.twin.faults.visit(stage)
        if fault == "drop":
            self._open = False
            self._check_open()
        elif fault == "slow":
            time.sleep(_LATE * self._server.timeout + size / _SLOW_TRANSFER)
        elif fault in ("garble", "error"):
            self._due = fault
        return fault

    def _read(self, path: str) -> Any:
        self._check_open()
        if path in _ABOUT:
            return _ABOUT[path]
        name = path.removeprefix(_ROOT)
        with self._server.lock:
            if self._due == "error" and name == ERRORS:
                self._due = None
                self._device.errors.append("an injected fault")
            try:
                value = self._device.read(name)
            except KeyError:
                raise errors.NotFoundError(f"there is no node {path}") from None
        if self._due == "garble":
            self._due = None
            return _GARBLED[type(value)]
        return value

    def _check_open(self) -> None:
        if not self._open:
            raise errors.ConnectionError("the data server closed the connection")


def _reply(value: Any) -> Any:
    if isinstance(value, bytes):
        return [{"timestamp": 0, "flags": 0, "vector": value.decode()}]
    return {"timestamp": np.zeros(1, np.uint64), "value": np.array([value])}
