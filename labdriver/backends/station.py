"""Opens the instruments that a profile names, as a QCoDeS Station would."""

from __future__ import annotations

import importlib
import io
import itertools
import json
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

from qcodes.instrument import Instrument
from qcodes.station import Station

from labdriver.backends.profile import InstrumentEntry
from labdriver.errors import InputError, InstrumentError, Key, LabdriverError


class _OwnStation(Station):
    def load_config_files(self, *filenames: str) -> None:
        """Ignore the lab's default Station file, whose entries would replace the profile's."""


def free_name(stem: str) -> str:
    """A name that no open instrument has."""
    names = (f"{stem}_{number}" if number > 1 else stem for number in itertools.count(1))
    return next(name for name in names if not Instrument.exist(name))


@contextmanager
def open_instrument(
    stem: str,
    entry: InstrumentEntry,
    key: Key,
    *,
    stand_in: type[Instrument] | None = None,
    close: Callable[[Any], None] = lambda instrument: instrument.close(),
    **init: Any,
) -> Iterator[Any]:
    """Build an instrument, set the entry's `parameters`, and close it afterwards.

    Args:
        key: Where the entry is in the profile, for errors.
        stand_in: In a simulated run, the driver to use. Nothing of the entry's `type`, `address`
            and `init` is then used, so nothing can reach a real instrument.
        close: For a driver whose own `close` is not enough. It may be given a half-built one.
        init: Further arguments of the driver.
    """
    if stand_in is None:
        driver = _driver_class(entry.type, (*key, "type"))
        address = {} if entry.address is None else {"address": entry.address}
        init = {**init, **entry.init, **address}
    else:
        driver = stand_in
    name = free_name(stem)
    described = {
        "type": f"{driver.__module__}.{driver.__name__}",
        "parameters": entry.parameters,
        # load_instrument has an argument of this name itself.
        "init": {"identifier": init.pop("identifier")} if "identifier" in init else {},
    }
    station = _OwnStation(default=False, use_monitor=False)
    station.load_config(json.dumps({"instruments": {name: described}}))
    # Drivers print a greeting, which would spoil JSON on standard output.
    with instrument_errors(f"connecting to {stem}"), redirect_stdout(io.StringIO()):
        try:
            instrument = station.load_instrument(name, **init)
        except BaseException as error:
            if Instrument.exist(name):
                close(Instrument.find_instrument(name))
                # It was built, so the Station had gone on to the entry's parameters.
                if isinstance(error, AttributeError) and entry.parameters:
                    raise InputError(
                        f"the driver lacks one of these: {error.args[0]}", (*key, "parameters")
                    ) from error
            elif (unfinished := _half_built(driver, error)) is not None:
                # Its `close` may miss an attribute, which must not hide why it failed.
                with suppress(Exception):
                    close(unfinished)
            raise
    try:
        yield instrument
    finally:
        close(instrument)


@contextmanager
def instrument_errors(stage: str) -> Iterator[None]:
    """Report whatever a driver raises as an InstrumentError that names the stage."""
    try:
        yield
    except LabdriverError:
        raise
    except Exception as error:
        # QCoDeS appends what it was doing to the arguments, which then print as a tuple.
        only_text = error.args and all(isinstance(part, str) for part in error.args)
        reason = ", ".join(error.args) if only_text else error
        raise InstrumentError(f"{stage} failed: {type(error).__name__}: {reason}") from error


def _half_built(driver: type[Instrument], error: BaseException) -> Instrument | None:
    """The driver whose `__init__` raised. Its connection would last as long as the error does."""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    owners = (frame.f_locals.get("self") for frame in frames if frame.f_code.co_name == "__init__")
    return next((owner for owner in owners if isinstance(owner, driver)), None)


def _driver_class(path: str, key: Key) -> type[Instrument]:
    module, _, name = path.rpartition(".")
    if not re.fullmatch(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)+", path):
        raise InputError(f"{path!r} is not a driver; write module.Class", key)
    try:
        driver = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"the driver {path} cannot be imported: {error}", key) from None
    if not (isinstance(driver, type) and issubclass(driver, Instrument)):
        raise InputError(f"{path} is not a QCoDeS Instrument", key)
    return driver
