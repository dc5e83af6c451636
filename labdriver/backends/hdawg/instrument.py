"""The vendor's QCoDeS driver, opened as a Station entry is."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import zhinst.core
import zhinst.toolkit
from zhinst.qcodes.driver.devices import HDAWG
from zhinst.qcodes.qcodes_adaptions import tk_node_to_parameter

from labdriver.backends.hdawg.link import Link
from labdriver.errors import InputError, InstrumentError
from labdriver.inputs.wording import show

_API_LEVEL = 6
_WARNING = 1
_GAP = "AWGRUNTIMEERROR"


class Hdawg(HDAWG):  # type: ignore[misc]
    """zhinst-qcodes' HDAWG on a connection of its own, with a timeout on every call.

    Args:
        address: The device's serial.
        model: The type that the device must report.
        host, port: Where the LabOne data server runs.
        interface: How that reaches the device, 1GbE or USB. By default the server chooses.
        connect: Makes the connection, in place of `host` and `port`.
    """

    def __init__(
        self,
        name: str,
        address: str,
        *,
        model: str,
        timeout: float,
        host: str = "",
        port: int = 8004,
        interface: str | None = None,
        connect: Callable[[], Any] | None = None,
    ) -> None:
        if not (connect or host):
            raise InputError("set the host of the LabOne data server", ("instrument", "instrument"))
        link = Link(connect or partial(zhinst.core.ziDAQServer, host, port, _API_LEVEL), timeout)
        try:
            session = zhinst.toolkit.Session(host, port, hf2=False, connection=link)
            self._attach = partial(session.connect_device, address, interface=interface)
            device = self._attach()
            if device.device_type != model:
                raise InstrumentError(
                    f"{address} says that it is {show(device.device_type)}, and the profile's "
                    f"model is {model}; check the address and the model"
                )
            device.check_compatibility()
            super().__init__(device, session, name=name)
        except BaseException:
            link.close()
            raise
        self.link = link

    def close(self) -> None:
        if "link" in vars(self):
            self.link.close()
        super().close()

    def reconnect(self) -> None:
        self.link.reopen()
        self._attach()

    def read_node(self, path: str) -> Any:
        """A value from the device itself, not from the data server's copy."""
        _, value = self._tk_object[path](deep=True, enum=False, parse=False)
        return value

    def set_nodes(self, settings: Mapping[str, float]) -> None:
        """Set nodes in one transaction, through their QCoDeS parameters."""
        with self.set_transaction():
            for path, value in settings.items():
                tk_node_to_parameter(self, self._tk_object[path])(value)

    def differences(self, settings: Mapping[str, float]) -> list[str]:
        """The nodes that do not read back as these settings, in words."""
        found = {path: self.read_node(path) for path in settings}
        # Gains and ranges come back in single precision. A clock that far off would spoil phases.
        return [
            f"{path} is {found[path]}, not {wanted}"
            for path, wanted in settings.items()
            if not math.isclose(found[path], wanted, rel_tol=1e-10, abs_tol=1e-4)
        ]

    # The `raw` nodes are not in the node tree. LabOne Q uses them in the same way.

    def detect_gaps(self, enabled: bool) -> None:
        """Have the device report an error if a sequencer ever falls behind its output."""
        self.link.set(f"/{self.serial}/raw/system/awg/runtimechecks/enable", int(enabled))

    def clear_errors(self) -> None:
        self.link.set(f"/{self.serial}/raw/error/clear", 1)

    def take_errors(self) -> list[str]:
        """The device's warnings and errors since they were last cleared."""
        path = f"/{self.serial}/raw/error/json/errors"
        reply = self.link.get(path, settingsonly=False, flat=True)
        try:
            errors = [
                f"{message['message']} ({message['code']})"
                for message in json.loads(reply[path][0]["vector"])["messages"]
                if message["severity"] >= _WARNING or message["code"] == _GAP
            ]
        except (ValueError, LookupError, TypeError):
            raise InstrumentError(
                f"the HDAWG's list of errors is garbled: {reply!r:.120}"
            ) from None
        if errors:
            self.clear_errors()
        return errors
