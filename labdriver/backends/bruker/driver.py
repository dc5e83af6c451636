"""A Bruker spectrometer as a QCoDeS instrument."""

from __future__ import annotations

import importlib
import math
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from qcodes.instrument import Instrument
from qcodes.parameters import Parameter
from qcodes.validators import Numbers

from labdriver.backends.bruker.dataset import read_fid, read_status
from labdriver.backends.bruker.job import Job
from labdriver.backends.bruker.links import ApiLink, Clock, ExchangeLink, Link, NoAnswerError
from labdriver.backends.bruker.profile import NAME
from labdriver.backends.nmr.processing import Fid
from labdriver.errors import InputError, InstrumentError
from labdriver.inputs.units import format_quantity
from labdriver.inputs.wording import show

_VERSION = re.compile(r"[0-9]+(\.[0-9]+)+")
_BUSY = re.compile(r"busy|already (running|active)|in progress|is running", re.IGNORECASE)
_PARAMETERS_A_TIMEOUT = 20
_OVERRUN = 1.1
# Data are written before a pulse program exits, so for this many seconds it counts as running.
_WINDING_DOWN = 30
_FIELD_TOLERANCE = 1e-3
# TopSpin keeps fewer digits than it is given, and moves these two to what its filters allow.
_TOLERANCE, _ADJUSTED = 1e-4, {"SWH": 0.1, "DE": 1.0}


