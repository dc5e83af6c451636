"""The order of events in a measurement with an AWG and a detector."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from labdriver.backends.base import Measurement, Program, Session
from labdriver.pulses.sequence import Readout

if TYPE_CHECKING:
    from qcodes.instrument import Instrument

    from labdriver.backends.awg.detector import Detector

CodeT = TypeVar("CodeT", bound=Program)


@dataclass(frozen=True)
class AwgProgram(Program, Generic[CodeT]):
    """An encoder's `code`, to be played `shots` times, once every `period` seconds."""

    code: CodeT
    shots: int | None
    period: float
    ahead: Mapping[str, float]

    @property
    def notes(self) -> tuple[str, ...]:
        return self.code.notes

    @property
    def frames(self) -> Mapping[str, float]:
        return self.ahead

    def files(self) -> Mapping[str, bytes]:
        return self.code.files()


class Player(ABC, Generic[CodeT]):
    """An open AWG. Each method raises InstrumentError unless the instrument confirms it."""

    @property
    @abstractmethod
    def instruments(self) -> tuple[Instrument, ...]: ...

    @abstractmethod
    def upload(self, code: CodeT) -> None: ...

    @abstractmethod
    def start(self) -> None:
        """Turn the outputs on and play the shot as often as it asks, or until `stop`."""

    @abstractmethod
    def stop(self) -> None:
        """End playback once the detector has its shots, and check that nothing went wrong."""

    @abstractmethod
    def switch_off(self) -> None:
        """Stop and turn every output off, reconnecting if need be, and read that back."""


class AwgSession(Session[AwgProgram[CodeT]]):
    def __init__(self, player: Player[CodeT], detector: Detector) -> None:
        self._player = player
        self._detector = detector

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        return (*self._player.instruments, self._detector.instrument)

    def measure(self, program: AwgProgram[CodeT], readout: Readout) -> Measurement:
        self._player.upload(program.code)
        self._detector.arm(program.shots)
        self._player.start()
        values = self._detector.read(readout.observables, program.shots, program.period)
        self._player.stop()
        return Measurement(values)

    def switch_off(self) -> None:
        self._player.switch_off()
