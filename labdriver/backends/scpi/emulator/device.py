"""What every simulated SCPI instrument does: dispatch, settings, the error queue and faults."""

from __future__ import annotations

import inspect
import re
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from labdriver.backends.faults import Kind, Stage
from labdriver.backends.scpi.emulator.parser import Argument, Command, ScpiError, text
from labdriver.backends.scpi.emulator.settings import Setting, Value, pattern
from labdriver.backends.twin import Twin
from labdriver.errors import LabdriverError
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Timeline

Handler = Callable[..., Value | None]
"""Takes the header's suffixes and then the arguments; a query returns its answer."""

_QUEUE_LENGTH = 32


@dataclass
class Client:
    """One connection, with the fault that is in store for it."""

    greeted: bool = False
    fault: Kind | None = None


class Device(ABC):
    """An instrument that several clients may share. Commands are carried out one at a time.

    Args:
        suffixes: The highest value of a header's first suffix, of its second, and so on.
    """

    def __init__(
        self,
        twin: Twin,
        identity: str,
        suffixes: tuple[int, ...],
        settings: Iterable[Setting],
        commands: Mapping[str, Handler],
    ) -> None:
        self.twin = twin
        self._suffixes = suffixes
        self._values: dict[tuple[str, tuple[int, ...]], Value] = {}
        self._errors: deque[ScpiError] = deque()
        self._lock = threading.Lock()
        self._client = Client()
        self._triggered = False
        handlers: dict[str, Handler] = {
            **commands,
            "*IDN?": lambda: identity,
            "*RST": self.reset,
            "*CLS": lambda: self._errors.clear(),
            "*OPC?": lambda: 1,
            "*WAI": lambda: None,
            "SYSTem:ERRor[:NEXT]?": self._next_error,
            "SYSTem:ERRor:CODE[:NEXT]?": lambda: self._errors.popleft().code if self._errors else 0,
            "SYSTem:ERRor:COUNt?": lambda: len(self._errors),
            "SIMulation:EXPectation?": self._expectation,
            "SIMulation:QUBits?": lambda: ",".join(twin.system.names),
        }
        self._routes: list[tuple[re.Pattern[str], Handler]] = [
            (pattern(header), partial(_call, h)) for header, h in handlers.items()
        ]
        for setting in settings:
            self._routes.append((pattern(setting.header), partial(self._set, setting)))
            self._routes.append((pattern(setting.header + "?"), partial(self._get, setting)))

    @abstractmethod
    def changed(self, setting: Setting) -> None:
        """Act on a setting that has just been made."""

    def reset(self) -> None:
        self._values.clear()
        self.twin.outputs_on = False

    def execute(self, command: Command | ScpiError, client: Client) -> str | None:
        """The reply, if any. Raises ConnectionError to have the client's connection dropped."""
        with self._lock:
            self._client = client
            if not client.greeted:
                client.greeted = True
                self.begin("connect")
            try:
                if isinstance(command, ScpiError):
                    raise command
                answer = self._dispatch(command)
            except ScpiError as error:
                full = len(self._errors) >= _QUEUE_LENGTH
                if full:
                    self._errors.pop()
                self._errors.append(ScpiError(-350) if full else error.with_traceback(None))
                return None
        if answer is None:
            return None
        return f"{answer:.14E}" if isinstance(answer, float) else str(answer)

    def value(self, setting: Setting, *suffixes: int) -> Any:
        return self._values.get((setting.header, suffixes), setting.default)

    def store(self, setting: Setting, value: Value, *suffixes: int) -> None:
        self._values[setting.header, suffixes] = value

    def begin(self, stage: Stage) -> Kind | None:
        """Count a visit to a stage, and bring about the fault that is due."""
        fault = self.twin.faults.visit(stage)
        if fault == "drop":
            raise ConnectionResetError
        if fault == "memory":
            raise ScpiError(-225, "simulated fault")
        if fault in ("slow", "garble", "error"):
            self._client.fault = fault
        return fault

    def deliver(self, timeline: Timeline | None) -> None:
        """Hand the twin a shot, or None for one without a readout trigger."""
        self._triggered = timeline is not None
        if timeline is not None:
            self.twin.play(timeline)

    def _dispatch(self, command: Command) -> Value | None:
        for header, route in self._routes:
            if match := header.fullmatch(command.header):
                suffixes = tuple(int(suffix or 1) for suffix in match.groups())
                if not all(1 <= s <= top for s, top in zip(suffixes, self._suffixes, strict=False)):
                    raise ScpiError(-114, command.header)
                return route(suffixes, command)
        raise ScpiError(-113, command.header)

    def _set(self, setting: Setting, suffixes: tuple[int, ...], command: Command) -> None:
        if len(command.arguments) != 1:
            raise ScpiError(-108 if command.arguments else -109, command.header)
        self.store(setting, setting.read(command.arguments[0]), *suffixes)
        self.changed(setting)

    def _get(self, setting: Setting, suffixes: tuple[int, ...], command: Command) -> Any:
        if command.arguments:
            raise ScpiError(-108, command.header)
        return self.value(setting, *suffixes)

    def _next_error(self) -> str:
        if self._client.fault == "error":
            self._client.fault = None
            return str(ScpiError(-240, "simulated fault"))
        return str(self._errors.popleft()) if self._errors else '0,"No error"'

    def _expectation(self, observable: Argument) -> float:
        """Not a vendor's command: a Pauli expectation value at the last readout trigger."""
        try:
            term = Term.parse(text(observable))
            if strangers := set(term.qubits) - set(self.twin.system.names):
                raise ScpiError(-224, f"the system has no qubit {min(strangers)}")
            if not self._triggered:
                raise ScpiError(-230, "no readout trigger has been played")
            return float(self.twin.state().expect(term))
        except LabdriverError as error:
            raise ScpiError(-224, str(error)) from None


def _call(handler: Handler, suffixes: tuple[int, ...], command: Command) -> Value | None:
    given, signature = (*suffixes, *command.arguments), inspect.signature(handler)
    try:
        signature.bind(*given)
    except TypeError:
        code = -109 if len(given) < len(signature.parameters) else -108
        raise ScpiError(code, command.header) from None
    return handler(*given)
