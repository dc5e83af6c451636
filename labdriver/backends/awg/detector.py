"""The instrument that reads the qubits: the lab's own, or a simulated one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import Instrument
from qcodes.parameters import Parameter

from labdriver.backends.awg.profile import Detection
from labdriver.backends.awg.reading import values_of
from labdriver.backends.deadline import ends_within, start_call
from labdriver.backends.station import free_name, instrument_errors, open_instrument
from labdriver.backends.twin import Twin
from labdriver.errors import InputError, InstrumentError
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term

_KEY = ("instrument", "readout")


class SimulatedDetector(Instrument):
    """Reads a twin's spins, in the form that the profile expects of the real detector."""

    def __init__(self, name: str, twin: Twin, detection: Detection) -> None:
        super().__init__(name)
        self._twin = twin
        self._detection = detection
        self._columns = [twin.system.index[q] for q in detection.order or twin.system.names]
        self.shots: Parameter = self.add_parameter("shots", set_cmd=None, initial_value=None)
        """The shots in a reading. With None it is the exact histogram."""
        self.reading: Parameter = self.add_parameter(
            "reading", get_cmd=self._read, snapshot_exclude=True
        )

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "labdriver", "model": "simulated", "serial": None, "firmware": None}

    def _read(self) -> NDArray[Any]:
        detection, shots = self._detection, self.shots()
        fault = self._twin.faults.visit("read")
        if fault == "drop":
            raise ConnectionResetError("the detector closed the connection")
        if fault == "slow":
            raise TimeoutError("the detector did not answer in time")
        if fault == "garble":
            return np.array([np.nan])
        state = self._twin.state(detection.timeout)
        if shots is None:
            size = len(self._twin.system.qubits)
            others = [axis for axis in range(size) if axis not in self._columns]
            weights = state.populations().reshape((2,) * size).transpose(self._columns + others)
            return np.asarray(weights.reshape(2 ** len(self._columns), -1).sum(axis=1))
        bits = state.draw(shots, self._twin.rng)[:, self._columns].astype(np.int64)
        if detection.reading == "histogram":
            outcomes = bits @ (1 << np.arange(len(self._columns))[::-1])
            return np.bincount(outcomes, minlength=2 ** len(self._columns))
        levels = np.where(bits, detection.down, detection.up)
        return levels.mean(axis=0) if detection.reading == "means" else levels


class Detector:
    """Arms and reads any QCoDeS instrument as the profile's `readout` describes."""

    def __init__(self, instrument: Instrument, detection: Detection, system: SpinSystem) -> None:
        self.instrument = instrument
        self._detection = detection
        self._order = detection.order or system.names
        self._get, self._arm, self._set_shots = (
            self._member(key) for key in ("parameter", "arm", "shots_parameter")
        )

    def _member(self, key: str) -> Callable[..., Any]:
        path = getattr(self._detection, key)
        if path is None:
            return lambda *arguments: None
        member: object = self.instrument
        for name in path.split("."):
            member = getattr(member, name, None)
        if not callable(member):
            raise InputError(
                f"the detector has no {path}; its parameters are "
                f"{', '.join(self.instrument.parameters)}",
                (*_KEY, key),
            )
        return member

    def arm(self, shots: int | None) -> None:
        with instrument_errors("arming the detector"):
            _within(self._detection.timeout, lambda: (self._set_shots(shots), self._arm()))

    def read(
        self, observables: Iterable[Term], shots: int | None, period: float
    ) -> dict[Term, float]:
        detection = self._detection
        with instrument_errors("reading the detector"):
            if isinstance(self.instrument, SimulatedDetector):
                reading = self._get()  # a large simulation may take long, and is no fault
            else:
                reading = _within(detection.timeout + 2 * (shots or 1) * period, self._get)
        if shots is None:
            detection = detection.model_copy(update={"reading": "histogram"})
        return values_of(reading, detection, self._order, observables, shots)


@contextmanager
def open_detector(
    detection: Detection, system: SpinSystem, twin: Twin | None
) -> Iterator[Detector]:
    if twin is not None:
        names = {"parameter": "reading", "arm": None, "shots_parameter": "shots"}
        with closing(SimulatedDetector(free_name("detector"), twin, detection)) as simulated:
            yield Detector(simulated, detection.model_copy(update=names), system)
        return
    if detection.instrument is None:
        raise InputError("name the detector to run on hardware", (*_KEY, "instrument"))
    with open_instrument("detector", detection.instrument, (*_KEY, "instrument")) as instrument:
        yield Detector(instrument, detection, system)


def _within(timeout: float, call: Callable[[], Any]) -> Any:
    """Call a driver of which we cannot know that it has a timeout of its own."""
    result = start_call(call)
    if not ends_within(result, timeout):
        raise InstrumentError(
            f"the detector did not answer within {timeout:.3g} s; check its trigger, or raise "
            "readout.timeout"
        )
    return result.result()
