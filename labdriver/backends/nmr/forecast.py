"""Says in advance how far a shot's values will be from those of the wanted evolution.

Shapes are solved for uncoupled spins, and delays and senses undo only part of what couplings do
during them. What is left depends on the state, and may build up or cancel over the cycles, so no
rule of thumb bounds it. The shot is therefore simulated, without relaxation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from labdriver.backends.nmr.emulator import Coil, Loop, Probe, Rf, Span
from labdriver.backends.nmr.readout import Reading
from labdriver.backends.nmr.shot import Burst, Shot, TunedTable, clusters
from labdriver.backends.nmr.transmitters import Transmitter
from labdriver.backends.twin import Twin
from labdriver.pulses import sequence
from labdriver.spins.simulate import evolve
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Axis, Term
from labdriver.spins.timeline import Delay, Kick, Rotation

MAX_SPINS = 5


class Forecast:
    """For systems of up to MAX_SPINS, without x or y terms."""

    def __init__(self, system: SpinSystem, channels: Sequence[Transmitter], tick: Fraction) -> None:
        offsets = {name: hertz for channel in channels for name, hertz in channel.offsets.items()}
        qubits = (replace(q, offset=offsets[q.name], t1=None, t2=None) for q in system.qubits)
        self._system = replace(system, qubits=tuple(qubits))
        coils = {channel.species: Coil(tuple(channel.offsets), 0.0, 0.0) for channel in channels}
        self._probe = Probe(Twin(self._system), coils, 0.0)
        self._picoseconds = tick * 10**12
        self._tick = tick

    def miss(self, table: TunedTable, shot: Shot, readings: Sequence[Reading]) -> float:
        """The largest difference between a value and its target."""
        terms = self._system.terms
        played = self._probe.timeline(tuple(self._scan(shot)), dict.fromkeys(self._probe.coils, 0))
        # Processing takes back the lags and the frames.
        lags = Delay(1, {term: -hertz * table.lags.get(term, 0) for term, hertz in terms.items()})
        frames = Kick({name: Rotation(-360 * turns, None) for name, turns in shot.frames.items()})
        state = evolve(self._system, (*played, lags, frames), flip_flop=True)
        wanted = evolve(self._system, tuple(self._wanted(table.asked)))
        return max(abs(r.sign * state.expect(_seen(r)) - wanted.expect(r.term)) for r in readings)

    def _wanted(self, asked: sequence.Sequence) -> Iterator[Kick | Delay]:
        yield Kick(asked.prepare)
        for step in asked.steps:
            if isinstance(step, sequence.Rotate):
                yield Kick(step.rotations)
                continue
            factor, terms = step.scheme.certificate.factor, self._system.terms
            yield Delay(step.duration, {t: hertz * float(factor(t)) for t, hertz in terms.items()})

    def _scan(self, shot: Shot) -> Iterator[Span | Loop]:
        now = 0
        for passage in shot.passages:
            start = passage.bursts[0].start
            yield from self._spans((), now, start)
            if passage.count == 1:
                now = max(burst.end for burst in passage.bursts)
                yield from self._spans(passage.bursts, start, now)
            else:
                now = start + passage.count * passage.period
                body = self._spans(passage.bursts, start, start + passage.period)
                yield Loop(passage.count, tuple(body))
        yield from self._spans((), now, shot.length)

    def _spans(self, bursts: Sequence[Burst], now: int, end: int) -> Iterator[Span]:
        def span(ticks: int, fields: tuple[Rf, ...] = ()) -> Span:
            return Span(round(ticks * self._picoseconds), fields)

        for moment in clusters(bursts):
            start = moment[0].start
            yield span(start - now)
            now = max(burst.end for burst in moment)
            yield span(now - start, tuple(self._field(burst, start) for burst in moment))
        yield span(end - now)

    def _field(self, burst: Burst, origin: int) -> Rf:
        samples = burst.samples(self._tick)
        start, length = (
            ticks * self._picoseconds for ticks in (burst.start - origin, burst.length)
        )
        return Rf(burst.channel.species, round(start), int(length / len(samples)), samples)


def _seen(reading: Reading) -> Term:
    """What a spectrum shows after the readout pulses."""
    partners: list[tuple[str, Axis]] = [(name, "z") for name in reading.partners]
    return Term(((reading.spin, "y" if reading.is_imaginary else "x"), *partners))
