"""The part of an AWG back end that does not depend on the make."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from labdriver.backends.awg.profile import AwgProfile
from labdriver.backends.awg.reading import check_observables
from labdriver.backends.awg.session import AwgProgram, AwgSession, Player
from labdriver.backends.awg.shot import Shot, correction
from labdriver.backends.base import Backend, Program
from labdriver.backends.profile import wired_qubits
from labdriver.backends.projective import check_simulated_shots
from labdriver.backends.twin import Twin
from labdriver.errors import InputError, Key, Problem
from labdriver.inputs.units import format_quantity
from labdriver.pulses.lowering import lower
from labdriver.pulses.rules import PulseRules, exact
from labdriver.pulses.sequence import Readout
from labdriver.pulses.shapes import envelope
from labdriver.pulses.table import PulseTable
from labdriver.pulses.tones import Envelope, Play, Track
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term

AwgProfileT = TypeVar("AwgProfileT", bound=AwgProfile)
CodeT = TypeVar("CodeT", bound=Program)

# Distances between neighbours, in cycles over one π pulse.
_RESOLVED = 2
_WELL_RESOLVED = 9
_LONGEST_ENVELOPE = 10_000_000


class AwgBackend(Backend[AwgProfileT, AwgProgram[CodeT]]):
    """A subclass encodes a `Shot` and opens its instrument; the rest is done here."""

    def __init__(self, profile: AwgProfileT, system: SpinSystem) -> None:
        super().__init__(profile, system)
        self.tick = 1 / exact(profile.sample_rate)
        self.wired = wired_qubits(profile.channels, system)
        self._pi_length = self._on_grid(profile.pulses.pi_length, ("pulses", "pi_length"))
        self._delays = [
            self._on_grid(channel.delay, ("channels", number, "delay"))
            for number, channel in enumerate(profile.channels)
        ]
        if problems := list(self._addressing_problems()):
            raise InputError(problems)

    @abstractmethod
    def encode(self, shot: Shot) -> CodeT:
        """The instrument's program. Raises InputError if it is over one of the model's limits."""

    @abstractmethod
    def open_player(self, twin: Twin | None) -> AbstractContextManager[Player[CodeT]]:
        """Connect to the AWG or, given a twin, to its emulator; check its identity and limits."""

    @property
    def rules(self) -> PulseRules:
        return PulseRules(
            self.tick,
            lambda qubit, angle: math.ceil(angle / 180) * self._pi_length,
            real_z=self.system.transverse,
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        needed = _WELL_RESOLVED / self.profile.pulses.pi_length
        return tuple(
            f"{low.name} and {high.name} are {format_quantity(high.offset - low.offset, 'Hz')} "
            f"apart, so each feels the other's pulses; they need {format_quantity(needed, 'Hz')}, "
            "or a longer pulses.pi_length"
            for low, high in self._neighbours()
            if high.offset - low.offset < needed
        )

    def readouts(self, observables: Iterable[Term]) -> tuple[Readout, ...]:
        readouts = super().readouts(observables)
        check_observables(self.profile.readout, self.system, readouts)
        return readouts

    def lower(self, table: PulseTable, shots: int | None = None) -> Shot:
        """The table as plays and waits on each channel."""
        markers = self.profile.markers
        lead, lag = self._at_least(markers.gate_lead), self._at_least(markers.gate_lag)
        origin = table.start - lead - max(self._delays)
        tracks = tuple(
            lower(
                table,
                {qubit.name: qubit.offset for qubit in qubits},
                self._envelope,
                origin=origin,
                delay=delay,
                stark=self.profile.pulses.stark_correction,
                transverse=self.system.transverse,
            )
            for qubits, delay in zip(self.wired, self._delays, strict=True)
        )
        trigger = table.end - origin
        readout = trigger, trigger + max(lag, self._at_least(markers.readout_length))
        rest = self._at_least(self.profile.repetition_delay)
        return Shot(self.tick, tracks, lead, lag, readout, rest, shots or 1)

    def compile(self, table: PulseTable, readout: Readout, shots: int | None) -> AwgProgram[CodeT]:
        self._check_unbroken(table)
        shot = self.lower(table, shots)
        for number, track in enumerate(shot.tracks):
            self._check_safety(number, track, shot)
        period = float((shot.length + shot.rest) * self.tick)
        ahead = {qubit: turns for track in shot.tracks for qubit, turns in track.frames.items()}
        return AwgProgram(self.encode(shot), shots, period, ahead)

    def check_simulation(self, imperfections: Imperfections, shots: int | None) -> None:
        check_simulated_shots(self.system, shots)
        super().check_simulation(imperfections, shots)

    def addresses(self, shots: int | None) -> tuple[str, ...]:
        awg, detector = self.profile.instrument, self.profile.readout.instrument
        missing: list[tuple[Key, str]] = []
        if not awg.address:
            missing.append((("instrument", "instrument", "address"), "set the AWG's address"))
        if detector is None:
            missing.append((("instrument", "readout", "instrument"), "name the detector"))
        if shots is None:
            missing.append((("shots",), "set the number of shots"))
        if missing:
            raise InputError(Problem(f"{fix} to run on hardware", key) for key, fix in missing)
        return tuple(entry.address for entry in (awg, detector) if entry and entry.address)

    @contextmanager
    def connect(self, twin: Twin | None, folder: Path) -> Iterator[AwgSession[CodeT]]:
        from labdriver.backends.awg.detector import open_detector

        with (
            open_detector(self.profile.readout, self.system, twin) as detector,
            self.open_player(twin) as player,
        ):
            yield AwgSession(player, detector)

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(envelope(self.profile.pulses.shape, self._pi_length))

    def _at_least(self, seconds: float) -> int:
        return math.ceil(exact(seconds) / self.tick)

    def _on_grid(self, seconds: float, key: Key) -> int:
        ticks = exact(seconds) / self.tick
        if ticks > _LONGEST_ENVELOPE:
            raise InputError(
                f"{format_quantity(seconds, 's')} is over {_LONGEST_ENVELOPE:,} samples; use "
                "less, or a lower sample_rate",
                ("instrument", *key),
            )
        nearest = max(round(ticks), 1 if seconds else 0)
        if abs(ticks - nearest) > 1e-3:
            raise InputError(
                f"{format_quantity(seconds, 's')} is not a whole number of samples; the nearest "
                f"is {float(nearest * self.tick):.12g} s",
                ("instrument", *key),
            )
        return nearest

    def _neighbours(self) -> Iterator[tuple[Qubit, Qubit]]:
        for qubits in self.wired:
            yield from itertools.pairwise(sorted(qubits, key=lambda qubit: qubit.offset))

    def _addressing_problems(self) -> Iterator[Problem]:
        for channel, qubits in zip(self.profile.channels, self.wired, strict=True):
            reach = min(channel.max_offset, 0.4 * self.profile.sample_rate)
            for qubit in qubits:
                if abs(qubit.offset) > reach:
                    yield Problem(
                        f"{format_quantity(qubit.offset, 'Hz')} is out of the channel's reach of "
                        f"±{format_quantity(reach, 'Hz')}; move the carrier",
                        ("system", "qubits", qubit.name, "offset"),
                    )
        needed = _RESOLVED / self.profile.pulses.pi_length
        for low, high in self._neighbours():
            if high.offset - low.offset < needed:
                yield Problem(
                    f"{high.name} is {format_quantity(high.offset - low.offset, 'Hz')} from "
                    f"{low.name} on the same channel, and a pulse cannot tell them apart; give "
                    f"them offsets at least {format_quantity(needed, 'Hz')} apart",
                    ("system", "qubits", high.name, "offset"),
                )

    def _check_unbroken(self, table: PulseTable) -> None:
        """Refuse an absurd angle before its samples are worked out."""
        longest = max((p.length for block in table.blocks for p in block.pulses), default=0)
        self.profile.safety.check(table.seconds(longest), 0, 1, self.profile.repetition_delay)

    def _check_safety(self, number: int, track: Track, shot: Shot) -> None:
        channel, safety = self.profile.channels[number], self.profile.safety
        counted = list(track.counted_plays())
        if not counted:
            return
        tick = float(self.tick)
        safety.check(
            longest=max(play.length for play, _ in counted) * tick,
            pulsed=sum(play.length * count for play, count in counted) * tick,
            shot=shot.length * tick,
            delay=self.profile.repetition_delay,
        )
        # Phases do not matter here, so most plays are alike.
        kinds = {tuple((t.qubit, t.start, t.rabi) for t in p.tones): p for p, _ in counted}.values()
        tones = max(_most_at_once(play, len(track.envelope)) for play in kinds)
        if tones > channel.max_tones:
            raise InputError(
                f"the shot pulses {tones} qubits at once, and the limit is {channel.max_tones}; "
                "use fewer qubits, or spread them over more channels",
                ("instrument", "channels", number, "max_tones"),
            )
        peak = max(map(track.peak, kinds)) * np.linalg.norm(correction(channel), axis=1).max()
        if not peak <= safety.amplitude:
            raise InputError(
                f"the summed tones need {format_quantity(peak, 'V')}, and the limit is "
                f"{format_quantity(safety.amplitude, 'V')}; use a longer pulses.pi_length",
                ("instrument", "safety", "amplitude"),
            )


def _most_at_once(play: Play, length: int) -> int:
    starts = [tone.start for tone in play.tones if not tone.detuning]
    return max(sum(other <= start < other + length for other in starts) for start in starts)
