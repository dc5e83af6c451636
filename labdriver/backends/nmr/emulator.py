"""A simulated probe: radio frequency goes in, and the spins' signal comes out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.twin import Twin
from labdriver.spins.timeline import Delay, Drive, Field, Kick, Repeat, Rotation, Timeline

Complex = NDArray[np.complex128]

# A field that turns against the carrier is cut into pieces of at most this many turns, and so
# finely that the steps turn no spin by more than this many radians.
_FINEST_TURN, _STEP_ERROR = 0.01, 1e-4
_MOST_PIECES = 100_000
_RECEIVER_PHASE = 0.65
_NOISE_BANDWIDTH = 20e3


@dataclass(frozen=True)
class Coil:
    """The spins of one nucleus. Their offsets count from `carrier` Hz above `base`."""

    qubits: tuple[str, ...]
    base: float
    carrier: float


@dataclass(frozen=True, eq=False)
class Rf:
    """Rabi frequencies in Hz, each held for `step`, from `start` on. Times are in picoseconds."""

    nucleus: str
    start: int
    step: int
    samples: Complex

    @property
    def end(self) -> int:
        return self.start + self.step * len(self.samples)


@dataclass(frozen=True)
class Span:
    """`length` picoseconds, with any fields timed from their start."""

    length: int
    fields: tuple[Rf, ...] = ()


@dataclass(frozen=True)
class Loop:
    count: int
    body: tuple[Span, ...]


Scan = tuple[Span | Loop, ...]


def picoseconds(seconds: float) -> int:
    return round(seconds * 1e12)


class Probe:
    """Plays scans into a twin. Every scan starts from the system's initial state.

    Attributes:
        rng: The source of receiver noise, or None for none.
    """

    def __init__(self, twin: Twin, coils: Mapping[str, Coil], noise: float) -> None:
        self.twin = twin
        self.coils = coils
        self.rng: np.random.Generator | None = None
        self._noise = noise

    def signals(
        self,
        scans: Iterable[Scan],
        transmitters: Mapping[str, float],
        nucleus: str,
        dwell: float,
        points: int,
    ) -> Iterator[Complex]:
        """What the receiver sees after each scan, in the frame of the transmitter of `nucleus`.

        Args:
            transmitters: By nucleus, the Hz above its base frequency.
        """
        shifts = {n: hertz - self.coils[n].carrier for n, hertz in transmitters.items()}
        known: dict[tuple[object, ...], Complex] = {}
        for scan in scans:
            turn = self._common_turn(scan, nucleus)
            key = tuple(_fingerprint(scan, nucleus, turn))
            if key not in known:
                known[key] = self._play(scan, shifts, nucleus, dwell, points) / turn
            yield known[key] * turn

    def noise(self, points: int, dwell: float, scans: int) -> Complex:
        """The receiver's noise, summed over scans."""
        if self.rng is None:
            return np.zeros(points, np.complex128)
        size = self._noise * math.sqrt(scans / (dwell * _NOISE_BANDWIDTH))
        return np.asarray(size * (self.rng.normal(size=(points, 2)) @ [1, 1j]))

    def _common_turn(self, scan: Scan, nucleus: str) -> complex:
        """Without x and y terms, turning all of one channel's fields just turns its signal."""
        if all(term.is_diagonal for term in self.twin.system.terms):
            for span in _spans(scan):
                for rf in span.fields:
                    if rf.nucleus == nucleus and (peak := rf.samples[np.argmax(rf.samples != 0)]):
                        return complex(peak / abs(peak))
        return 1

    def timeline(self, scan: Scan, shifts: Mapping[str, float]) -> Timeline:
        """What the spins feel. `shifts` are each nucleus's Hz from carrier to transmitter."""
        timeline: list[Delay | Kick | Drive | Repeat] = []
        now = 0
        for item in scan:
            count, body = (item.count, item.body) if isinstance(item, Loop) else (1, (item,))
            period = sum(span.length for span in body)
            drifts = {
                name: turns
                for rf in (rf for span in body for rf in span.fields)
                if abs(turns := math.remainder(shifts[rf.nucleus] * period / 1e12, 1)) * count
                > 1e-5
                for name in self.coils[rf.nucleus].qubits
            }
            if count > 1 and not drifts.keys() & self.twin.system.transverse:
                # Each repeat is the last one turned about z by Z, so all give Zⁿ (Z⁻¹ U)ⁿ.
                once = (*self._events(body, now, shifts), *_about_z(drifts, -1))
                timeline += [Repeat(count, once), *_about_z(drifts, count)]
            else:
                for repeat in range(count):
                    timeline.extend(self._events(body, now + repeat * period, shifts))
            now += count * period
        return tuple(timeline)

    def _play(
        self, scan: Scan, shifts: Mapping[str, float], nucleus: str, dwell: float, points: int
    ) -> Complex:
        self.twin.play(self.timeline(scan, shifts), flip_flop=True)
        now = sum(
            item.count * sum(span.length for span in item.body)
            if isinstance(item, Loop)
            else item.length
            for item in scan
        )
        qubits = self.coils[nucleus].qubits
        if not qubits:
            return np.zeros(points, np.complex128)
        turns = shifts[nucleus] * (now * 1e-12 + dwell * np.arange(points))
        signal = self.twin.state().signal(qubits, dwell, points)
        return np.asarray(signal * np.exp(1j * _RECEIVER_PHASE - 2j * np.pi * turns))

    def _events(
        self, spans: Iterable[Span], now: int, shifts: Mapping[str, float]
    ) -> Iterator[Delay | Drive]:
        for span in spans:
            felt = [rf for rf in span.fields if self.coils[rf.nucleus].qubits]
            felt = [_turning(rf, shifts[rf.nucleus], now) for rf in felt]
            edges = [np.arange(rf.start, rf.end + 1, rf.step) for rf in felt]
            cuts = np.unique(np.concatenate([[0, span.length], *edges]))
            starts, lengths = cuts[:-1], np.diff(cuts)
            values = {rf.nucleus: np.zeros(len(starts), np.complex128) for rf in felt}
            for rf in felt:
                inside = (rf.start <= starts) & (starts < rf.end)
                values[rf.nucleus][inside] = rf.samples[(starts[inside] - rf.start) // rf.step]
            first = 0
            for length, run in groupby(lengths.tolist()):
                part = slice(first, first + len(list(run)))
                first = part.stop
                fields = tuple(
                    Field(self.coils[name].qubits, samples[part])
                    for name, samples in values.items()
                    if samples[part].any()
                )
                total = length * (part.stop - part.start)
                yield Drive(length / 1e12, fields) if fields else Delay(total / 1e12)
            now += span.length


def _about_z(turns: Mapping[str, float], times: int) -> Iterator[Kick]:
    if turns:
        yield Kick({name: Rotation(360 * (times * own % 1), None) for name, own in turns.items()})


def _turning(rf: Rf, shift: float, now: int) -> Rf:
    """A field in the carrier's frame, from a transmitter `shift` Hz above the carrier."""
    if abs(shift) < 1e-6:
        return rf
    turns, angle = np.array([abs(shift), 2 * np.pi * np.abs(rf.samples).max()]) * rf.step * 1e-12
    needed = max(turns / _FINEST_TURN, angle * math.sqrt(2 * np.pi * turns / 12 / _STEP_ERROR))
    least = min(math.ceil(needed), _MOST_PIECES, rf.step)
    pieces = next(count for count in range(least, rf.step + 1) if rf.step % count == 0)
    step = rf.step // pieces
    times = (now + rf.start + step * (np.arange(pieces * len(rf.samples)) + 0.5)) * 1e-12
    samples = np.repeat(rf.samples, pieces) * np.exp(2j * np.pi * shift * times)
    return replace(rf, step=step, samples=samples / np.sinc(shift * step * 1e-12))


def _spans(scan: Scan) -> Iterator[Span]:
    for item in scan:
        yield from item.body if isinstance(item, Loop) else (item,)


def _fingerprint(scan: Scan, nucleus: str, turn: complex) -> Iterator[object]:
    yield from ((item.count, len(item.body)) if isinstance(item, Loop) else 0 for item in scan)
    for span in _spans(scan):
        yield span.length
        for rf in span.fields:
            samples = rf.samples / (turn if rf.nucleus == nucleus else 1)
            yield rf.nucleus, rf.start, rf.step, (np.round(samples, 1) + 0).tobytes()
