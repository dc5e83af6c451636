"""Adjusts the delays for what the Hamiltonian does during pulses.

Seen from the frame that turns with the pulses, a spin operator moves from where it stood before a
group of pulses to where it stands after: I(t) = a(t) I_before + b(t) I_after + the rest. To first
order a term on spins j and k therefore acts for ∫ aⱼaₖ dt as it did before the group, and for
∫ bⱼbₖ dt as it does after. The intervals are changed by least squares, weighted by the terms'
strengths, until each term has acted for the time that the scheme gives it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.nmr.selective import history
from labdriver.backends.nmr.shot import Lowering
from labdriver.backends.nmr.transmitters import Transmitter
from labdriver.pulses.rules import PulseRules, exact
from labdriver.pulses.schedule import schedule
from labdriver.pulses.sequence import Evolution, Readout, Rotate, Sequence
from labdriver.pulses.table import Block, Pulse, PulseTable
from labdriver.schemes.frames import signs
from labdriver.schemes.scheme import Scheme
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import AXES, Term

Real = NDArray[np.float64]

_STRETCHED = 10**6
"""Seconds between boundaries in the table from which the groups of pulses are read."""
_SLICES = 512
_COLLINEAR = 0.9
# Weights beside the strongest term: of offsets that the system does not list, of terms among spins
# that stay along z, and of the change itself.
_UNLISTED, _UNSEEN, _CHANGE = 0.05, 0.01, 1e-4


@dataclass(frozen=True, eq=False)
class _Junction:
    """The pulses at one boundary. Times are in ticks from it, with one entry for each term.

    Attributes:
        before: How much longer each term acts in the interval before than with instant pulses.
        after: Likewise in the interval after.
        start: Where the scheme's own pulses begin.
        end: Where they end.
        lag: For how long each term has acted, as it does after the pulses, when they end.
    """

    before: Real
    after: Real
    start: int
    end: int
    lag: Real


@dataclass(frozen=True)
class Tuned:
    """A sequence with adjusted intervals.

    Attributes:
        lags: For how many seconds each term has acted on the state that is read, by the end of the
            shot. Processing takes that back.
        miss: The largest phase, in degrees, that a term's wrong time still gives a spin.
    """

    sequence: Sequence
    lags: Mapping[Term, float]
    miss: float = 0.0


class Tuner:
    """Tunes sequences for one system on one console."""

    def __init__(
        self,
        system: SpinSystem,
        channels: tuple[Transmitter, ...],
        rules: PulseRules,
        lowering: Lowering,
    ) -> None:
        self._channels = channels
        self._lowering = lowering
        # For the scalar couplings of like spins, the Hz between the two.
        self._beats = {
            term: channel.offsets[term.qubits[0]] - channel.offsets[term.qubits[1]]
            for channel in channels
            for term in system.scalar
            if all(name in channel.offsets for name in term.qubits)
        }
        self._rules = rules
        self._tick = rules.tick or Fraction(1)
        offsets = {Term(((name, "z"),)): 0.0 for name in system.names}
        self._terms = tuple({**offsets, **system.terms})
        self._hertz = np.array([abs(system.terms.get(term, 0.0)) for term in self._terms])
        self._junction = lru_cache(maxsize=1024)(self._integrate)

    def tune(self, sequence: Sequence, readout: Readout, *, delays: bool) -> Tuned:
        groups = self._groups(sequence, readout)
        # What the closing π pulses do besides is left to the choice of their senses.
        only_closes = any(isinstance(s, Evolution) and s.duration for s in sequence.steps[-1:])
        last = self._junction(groups[-1], len(groups) == 1, True, only_closes)
        lags = dict(zip(self._terms, (last.lag * float(self._tick)).tolist(), strict=True))
        if not delays or not self._hertz.any():
            return Tuned(sequence, lags)

        tipped = _tipped(sequence)
        if not tipped:
            # Nothing is transverse, so the steps are a gate: keep it the same for every readout.
            groups[-1] = tuple(pulse for pulse in groups[-1] if pulse.role != "readout")
        seen = np.array(
            [not tipped or not t.is_diagonal or bool(tipped & set(t.qubits)) for t in self._terms]
        )
        strengths = np.where(self._hertz, self._hertz / self._hertz.max(), _UNLISTED)
        weights = strengths * np.where(seen, 1, _UNSEEN)
        junctions = [
            self._junction(group, place == 0, place == len(groups) - 1)
            for place, group in enumerate(groups)
        ]
        steps, place, left = list(sequence.steps), 0, np.zeros(len(self._terms))
        for number, step in enumerate(steps):
            if isinstance(step, Evolution) and step.duration > 0:
                count = step.scheme.intervals * min(step.cycles, 2)
                steps[number], miss = self._step(
                    step, junctions[place : place + count + 1], weights
                )
                left += miss
                place += count
        if not place:
            return Tuned(sequence, lags)
        phases = 180 * np.abs(left) * self._hertz * seen * float(self._tick)
        return Tuned(replace(sequence, steps=tuple(steps)), lags, float(phases.max()))

    def _groups(self, sequence: Sequence, readout: Readout) -> list[tuple[Pulse, ...]]:
        """The pulses at each boundary of up to two cycles of each step, timed from the boundary."""
        steps, intervals = list(sequence.steps), 0
        for number, step in enumerate(steps):
            if isinstance(step, Evolution) and step.duration > 0:
                cycles, count = min(step.cycles, 2), step.scheme.intervals
                even = Scheme(step.scheme.qubits, step.scheme.frames, (Fraction(1),) * count)
                steps[number] = Evolution(even, _STRETCHED * cycles, cycles, step.style)
                intervals += count * cycles
        spacing = _STRETCHED / self._tick
        groups: list[list[Pulse]] = [[] for _ in range(intervals + 1)]
        for pulse in schedule(replace(sequence, steps=tuple(steps)), readout, self._rules):
            place = round(pulse.start / spacing)
            groups[place].append(pulse.later(-round(place * spacing)))
        return [tuple(group) for group in groups]

    def _step(
        self, step: Evolution, junctions: list[_Junction], weights: Real
    ) -> tuple[Evolution, Real]:
        """The step with new intervals, and the ticks that each term still acts too long."""
        from scipy.optimize import lsq_linear

        scheme, count = step.scheme, step.scheme.intervals
        sign = np.ones((len(self._terms), count))
        for row, term in enumerate(self._terms):
            for name, axis in term.factors:
                sign[row] *= signs(scheme.codes[scheme.qubits.index(name)], axis)
        first, *inner = junctions[:count]
        wrap, last = junctions[count], junctions[-1]
        excess = sign[:, 0] * first.after + sign[:, -1] * last.before
        excess += (step.cycles - 1) * (sign[:, -1] * wrap.before + sign[:, 0] * wrap.after)
        for place, junction in enumerate(inner):
            both = sign[:, place] * junction.before + sign[:, place + 1] * junction.after
            excess += step.cycles * both

        nominal = intervals(step, self._tick)
        ends = [max(first.end, wrap.end * (step.cycles > 1)), *(j.end for j in inner)]
        starts = [*(j.start for j in inner), min(last.start, wrap.start)]
        room = np.array(nominal, float) - (np.array(ends) - starts + self._rules.gap + 4)
        fit = lsq_linear(
            np.vstack([weights[:, None] * sign, _CHANGE * np.eye(count)]),
            np.concatenate([-weights * excess / step.cycles, np.zeros(count)]),
            (-np.maximum(room, 0), np.inf),
            method="bvls",
        )
        changes = np.diff(np.round(np.cumsum([0, *fit.x]))).astype(int)
        lengths = [old + int(change) for old, change in zip(nominal, changes, strict=True)]
        return with_intervals(step, lengths, self._tick), excess + step.cycles * sign @ changes

    def _integrate(
        self, pulses: tuple[Pulse, ...], is_first: bool, is_last: bool, only_closes: bool = False
    ) -> _Junction:
        own = [pulse for pulse in pulses if pulse.role == "scheme" and pulse.length]
        start = min([0, *(pulse.start for pulse in own)])
        end = max([0, *(pulse.end for pulse in own)])
        low = min([0, *(pulse.start for pulse in pulses)])
        high = max([0, *(pulse.end for pulse in pulses)])
        step = (high - low) / _SLICES
        times = low + step * (np.arange(_SLICES) + 0.5)
        # A term that the pulses only flip acts alike on both sides: say where one side ends.
        split = end if is_last else low if is_first else 0
        early = np.clip((split - times) / (step or 1) + 0.5, 0, 1)

        paths = self._paths(pulses, np.append(times, high) - low)
        shares = {
            (name, axis): _shares(path[:, row], row)
            for name, path in paths.items()
            for row, axis in enumerate(AXES)
        }
        before, after = np.zeros((2, len(self._terms)))
        for row, term in enumerate(self._terms):
            a, b, only_flipped = zip(*(shares[factor] for factor in term.factors), strict=True)
            earlier, later = np.prod(a, axis=0), np.prod(b, axis=0)
            if all(only_flipped):
                if term in self._beats:
                    # Where one tone tilts two spins, their flip-flop term acts as more coupling.
                    first, second = (paths[q][:-1, :2, 2] @ [1, 1j] for q in term.qubits)
                    turns = self._beats[term] * float(self._tick) * (times - low)
                    tilted = (first * second.conj() * np.exp(2j * np.pi * turns)).real
                    earlier += tilted
                    later += tilted * math.prod(paths[q][-1, 2, 2] for q in term.qubits)
                earlier, later = earlier * early, later * (1 - early)
            elif only_closes:
                later *= 1 - early
            before[row], after[row] = step * earlier.sum(), step * later.sum()
        return _Junction(before + low, after - high, start, end, after)

    def _paths(self, pulses: tuple[Pulse, ...], times: Real) -> dict[str, Real]:
        """Each spin's rotation matrix at these ticks from the start, with its couplings off."""
        table = PulseTable(self._tick, 0, (Block(pulses),) if pulses else ())
        bursts = [burst for burst, _ in self._lowering.shot(table).counted()]
        paths: dict[str, Real] = {}
        for channel in self._channels:
            own = [(b, b.samples(self._tick)) for b in bursts if b.channel is channel]
            edges = [np.linspace(b.start, b.end, len(samples) + 1) for b, samples in own]
            cuts = np.unique(np.concatenate([[-1, 0], times, *edges]))
            middles = (cuts[1:] + cuts[:-1]) / 2
            field = np.zeros(len(middles), np.complex128)
            for burst, samples in own:
                inside = (burst.start < middles) & (middles < burst.end)
                points = (middles[inside] - burst.start) / burst.length * len(samples)
                field[inside] = samples[points.astype(int)]
            steps = np.diff(np.maximum(cuts, 0)) * float(self._tick)
            matrices = history(field, np.array(list(channel.offsets.values()), float), steps)
            at_times = matrices[:, np.searchsorted(cuts, times) - 1]
            paths.update(zip(channel.offsets, at_times, strict=True))
        return paths