class BrukerSpectrometer(Instrument):
    """Installs a pulse program, acquires with it, and reads the data from disk.

    It must run on a computer that sees TopSpin's folders under the paths that TopSpin uses.

    Args:
        address: For the `api` link, host:port of TopSpin's web service. For `exchange`, the folder
            that the script labdriver_exchange serves.
        home: TopSpin's own folder, which holds exp/stan/nmr.
        data: The folder of datasets.
        dataset: The dataset that gets a new experiment number for each acquisition.
        timeout: Seconds for a reply.
        topspin: An object to use in place of the vendor's `Topspin`, such as the emulator.
        clock: Gives the seconds in which timeouts are counted.
    """

    def __init__(
        self,
        name: str,
        address: str,
        *,
        home: str | Path,
        data: str | Path,
        link: Literal["api", "exchange"] = "api",
        dataset: str = "labdriver",
        timeout: float = 20.0,
        topspin: Any = None,
        clock: Clock = time.monotonic,
        **kwargs: Any,
    ) -> None:
        if not address:
            raise InputError("TopSpin's address is missing; there is no default")
        if not re.fullmatch(NAME, dataset):
            raise InputError(
                f"{show(dataset)} is not a dataset's name; use letters, digits, _ or -"
            )
        super().__init__(name, **kwargs)
        self._lists = Path(home, "exp", "stan", "nmr", "lists")
        self._dataset = Path(data).absolute() / dataset
        self._clock = clock
        self._ours_until = -math.inf
        self._number = 0
        self._link: Link
        if link == "exchange":
            self._link = ExchangeLink(Path(address), clock)
        else:
            api = None if topspin else _vendor_api()
            self._link = ApiLink(lambda: api.Topspin(url=address) if api else topspin, clock)

        self.timeout: Parameter = self.add_parameter(
            "timeout",
            label="Longest wait for a reply",
            unit="s",
            set_cmd=None,
            initial_value=timeout,
            vals=Numbers(1e-3, 1e6),
        )
        """Setting up gets longer for many parameters, and an acquisition adds its own time."""
        self.last_experiment: Parameter = self.add_parameter(
            "last_experiment", label="Folder of the last experiment", initial_cache_value=""
        )
        """Where the last acquisition's raw data are."""

        with self._stage(f"reaching it at {address}"):
            reply = self._link.version(timeout)
            if not (found := _VERSION.search(reply)):
                raise InstrumentError(f"{show(reply)} is not a version")
        self._version = found[0]

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "Bruker", "model": "TopSpin", "serial": None, "firmware": self._version}

    def acquire(self, job: Job) -> tuple[Fid, Path]:
        """Run a job in a new experiment, and give its signal and its folder.

        Nothing starts unless every file and parameter reads back as it was written.
        """
        timeout = float(self.timeout.get())
        with self._stage("installing the files"):
            self._install("pp", job.parameters["PULPROG"], job.program)
            for name, text in job.shapes.items():
                self._install("wave", name, text)
            experiment = self._unused_experiment()
        with self._stage(f"setting up {experiment}"):
            asked = [*job.parameters, *(f"{key}{f}" for f in job.nuclei for key in ("NUC", "BF"))]
            seconds = timeout * (1 + len(asked) / _PARAMETERS_A_TIMEOUT)
            read = self._link.set_up(experiment, job.parameter_set, job.parameters, asked, seconds)
            _check_routing(job, read)
            _check_parameters(job, read)
        self.last_experiment.cache.set(str(experiment))

        seconds = timeout + _OVERRUN * job.duration
        deadline = self._clock() + seconds
        with self._stage(f"acquiring {experiment}"):
            self._start(seconds)
            fid = self._finished(job, experiment, deadline, seconds)
        self._ours_until = self._clock() + _WINDING_DOWN
        return fid, experiment

    def stop(self) -> None:
        """Stop an acquisition that this driver may have left running, and nobody else's."""
        if self._clock() > self._ours_until:
            return
        with self._stage("stopping the acquisition"):
            try:
                self._link.stop(self.timeout.get())
            except (NoAnswerError, OSError):
                self._link.stop(self.timeout.get())
        self._ours_until = -math.inf

    @staticmethod
    @contextmanager
    def _stage(doing: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = (
                error if isinstance(error, InstrumentError) else f"{type(error).__name__}: {error}"
            )
            raise InstrumentError(f"TopSpin: {doing} failed: {cause}") from error

    def _install(self, kind: str, name: str, text: str) -> None:
        folder, content = self._lists / kind / "user", text.encode("ascii")
        if not re.fullmatch(NAME, name):
            raise InstrumentError(f"{show(name)} is not a plain file name")
        if not folder.is_dir():
            raise InstrumentError(f"there is no folder {folder}; check topspin.home")
        if not (folder / name).exists():
            draft = folder / f".{uuid.uuid4().hex}"
            try:
                draft.write_bytes(content)
                draft.rename(folder / name)
            finally:
                draft.unlink(missing_ok=True)
        if (folder / name).read_bytes() != content:
            raise InstrumentError(
                f"{folder / name} holds something else, and is left alone; move it away"
            )

    def _unused_experiment(self) -> Path:
        if not self._dataset.parent.is_dir():
            raise InstrumentError(f"there is no folder {self._dataset.parent}; check topspin.data")
        if not self._number:
            taken = (path.name for path in self._dataset.glob("*"))
            self._number = max((int(name) for name in taken if name.isdecimal()), default=0)
        self._number += 1
        while (self._dataset / str(self._number)).exists():
            self._number += 1
        return self._dataset / str(self._number)

    def _start(self, seconds: float) -> None:
        self._ours_until = math.inf
        try:
            self._link.start(seconds)
        except NoAnswerError:
            raise
        except Exception as error:
            if not _BUSY.search(str(error)):
                raise
            # What runs is somebody else's experiment, and must not be stopped.
            self._ours_until = -math.inf
            raise InstrumentError(f"the spectrometer is busy ({error}); try again later") from error

    def _finished(self, job: Job, experiment: Path, deadline: float, seconds: float) -> Fid:
        """TopSpin may answer before the acquisition has ended, so the files decide."""
        while True:
            try:
                return _complete(job, experiment)
            except InstrumentError as error:
                if self._clock() > deadline:
                    raise InstrumentError(
                        f"no complete data within {format_quantity(seconds, 's', 3)} ({error}); "
                        "look in TopSpin for an error, an open dialog or another acquisition"
                    ) from None
            time.sleep(min(0.2, seconds / 50))


def _vendor_api() -> Any:
    try:
        return importlib.import_module("bruker.api.topspin")
    except ImportError as error:
        raise InstrumentError(
            f"TopSpin's Python API cannot be imported ({error}). It comes with TopSpin 4.1.3 and "
            "later, and the package named bruker on PyPI is not it; install it from there, or set "
            "topspin.link to exchange"
        ) from None


def _is_near(text: str, wanted: float, tolerance: float) -> bool:
    try:
        return math.isclose(float(text), wanted, rel_tol=tolerance)
    except ValueError:
        return False


def _check_routing(job: Job, read: dict[str, str]) -> None:
    for f, (nucleus, base) in job.nuclei.items():
        if read[f"NUC{f}"].strip("<> ") != nucleus:
            raise InstrumentError(
                f"the parameter set {job.parameter_set} has {show(read[f'NUC{f}'])} on f{f}, and "
                f"the program needs {nucleus} there"
            )
        if not _is_near(read[f"BF{f}"], base / 1e6, _FIELD_TOLERANCE):
            raise InstrumentError(
                f"BF{f} is {show(read[f'BF{f}'])} MHz, and the offsets of {nucleus} are for "
                f"{base / 1e6:.9g} MHz; give this magnet's frequency as the system's `spectrometer`"
            )


def _check_parameters(job: Job, read: dict[str, str]) -> None:
    for name, value in job.parameters.items():
        if name.startswith(("PULPROG", "SPNAM")):
            agrees = read[name].strip("<> ") == value
        else:
            agrees = _is_near(read[name], float(value), _ADJUSTED.get(name, _TOLERANCE))
        if not agrees:
            raise InstrumentError(
                f"{name} was set to {value}, and reads back as {show(read[name])}"
            )


def _complete(job: Job, experiment: Path) -> Fid:
    if not (experiment / "fid").exists():
        raise InstrumentError("there is no fid")
    status = read_status(experiment)
    for name in ("PULPROG", "NS", "TD"):
        if str(status.get(name)) != job.parameters[name]:
            raise InstrumentError(f"its {name} is {status.get(name)}, not {job.parameters[name]}")
    return read_fid(experiment)
