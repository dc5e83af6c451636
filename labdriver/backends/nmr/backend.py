"""What the back ends of NMR consoles do alike, up to the files of one console."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TypeVar

from labdriver.backends.base import Backend, Program
from labdriver.backends.nmr import forecast
from labdriver.backends.nmr.emulator import Coil, Probe
from labdriver.backends.nmr.lines import WIDEST_GAP, Multiplet, multiplet
from labdriver.backends.nmr.profile import NmrProfile
from labdriver.backends.nmr.readout import Detection, detections
from labdriver.backends.nmr.relay import as_readout, relays
from labdriver.backends.nmr.rows import with_idle_pair
from labdriver.backends.nmr.senses import MAX_SPINS, Senses
from labdriver.backends.nmr.shot import Burst, Lowering, Passage, Shot, TunedTable, clusters
from labdriver.backends.nmr.tomography import Tomography
from labdriver.backends.nmr.transmitters import (
    Grid,
    Transmitter,
    doubts,
    scale_of,
    ticks_up,
    transmitters,
)
from labdriver.backends.nmr.tuning import Tuner, intervals, with_intervals
from labdriver.backends.profile import wired_qubits
from labdriver.backends.twin import Twin
from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity
from labdriver.pulses.rules import PulseRules
from labdriver.pulses.schedule import schedule
from labdriver.pulses.sequence import Evolution, Readout, Sequence
from labdriver.pulses.table import Block, Pulse, PulseTable
from labdriver.schemes.scheme import Scheme
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.simulate import check_size
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term

PHASE_CYCLE = (0, 2, 1, 3)
"""The quarter turns of the observed channel's pulses and of the receiver, scan by scan."""

_LONGEST_DWELL = 50e-6
_DWELL_STEP = Fraction(1, 2 * 10**6)
# The lines keep to this share of the spectrum, where a digital filter is flat.
_PASS_BAND = 0.75
# Nearer its edge they mix with the filter's ringing, so this is better, if the points last.
_QUIET_BAND, _AMPLE_SECONDS = 0.3, 2.0
_POINTS_BLOCK = 256
_NOTED_MISS = 2.0
_NOTED_ERROR = 0.02
_NOTED_VALUE = 0.05
_MISSES = (
    f"some values will miss their targets by more than {_NOTED_VALUE}, because couplings act "
    "during the selective pulses and like spins exchange their states; a simulated run shows how "
    "far. Fewer cycles, or another selective.length or shape, may help"
)


@dataclass(frozen=True)
class Experiment:
    """A shot with its acquisition, in the terms of no one console.

    Attributes:
        lags: For how many seconds each term has acted, by the end of the shot, on what is read.
        dwell: Seconds between the `points` complex samples.
        delay: Ticks of relaxation before each scan.
        is_noisy: Whether a simulated receiver adds noise.
        miss: Works out how far the values will be from their targets, which takes a while.
    """

    shot: Shot
    lags: Mapping[Term, float]
    observed: Transmitter
    dwell: Fraction
    points: int
    scans: int
    delay: int
    is_noisy: bool
    notes: tuple[str, ...] = ()
    miss: Callable[[], float] | None = None


@dataclass(frozen=True)
class NmrProgram(Program):
    """A console's files, and the experiment that they hold."""

    experiment: Experiment

    @property
    def notes(self) -> tuple[str, ...]:
        notes, miss = self.experiment.notes, self.experiment.miss
        return (*notes, _MISSES) if miss and miss() > _NOTED_VALUE else notes

    @property
    def frames(self) -> Mapping[str, float]:
        return self.experiment.shot.frames


ProfileT = TypeVar("ProfileT", bound=NmrProfile)
ProgramT = TypeVar("ProgramT", bound=NmrProgram)


