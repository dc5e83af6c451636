"""What a back end provides. docs/backends.md shows how to write one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.faults import Kind, Stage
from labdriver.backends.profile import Profile
from labdriver.backends.twin import Twin
from labdriver.errors import InputError
from labdriver.pulses.readout import z_readouts
from labdriver.pulses.rules import PulseRules
from labdriver.pulses.schedule import Scheduler
from labdriver.pulses.sequence import Readout, Sequence
from labdriver.pulses.table import PulseTable
from labdriver.schemes.scheme import Scheme
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.simulate import check_size
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term

if TYPE_CHECKING:
    from qcodes.instrument import Instrument


class Program(ABC):
    """One shot in an instrument's own terms, within all of its limits."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Whatever was padded or rounded, beyond what the pulse table reports."""
        return ()

    @property
    def frames(self) -> Mapping[str, float]:
        """The turns about z by which qubits end up ahead, and which the readout allows for."""
        return {}

    @abstractmethod
    def files(self) -> Mapping[str, bytes]:
        """The instrument's own files, by name."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A phased spectrum, on the scale of its reference scan."""

    label: str
    ppm: NDArray[np.float64]
    intensity: NDArray[np.float64]


@dataclass(frozen=True)
class Measurement:
    """What one program gave. `raw_data` is where the instrument left its own files."""

    values: Mapping[Term, float]
    spectra: tuple[Spectrum, ...] = ()
    raw_data: Path | None = None


ProfileT = TypeVar("ProfileT", bound=Profile)
ProgramT = TypeVar("ProgramT", bound=Program)


class Session(ABC, Generic[ProgramT]):
    """An open connection to the instruments of a profile."""

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        """The QCoDeS instruments, whose snapshots are stored with the data."""
        return ()

    @abstractmethod
    def measure(self, program: ProgramT, readout: Readout) -> Measurement:
        """Upload, play and read. Raises InstrumentError unless every stage is confirmed."""

    @abstractmethod
    def switch_off(self) -> None:
        """Stop playback and turn the outputs off, in whatever state a failure has left them.

        Raises InstrumentError if that cannot be confirmed.
        """


class Backend(ABC, Generic[ProfileT, ProgramT]):
    """One family of instruments, set up for one profile and spin system.

    Nothing but `connect` and `serve` touches an instrument. The constructor raises InputError if
    the profile cannot drive the system.
    """

    profile_type: ClassVar[type[Profile]]
    faults: ClassVar[Mapping[Stage, tuple[Kind, ...]]] = {}
    """The faults that the emulator can have at each stage."""

    def __init__(self, profile: ProfileT, system: SpinSystem) -> None:
        self.profile = profile
        self.system = system
        self._scheduler: Scheduler | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt that this profile drives this system well."""
        return ()

    @property
    @abstractmethod
    def rules(self) -> PulseRules:
        """The time grid and the pulse lengths."""

    def adapt(self, scheme: Scheme) -> Scheme:
        """A scheme with the same effect on this system, which the instrument plays better."""
        return scheme

    def readouts(self, observables: Iterable[Term]) -> tuple[Readout, ...]:
        """The shots that the observables need."""
        return z_readouts(observables)

    def schedule(self, sequence: Sequence, readout: Readout) -> PulseTable:
        if self._scheduler is None or self._scheduler.sequence != sequence:
            self._scheduler = Scheduler(sequence, self.rules)
        return self._scheduler.table(readout)

    @abstractmethod
    def compile(self, table: PulseTable, readout: Readout, shots: int | None) -> ProgramT:
        """Raises InputError, with the need, the limit and a way out, for a shot over a limit."""

    def check_simulation(self, imperfections: Imperfections, shots: int | None) -> None:
        """Raise InputError if the twin could not run."""
        check_size(self.system, driven=True, imperfections=imperfections)

    @abstractmethod
    def addresses(self, shots: int | None) -> tuple[str, ...]:
        """What a run on hardware must hold for itself.

        Raises InputError if the profile or protocol lacks something that hardware needs.
        """

    @abstractmethod
    def connect(self, twin: Twin | None, folder: Path) -> AbstractContextManager[Session[ProgramT]]:
        """Open the hardware or, given a twin, an emulator that plays into it.

        `folder` is for an emulator's raw data, and may not exist yet. The caller switches the
        outputs off before it leaves the context.
        """

    def serve(self, twin: Twin, port: int, folder: Path) -> AbstractContextManager[str]:
        """Run the emulator for other programs, on loopback, and give its address."""
        raise InputError(
            f"the {self.profile.backend} back end has no emulator that other programs can reach; "
            "serve a Tektronix or Keysight profile"
        )