def _shares(path: Real, axis: int) -> tuple[Real, Real, bool]:
    """a(t) and b(t) of a moving operator, and whether it ends on the line where it began."""
    moving, final = path[:-1], path[-1]
    on_before, on_after, overlap = moving[:, axis], moving @ final, final[axis]
    if abs(overlap) > _COLLINEAR:
        return on_before, on_after, True
    scale = 1 - overlap**2
    return (on_before - overlap * on_after) / scale, (on_after - overlap * on_before) / scale, False


def _tipped(sequence: Sequence) -> set[str]:
    """The spins that preparation or a `rotate` step may take off the z axis."""
    layers = [sequence.prepare, *(s.rotations for s in sequence.steps if isinstance(s, Rotate))]
    return {
        name
        for layer in layers
        for name, rotation in layer.items()
        if rotation.phase is not None and rotation.angle % 180
    }


def intervals(step: Evolution, tick: Fraction) -> list[Fraction]:
    """The ticks of each interval of one cycle."""
    return [weight * exact(step.duration) / step.cycles / tick for weight in step.scheme.weights]


def with_intervals(step: Evolution, ticks: list[Fraction], tick: Fraction) -> Evolution:
    """The step with these intervals in each cycle."""
    weights = tuple(length * tick * step.cycles / exact(step.duration) for length in ticks)
    return replace(step, scheme=Scheme(step.scheme.qubits, step.scheme.frames, weights))