class NmrBackend(Backend[ProfileT, ProgramT]):
    """Plans, tunes and lowers shots. A console's back end gives its grid and writes its files."""

    def __init__(self, profile: ProfileT, system: SpinSystem, grid: Grid) -> None:
        super().__init__(profile, system)
        self.grid = grid
        self.transmitters = transmitters(profile, system, grid)
        self._channels = {
            name: channel for channel in self.transmitters for name in channel.offsets
        }
        self._lowering = Lowering(system, self._channels, profile.corrections, grid)
        self._tuner = Tuner(system, self.transmitters, self.rules, self._lowering)
        self._senses = None
        if len(system.qubits) <= MAX_SPINS and profile.corrections.senses:
            self._senses = Senses(system, self._channels, float(grid.tick), grid.gap)

    @abstractmethod
    def encode(self, experiment: Experiment) -> ProgramT:
        """Raises InputError for an experiment over one of the console's own limits."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(doubts(self.transmitters, self.system, self.grid.tick))

    @cached_property
    def rules(self) -> PulseRules:
        return PulseRules(
            self.grid.tick,
            lambda qubit, angle: self._channels[qubit].ticks(angle),
            self.grid.gap,
            self.system.transverse,
        )

    @cached_property
    def system_is_diagonal(self) -> bool:
        """Without x and y terms, spectra are multiplets and scans can be phase cycled."""
        return all(term.is_diagonal for term in self.system.terms)

    @cached_property
    def multiplets(self) -> Mapping[str, Mapping[str, Multiplet]]:
        """By species and spin."""
        return {
            channel.species: {
                q: multiplet(self.system, q, channel.offsets) for q in channel.offsets
            }
            for channel in self.transmitters
        }

    @cached_property
    def tomography(self) -> Tomography:
        return Tomography(self.system, self.transmitters, self.multiplets)

    @cached_property
    def _forecast(self) -> forecast.Forecast | None:
        is_selective = any(channel.is_shared for channel in self.transmitters)
        if is_selective and self.system_is_diagonal and len(self._channels) <= forecast.MAX_SPINS:
            return forecast.Forecast(self.system, self.transmitters, self.grid.tick)
        return None

    def readouts(self, observables: Iterable[Term]) -> tuple[Detection, ...]:
        terms = tuple(observables)
        hidden = [term for term in terms if len(term.qubits) > 1 and not self.system_is_diagonal]
        points = self.profile.acquisition.max_points - 2 * _POINTS_BLOCK
        longest = {c.species: float(points * self._dwell(c)) for c in self.transmitters}
        direct = (term for term in terms if term not in hidden)
        ways = partial(relays, system=self.system, rules=self.rules)
        planned = detections(direct, self._channels, self.multiplets, longest, ways)
        return (*planned, *(self.tomography.plan(hidden) if hidden else ()))

    def adapt(self, scheme: Scheme) -> Scheme:
        slow = [name for name, channel in self._channels.items() if channel.is_shared]
        return with_idle_pair(scheme, self.system, slow * self.profile.corrections.idle_pair)

    def schedule(self, sequence: Sequence, readout: Readout) -> TunedTable:
        corrections, notes, asked = self.profile.corrections, [], sequence
        steps, moved = list(sequence.steps), Fraction(0)
        for number, step in enumerate(steps):
            if not isinstance(step, Evolution) or not step.duration:
                continue
            steps[number], shift = self._loopable(step)
            moved += shift
        if relay := readout.relay if isinstance(readout, Detection) else None:
            steps += [relay.rotate, relay.transfer]
            notes.append(
                f"{readout.observables[0]} is read by way of {relay.bridge}, which takes "
                f"{format_quantity(relay.transfer.duration, 's', 3)} more; relaxation in that time "
                "lowers its value"
            )
        sequence = replace(sequence, steps=tuple(steps))

        # Scheduling what was asked for gives the errors for intervals that are too short.
        table = schedule(sequence, readout, self.rules)
        tuned = self._tuner.tune(sequence, readout, delays=corrections.delays)
        if tuned.sequence is not sequence:
            table = schedule(tuned.sequence, readout, self.rules)
        evolutions = (step for step in steps if isinstance(step, Evolution))
        if self._senses and all(step.style != "alternating" for step in evolutions):
            table = self._senses.chosen(table)
        if relay and isinstance(last := tuned.sequence.steps[-1], Evolution):
            table = as_readout(table, round(sum(intervals(last, self.grid.tick))))
        if tuned.miss > _NOTED_MISS:
            notes.append(
                "the delays cannot make up for all that the couplings do during the pulses; up to "
                f"{math.ceil(tuned.miss / 5) * 5}° of phase is left"
            )
        rounding = table.rounding + float(moved * table.tick)
        return TunedTable(
            table.tick, table.duration, table.blocks, rounding, tuned.lags, tuple(notes), asked
        )

    def _loopable(self, step: Evolution) -> tuple[Evolution, Fraction]:
        """The step with cycles of whole ticks, and the ticks by which that moves its end."""
        if not self.grid.loops or step.cycles < 3 or not step.scheme.pulse_count:
            return step, Fraction(0)
        lengths = intervals(step, self.grid.tick)
        cycle = sum(lengths, Fraction(0))
        whole = max(1, round(cycle))
        scaled = [length * whole / cycle for length in lengths]
        return with_intervals(step, scaled, self.grid.tick), abs(whole - cycle) * step.cycles

    def compile(self, table: PulseTable, readout: Readout, shots: int | None) -> ProgramT:
        detection = readout if isinstance(readout, Detection) else Detection(())
        observed = next(
            (channel for channel in self.transmitters if channel.species == detection.species),
            self.transmitters[0],
        )
        acquisition, dwell = self.profile.acquisition, self._dwell(observed)
        blocks = math.ceil(max(acquisition.time, detection.seconds) / dwell / _POINTS_BLOCK) + 1
        points = _POINTS_BLOCK * min(blocks, acquisition.max_points // _POINTS_BLOCK)
        slowest = max(qubit.t1 or 0.0 for qubit in self.system.qubits)
        delay = max(self.profile.repetition_delay, self.profile.t1_multiple * slowest)

        self._check_safety(table)
        shot = self._lowering.shot(table)
        lags, notes = (table.lags, table.notes) if isinstance(table, TunedTable) else ({}, ())
        miss = None
        if self._forecast and detection.readings and isinstance(table, TunedTable):
            miss = partial(self._forecast.miss, table, shot, detection.readings)
        experiment = Experiment(
            shot,
            lags,
            observed,
            dwell,
            points,
            shots or acquisition.scans,
            ticks_up(delay, self.grid.tick, self.grid.gap),
            shots is not None,
            (*notes, *dict.fromkeys(self._inexact(shot))),
            miss,
        )
        # The reference scan must be within the limits too, before anything is sent.
        self._check_safety(self._reference_table(observed))
        self.reference(experiment)
        return self.encode(experiment)

    def reference(self, experiment: Experiment) -> ProgramT:
        """The same acquisition after a hard 90° pulse of phase 0, which has no sense to mistake."""
        channel = experiment.observed
        burst = Burst(channel, 0, channel.p90, 0.0, tuple(self._reference_table(channel)))
        shot = Shot(channel.p90, (Passage((burst,)),), dict.fromkeys(self.system.names, 0.0))
        lag = 2 / math.pi * float(channel.p90 * self.grid.tick)
        lags = dict.fromkeys(experiment.lags, lag)
        return self.encode(replace(experiment, shot=shot, lags=lags, notes=(), miss=None))

    def _reference_table(self, channel: Transmitter) -> PulseTable:
        pulses = tuple(Pulse(name, "readout", 0, channel.p90, 90, 0) for name in channel.offsets)
        return PulseTable(self.grid.tick, 0, (Block(pulses),))

    def _dwell(self, channel: Transmitter) -> Fraction:
        lines = self.multiplets[channel.species]
        farthest = max(abs(m.frequencies).max() for m in lines.values()) + WIDEST_GAP
        width, limit = 2 * farthest / _PASS_BAND, self.profile.acquisition.max_width
        if not width <= min(limit, 1 / _DWELL_STEP):
            raise InputError(
                f"the {channel.species} lines need a spectrum {format_quantity(width, 'Hz', 3)} "
                f"wide, and the limit is {format_quantity(limit, 'Hz')}; put the carrier amid the "
                "lines",
                ("instrument", "acquisition", "max_width"),
            )
        acquisition = self.profile.acquisition
        affordable = acquisition.max_points / max(acquisition.time, _AMPLE_SECONDS)
        width = max(width, min(2 * farthest / _QUIET_BAND, affordable, 0.9 * limit))
        return round(min(_LONGEST_DWELL, 1 / width) / _DWELL_STEP - 0.49) * _DWELL_STEP

    def _check_safety(self, table: PulseTable) -> None:
        for channel in self.transmitters:
            longest = pulsed = 0
            for block in table.blocks:
                own = (pulse for pulse in block.pulses if pulse.qubit in channel.offsets)
                for run in clusters(own, self.grid.gap * channel.is_shared):
                    length = max(pulse.end for pulse in run) - run[0].start
                    longest, pulsed = max(longest, length), pulsed + length * block.count
            self.profile.safety.check(
                table.seconds(longest),
                table.seconds(pulsed),
                table.seconds(table.end - table.start),
                self.profile.repetition_delay,
            )

    def _inexact(self, shot: Shot) -> Iterator[str]:
        for burst, _ in shot.counted():
            species, angle = burst.channel.species, burst.pulses[0].angle
            if burst.waveform is None:
                if abs(90 * burst.length / burst.channel.p90 - angle) > 1e-9:
                    step = 90 * burst.channel.grain / burst.channel.p90
                    yield f"the angles of hard {species} pulses are rounded to steps of {step:.2g}°"
            elif burst.waveform.error > _NOTED_ERROR:
                yield f"selective {species} pulses miss their rotations; make them longer"

    def probe(self, twin: Twin) -> Probe:
        """The simulated probe, with a coil for each of the profile's channels."""
        channels, wired = self.profile.channels, wired_qubits(self.profile.channels, twin.system)
        coils = {
            channel.species: Coil(tuple(q.name for q in qubits), *scale_of(channel, twin.system))
            for channel, qubits in zip(channels, wired, strict=True)
        }
        return Probe(twin, coils, self.profile.simulated.noise)

    def check_simulation(self, imperfections: Imperfections, shots: int | None) -> None:
        check_size(self.system, driven=True, flip_flop=True, imperfections=imperfections)
