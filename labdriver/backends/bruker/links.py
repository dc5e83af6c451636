"""The two ways to TopSpin: its Python API, and a folder that a script inside it serves."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeVar

from labdriver.backends.deadline import ends_within, start_call
from labdriver.errors import InstrumentError
from labdriver.inputs.units import format_quantity

Clock = Callable[[], float]
T = TypeVar("T")

_POLL = 0.005


class NoAnswerError(InstrumentError):
    """TopSpin gave no reply in time, so what it did is not known."""

    def __init__(self, seconds: float, advice: str) -> None:
        super().__init__(f"no answer within {format_quantity(seconds, 's', 3)}; {advice}")


class Link(Protocol):
    """Each call ends within `seconds`, with its result or an exception."""

    def version(self, seconds: float) -> str: ...

    def set_up(
        self,
        experiment: Path,
        parameter_set: str,
        values: Mapping[str, str],
        asked: Iterable[str],
        seconds: float,
    ) -> dict[str, str]:
        """Create an experiment, show it, set `values`, and read the `asked` parameters."""

    def start(self, seconds: float) -> None:
        """Acquire into that experiment. This may return before the acquisition ends."""

    def stop(self, seconds: float) -> None: ...


class ApiLink:
    """TopSpin 4's `bruker.api.topspin`. `connect` gives its `Topspin` object."""

    def __init__(self, connect: Callable[[], Any], clock: Clock) -> None:
        self._connect, self._clock = connect, clock
        self._topspin: Any = None
        self._dataset: Any = None

    def _within(self, seconds: float, call: Callable[[], T]) -> T:
        future = start_call(call)
        if not ends_within(future, seconds, self._clock):
            raise NoAnswerError(seconds, "look for an open dialog, or another acquisition")
        return future.result()

    def version(self, seconds: float) -> str:
        def ask() -> str:
            self._topspin = self._topspin or self._connect()
            return str(self._topspin.getVersion())

        return self._within(seconds, ask)

    def set_up(
        self,
        experiment: Path,
        parameter_set: str,
        values: Mapping[str, str],
        asked: Iterable[str],
        seconds: float,
    ) -> dict[str, str]:
        def work() -> tuple[Any, dict[str, str]]:
            dataset = self._topspin.getDataProvider().createNMRData(
                path=str(experiment.parents[1]),
                name=experiment.parent.name,
                expno=int(experiment.name),
                procno=1,
                parameter=parameter_set,
            )
            self._topspin.getDisplay().show(dataset=dataset, newWindow=False)
            for name, value in values.items():
                dataset.setPar(name, value)
            return dataset, {name: str(dataset.getPar(name)) for name in asked}

        self._dataset, read = self._within(seconds, work)
        return read

    def start(self, seconds: float) -> None:
        self._within(seconds, lambda: self._dataset.launch("zg", wait=True))

    def stop(self, seconds: float) -> None:
        self._within(seconds, lambda: self._topspin.executeCommand("stop", wait=True))


class ExchangeLink:
    """Leaves requests in a folder for topspin/labdriver_exchange.py, which describes them."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder, self._clock = folder, clock
        self._place: tuple[str, ...] = ()

    def _ask(self, commands: list[tuple[str, ...]], seconds: float) -> list[str]:
        if any(not field.isprintable() for command in commands for field in command):
            raise InstrumentError("a name or folder has a control character in it")
        if not self._folder.is_dir():
            raise InstrumentError(
                f"there is no folder {self._folder}; `labdriver export` writes the script "
                "labdriver_exchange.py. Run it in TopSpin, where it makes the folder and names it "
                "in the status line"
            )
        stem = self._folder / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}"
        draft, request, reply = (stem.with_suffix(s) for s in (".draft", ".request", ".reply"))
        lines = [("until", repr(time.time() + seconds)), *commands]
        deadline = self._clock() + seconds
        try:
            draft.write_bytes("".join("\t".join(line) + "\n" for line in lines).encode())
            draft.rename(request)
            while not reply.exists():
                if self._clock() > deadline:
                    raise NoAnswerError(
                        seconds, f"check that labdriver_exchange runs and serves {self._folder}"
                    )
                time.sleep(_POLL)
            text = reply.read_text(encoding="utf-8", errors="replace")
        finally:
            for path in (draft, request, reply):
                path.unlink(missing_ok=True)
        status, *values = text.split("\n")[:-1] or [""]
        if status != "ok":
            raise InstrumentError(" ".join(values) if status == "error" else "the reply is garbled")
        return values

    def version(self, seconds: float) -> str:
        return " ".join(self._ask([("version",)], seconds))

    def set_up(
        self,
        experiment: Path,
        parameter_set: str,
        values: Mapping[str, str],
        asked: Iterable[str],
        seconds: float,
    ) -> dict[str, str]:
        names = list(asked)
        place = str(experiment.parents[1]), experiment.parent.name, experiment.name
        commands = [
            ("new", *place, parameter_set),
            *(("put", name, value) for name, value in values.items()),
            *(("get", name) for name in names),
        ]
        self._place = place
        return dict(zip(names, self._ask(commands, seconds), strict=True))

    def start(self, seconds: float) -> None:
        self._ask([("zg", *self._place)], seconds)

    def stop(self, seconds: float) -> None:
        self._ask([("stop",)], seconds)
