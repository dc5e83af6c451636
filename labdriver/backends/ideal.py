"""No instrument: perfect pulses that take no time, straight into the simulated spins."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from labdriver.backends.base import Backend, Measurement, Program, Session
from labdriver.backends.profile import Profile
from labdriver.backends.projective import along_z, check_simulated_shots, from_bits
from labdriver.backends.twin import Twin
from labdriver.errors import InputError
from labdriver.pulses.rules import PulseRules
from labdriver.pulses.sequence import Readout
from labdriver.pulses.table import Pulse, PulseTable
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.simulate import check_size
from labdriver.spins.timeline import Delay, Kick, Repeat, Rotation, Timeline


@dataclass(frozen=True)
class IdealProgram(Program):
    table: PulseTable
    shots: int | None

    def files(self) -> Mapping[str, bytes]:
        return {
            "pulses.csv": self.table.to_csv().encode(),
            "pulses.json": json.dumps(self.table.to_json(), indent=1).encode(),
        }


class IdealSession(Session[IdealProgram]):
    def __init__(self, twin: Twin) -> None:
        self._twin = twin

    def measure(self, program: IdealProgram, readout: Readout) -> Measurement:
        self._twin.play(kicks(program.table))
        state = self._twin.state()
        if program.shots is None:
            return Measurement({term: state.expect(along_z(term)) for term in readout.observables})
        bits = state.draw(program.shots, self._twin.rng)
        return Measurement(from_bits(bits, self._twin.system.names, readout.observables))

    def switch_off(self) -> None:
        """There are no outputs."""


class IdealBackend(Backend[Profile, IdealProgram]):
    profile_type = Profile

    @property
    def rules(self) -> PulseRules:
        return PulseRules(tick=None, length=lambda qubit, angle: 0)

    def compile(self, table: PulseTable, readout: Readout, shots: int | None) -> IdealProgram:
        return IdealProgram(table, shots)

    def check_simulation(self, imperfections: Imperfections, shots: int | None) -> None:
        check_simulated_shots(self.system, shots)
        check_size(self.system, driven=False, imperfections=imperfections)

    def addresses(self, shots: int | None) -> tuple[str, ...]:
        raise InputError(
            f"the profile {self.profile.name} has no hardware; name an instrument's profile",
            ("instrument",),
        )

    @contextmanager
    def connect(self, twin: Twin | None, folder: Path) -> Iterator[IdealSession]:
        if twin is None:
            raise InputError("the ideal back end is always simulated", ("instrument",))
        yield IdealSession(twin)


def kicks(table: PulseTable) -> Timeline:
    """A table of instantaneous pulses as the simulator takes it."""
    timeline: list[Delay | Kick | Repeat] = []
    now = 0
    for block in table.blocks:
        first = tuple(_kicks(table, block.pulses, now))
        timeline.extend(first)
        if block.count > 1:
            again = tuple(_kicks(table, block.pulses, block.pulses[-1].start - block.period))
            timeline.append(Repeat(block.count - 1, again))
        now = block.pulses[-1].start + (block.count - 1) * block.period
    if table.duration > now:
        timeline.append(Delay(table.seconds(table.duration - now)))
    return tuple(timeline)


def _kicks(table: PulseTable, pulses: Iterable[Pulse], now: int) -> Iterator[Delay | Kick]:
    together: dict[str, Rotation] = {}
    rotation = cache(Rotation)  # there are few kinds among very many pulses
    for qubit, _, start, _, angle, phase in pulses:
        if together and (start > now or qubit in together):
            yield Kick(together)
            together = {}
        if start > now:
            yield Delay(table.seconds(start - now))
            now = start
        together[qubit] = rotation(angle, phase)
    yield Kick(together)
