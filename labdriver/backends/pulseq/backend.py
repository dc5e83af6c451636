"""Consoles that play Pulseq files. labdriver writes and simulates these, and drives no console."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from labdriver.backends.extras import import_extra
from labdriver.backends.nmr.backend import Experiment, NmrBackend
from labdriver.backends.nmr.emulator import Probe
from labdriver.backends.nmr.processing import Fid
from labdriver.backends.nmr.profile import SIGNS
from labdriver.backends.nmr.session import NmrSession
from labdriver.backends.nmr.transmitters import Grid, ticks_up
from labdriver.backends.pulseq.emulator import Hardware, play
from labdriver.backends.pulseq.profile import PulseqProfile
from labdriver.backends.pulseq.program import FILE_NAME, PulseqProgram, lay_out
from labdriver.backends.twin import Twin
from labdriver.errors import InputError, StorageError
from labdriver.inputs.wording import listing
from labdriver.pulses.rules import exact
from labdriver.spins.system import SpinSystem

_MOST_SHAPES = 1000
_NO_DRIVER = (
    "labdriver has no driver for Pulseq consoles; write the files with `labdriver export`, and "
    "play them with the console's own software"
)


class PulseqSession(NmrSession[PulseqProgram]):
    """Keeps each file, and the signal that it gave, in a numbered folder."""

    def __init__(self, backend: PulseqBackend, probe: Probe, folder: Path) -> None:
        super().__init__(backend, probe)
        self._console = probe, backend.hardware
        self._places = (folder / str(number) for number in itertools.count(1))

    def acquire(self, program: PulseqProgram) -> tuple[Fid, Path]:
        experiment = program.experiment
        place = next(place for place in self._places if not place.exists())
        try:
            place.mkdir(parents=True)
            (place / FILE_NAME).write_bytes(program.files()[FILE_NAME])
            samples = play(place / FILE_NAME, *self._console)
            np.save(place / "fid.npy", samples)
        except OSError as error:
            raise StorageError(f"{place} cannot be written: {error.strerror}") from error
        scale = experiment.observed.base, experiment.observed.centre
        return Fid(samples, float(experiment.dwell), program.dead_time, 0.0, *scale), place

    def switch_off(self) -> None:
        """A file is played within `acquire`, so nothing can be left running."""


class PulseqBackend(NmrBackend[PulseqProfile, PulseqProgram]):
    profile_type = PulseqProfile

    def __init__(self, profile: PulseqProfile, system: SpinSystem) -> None:
        isotopes = dict.fromkeys(qubit.species for qubit in system.qubits if qubit.species)
        if len(isotopes) > 1:
            raise InputError(
                f"a Pulseq file drives one isotope, and the system has {listing(isotopes, 'and')}; "
                "use a spectrometer with a channel for each, such as bruker-neo",
                ("system", "qubits"),
            )
        if find_spec("pypulseq") is None:
            import_extra("pypulseq", "pulseq")
        limits, tick = profile.limits, exact(profile.limits.rf_raster)
        # Between two pulses one block ends and the next begins, somewhere on the block raster.
        times = limits.rf_ringdown_time, limits.block_raster, limits.rf_dead_time
        gap = sum(ticks_up(seconds, tick, 2) for seconds in times)
        super().__init__(
            profile,
            system,
            Grid(tick, 1, 1, gap, _MOST_SHAPES, limits.blocks, retunes=False, loops=False),
        )

    @property
    def hardware(self) -> Hardware:
        """What the simulated console is."""
        (channel,), limits = self.profile.channels, self.profile.limits
        return Hardware(
            channel.species,
            channel.max_amplitude,
            SIGNS[self.profile.simulated.phase_sense],
            limits.rf_dead_time,
            limits.rf_ringdown_time,
            limits.adc_dead_time,
        )

    def encode(self, experiment: Experiment) -> PulseqProgram:
        return lay_out(experiment, self.profile, may_cycle=self.system_is_diagonal)

    def addresses(self, shots: int | None) -> tuple[str, ...]:
        raise InputError(_NO_DRIVER, ("instrument",))

    @contextmanager
    def connect(self, twin: Twin | None, folder: Path) -> Iterator[PulseqSession]:
        if twin is None:
            raise InputError(_NO_DRIVER, ("instrument",))
        yield PulseqSession(self, self.probe(twin), folder)
