"""Turns acquisitions into values and spectra, on the scale of a reference scan."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Generic

import numpy as np

from labdriver.backends.base import Measurement, Session, Spectrum
from labdriver.backends.nmr.backend import Experiment, NmrBackend, ProgramT
from labdriver.backends.nmr.emulator import Probe
from labdriver.backends.nmr.lines import Filter, gap
from labdriver.backends.nmr.processing import Fid
from labdriver.backends.nmr.readout import Detection, Reading
from labdriver.backends.nmr.selective import motion
from labdriver.backends.nmr.tomography import View
from labdriver.errors import InstrumentError, LabdriverWarning
from labdriver.inputs.units import format_quantity
from labdriver.pulses.rules import exact
from labdriver.pulses.sequence import Readout
from labdriver.spins.terms import Term

_SPECTRUM_POINTS = 4000
_SPECTRUM_MARGIN = 100.0
_LEAST_SIGNAL_TO_NOISE = 5
_TOLERATED = 0.05


@dataclass(frozen=True)
class _Reference:
    """The receiver's gain and phase for one spin's full signal, and the tallest line's height.

    Attributes:
        due: Each spin's x + iy after the reference pulse.
        left: Each spin's z after it.
        tried: The readings whose filters have been tried on this scan.
    """

    gain: complex
    height: float
    fid: Fid
    experiment: Experiment
    due: Mapping[str, complex]
    left: Mapping[str, float]
    tried: set[Reading] = field(default_factory=set)


class NmrSession(Session[ProgramT], Generic[ProgramT]):
    """Takes a reference scan before the first of each kind of acquisition."""

    def __init__(self, backend: NmrBackend[Any, ProgramT], probe: Probe | None) -> None:
        self._backend = backend
        self._probe = probe
        self._seed = int(probe.twin.rng.spawn(1)[0].integers(2**63)) if probe else 0
        self._references: dict[object, _Reference] = {}
        self._sample: object = None
        self._views: dict[int, View] = {}
        self._filter = lru_cache(maxsize=64)(self._design)

    @abstractmethod
    def acquire(self, program: ProgramT) -> tuple[Fid, Path]:
        """Run a program, and give the sum of its scans and the place of its raw data."""

    def measure(self, program: ProgramT, readout: Readout) -> Measurement:
        experiment = program.experiment
        reference = self._reference(experiment)
        if self._probe:
            self._probe.rng = self._probe.twin.rng if experiment.is_noisy else None
        fid, path = self.acquire(program)
        seconds = experiment.shot.length * self._backend.grid.tick
        phases = {
            name: float(exact(offset) * seconds % 1) + experiment.shot.frames[name]
            for name, offset in experiment.observed.offsets.items()
        }
        if not isinstance(readout, Detection):
            return Measurement({}, raw_data=path)
        values = {}
        for reading in readout.readings:
            if reading.partners and reading not in reference.tried:
                reference.tried.add(reading)
                self._try_filter(reference, reading)
            read = self._read(fid, experiment, reading.spin, reading.partners) / reference.gain
            read *= reading.sign * np.exp(-2j * np.pi * phases[reading.spin])
            values[reading.term] = float(read.imag if reading.is_imaginary else read.real)
        if readout.views:
            times, samples = fid.times[fid.settled :], fid.samples[fid.settled :] / reference.gain
            values = self._add_view(View(readout, times, samples, phases, experiment.lags))
        spectra = self._spectra(fid, experiment, readout, reference, phases)
        return Measurement(values, tuple(spectra), path)

    def _add_view(self, view: View) -> dict[Term, float]:
        number, count = view.detection.view, view.detection.views
        if number == 0:
            self._views = {}
        self._views[number] = view
        if number < count - 1:
            return {}
        views, self._views = self._views, {}
        if len(views) < count:
            raise InstrumentError(f"these terms need all {count} of their acquisitions, in order")
        return self._backend.tomography.values([views[number] for number in range(count)])

    def _design(
        self, species: str, spin: str, partners: frozenset[str], timing: tuple[float, float, int]
    ) -> Filter:
        return Filter(self._backend.multiplets[species], spin, partners, *timing)

    def _filter_for(
        self, fid: Fid, experiment: Experiment, spin: str, partners: frozenset[str] = frozenset()
    ) -> Filter:
        timing = float(fid.times[fid.settled]), fid.dwell, len(fid.samples) - fid.settled
        return self._filter(experiment.observed.species, spin, partners, timing)

    def _read(
        self, fid: Fid, experiment: Experiment, spin: str, partners: frozenset[str] = frozenset()
    ) -> complex:
        weights = self._filter_for(fid, experiment, spin, partners)
        return weights.read(fid.samples[fid.settled :], experiment.lags)

    def _reference(self, experiment: Experiment) -> _Reference:
        if self._probe and self._probe.twin.imperfections != self._sample:
            # A sweep over the simulated sample's errors is a new sample at each point.
            self._sample, self._references = self._probe.twin.imperfections, {}
        key = experiment.observed.species, experiment.points, experiment.scans, experiment.is_noisy
        if key not in self._references:
            if self._probe:
                # Its noise must be the same at whichever point a worker or a resumed run takes it.
                stream = [self._seed, experiment.observed.number, experiment.points]
                self._probe.rng = np.random.default_rng(stream) if experiment.is_noisy else None
            self._references[key] = self._calibrate(self._backend.reference(experiment))
        return self._references[key]

    def _calibrate(self, program: ProgramT) -> _Reference:
        experiment = program.experiment
        fid, path = self.acquire(program)
        channel = experiment.observed
        seconds = float(channel.p90 * self._backend.grid.tick)
        offsets = np.array(list(channel.offsets.values()), float)
        a, b = motion(np.array([0.25 / seconds + 0j]), offsets, seconds)
        tipped = 2 * a.conj() * b * np.exp(2j * np.pi * offsets * seconds)
        lines = self._backend.multiplets[channel.species]
        spins = [name for name in channel.offsets if gap(lines, name, frozenset()) > 1e-9]
        due = tipped[[name in spins for name in channel.offsets]]
        read = np.array([self._read(fid, experiment, name) for name in spins])
        noise = np.array([self._filter_for(fid, experiment, name).noise_gain for name in spins])
        weight = np.sum(np.abs(due / noise) ** 2)
        gain = complex(np.sum(due.conj() * read / noise**2) / weight) if spins else 0j
        if not abs(gain) * np.sqrt(weight) > _LEAST_SIGNAL_TO_NOISE * fid.noise:
            raise InstrumentError(
                f"the {channel.species} reference scan in {path} shows no signal above the noise "
                "where the system has its lines; check the sample, the shifts and p90, or set "
                "more shots"
            )
        return _Reference(
            gain,
            float(np.abs(fid.transform()[1]).max() / abs(gain)),
            fid,
            experiment,
            dict(zip(channel.offsets, tipped.tolist(), strict=True)),
            dict(zip(channel.offsets, (abs(a) ** 2 - abs(b) ** 2).tolist(), strict=True)),
        )

    def _try_filter(self, reference: _Reference, reading: Reading) -> None:
        """Warn if the lines of the reference scan, whose state is known, are misread."""
        system, fid, experiment = self._backend.system, reference.fid, reference.experiment
        spin, partners, offsets = reading.spin, reading.partners, experiment.observed.offsets
        weights = self._filter_for(fid, experiment, spin, partners)
        signed, plain = (
            weights.read(fid.samples[fid.settled :], experiment.lags, is_signed) / reference.gain
            for is_signed in (True, False)
        )
        due = reference.due[spin]
        order = math.prod(reference.left.get(q, 1) for q in partners) * (system.initial == "ground")
        # Like spins' lines lean towards each other, wherever they lie.
        roof = sum(
            abs(system.terms.get(Term(((spin, "z"), (q, "z"))), 0) / (offsets[spin] - offsets[q]))
            for q in offsets.keys() - {spin}
        )
        noise = _LEAST_SIGNAL_TO_NOISE * fid.noise * weights.noise_gain / abs(reference.gain)
        if max(abs(signed - order * due), abs(plain - due)) > _TOLERATED + roof + noise:
            width = gap(self._backend.multiplets[experiment.observed.species], spin, partners)
            warnings.warn(
                f"{reading.term} is not to be trusted: it is read from lines of {spin} that are "
                f"{format_quantity(width, 'Hz', 3)} apart, and the reference scan has them too "
                "broad or out of place for that; shim, check the shifts and J, or measure terms "
                "on more strongly coupled spins",
                LabdriverWarning,
                stacklevel=2,
            )

    def _spectra(
        self,
        fid: Fid,
        experiment: Experiment,
        detection: Detection,
        reference: _Reference,
        phases: Mapping[str, float],
    ) -> Iterator[Spectrum]:
        """Each multiplet that is read, phased in its spin's frame so that x absorbs."""
        hertz, values = fid.transform()
        for spin in dict.fromkeys(r.spin for r in detection.readings) or phases:
            lines = self._backend.multiplets[detection.species][spin].frequencies
            distances = np.maximum(lines.min() - hertz, hertz - lines.max())
            shown = np.flatnonzero(distances < _SPECTRUM_MARGIN)
            shown = shown[:: len(shown) // _SPECTRUM_POINTS + 1]
            lag = experiment.lags.get(Term(((spin, "z"),)), 0.0)
            turns = phases[spin] + (hertz[shown] - experiment.observed.offsets[spin]) * lag
            phased = values[shown] * np.exp(-2j * np.pi * turns) / reference.gain
            terms = ", ".join(str(r.term) for r in detection.readings if r.spin == spin)
            yield Spectrum(
                f"{detection.species} lines of {spin}, for {terms or f'view {detection.view + 1}'}",
                fid.ppm(hertz[shown]),
                phased.real / reference.height,
            )
