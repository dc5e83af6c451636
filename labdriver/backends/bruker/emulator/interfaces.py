"""The simulated console behind TopSpin's two interfaces."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from labdriver.backends.bruker.emulator.console import Console

_ENDING = 5.0
_SCRIPT = Path(__file__).parents[1] / "topspin" / "labdriver_exchange.py"


class Api:
    """Stands for the Python API's `Topspin`, and for its data provider, display and dataset."""

    def __init__(self, console: Console) -> None:
        self.getVersion = console.version
        self.setPar = console.put
        self.getPar = console.get
        self._console = console

    def getDataProvider(self) -> Api:
        return self

    def getDisplay(self) -> Api:
        return self

    def createNMRData(
        self, *, path: str, name: str, expno: int, procno: int, parameter: str
    ) -> Api:
        self._console.create(Path(path, name, str(expno)), parameter)
        return self

    def show(self, *, dataset: Api, newWindow: bool) -> None:
        """There is no window."""

    def launch(self, command: str, *, wait: bool) -> None:
        self._console.command(command)

    executeCommand = launch


@contextmanager
def serving(console: Console, folder: Path) -> Iterator[Path]:
    """Run the shipped script, as TopSpin would, with the console behind TopSpin's commands."""

    def new_dataset(dataset: list[str], _: None, parameter_set: str) -> None:
        name, number, _procno, data = dataset
        console.create(Path(data, name, number), parameter_set)

    commands: dict[str, Any] = {
        "NEWDATASET": new_dataset,
        "RE": lambda dataset, show: None,
        "PUTPAR": console.put,
        "GETPAR": console.get,
        "XCMD": lambda command, wait: console.command(command),
        "SHOW_STATUS": lambda message: None,
        "WAIT_TILL_DONE": 1,
        "NO_WAIT_TILL_DONE": 0,
    }
    exec(compile(_SCRIPT.read_text(encoding="ascii"), _SCRIPT, "exec"), commands)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "quit").unlink(missing_ok=True)
    thread = threading.Thread(
        target=commands["serve"], args=(str(folder), console.version, 0.002), daemon=True
    )
    thread.start()
    try:
        yield folder
    finally:
        (folder / "quit").touch()
        thread.join(_ENDING)
