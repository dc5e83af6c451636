"""Bruker spectrometers: pulse programs, shapes and parameters for TopSpin."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import ClassVar

from labdriver.backends.base import Session
from labdriver.backends.bruker.profile import BrukerProfile
from labdriver.backends.bruker.program import BrukerProgram, write_program
from labdriver.backends.faults import Kind, Stage
from labdriver.backends.nmr.backend import Experiment, NmrBackend
from labdriver.backends.nmr.transmitters import Grid, ticks_up
from labdriver.backends.twin import Twin
from labdriver.errors import InputError, Problem
from labdriver.pulses.rules import exact
from labdriver.spins.system import SpinSystem

_MOST_PULSES = 10_000


class BrukerBackend(NmrBackend[BrukerProfile, BrukerProgram]):
    profile_type = BrukerProfile
    faults: ClassVar[Mapping[Stage, tuple[Kind, ...]]] = {
        "connect": ("drop", "slow", "garble", "error"),
        "upload": ("drop", "slow", "garble", "error", "memory"),
        "play": ("drop", "slow", "error", "trigger"),
        "read": ("drop", "slow", "garble"),
        "stop": ("drop", "slow", "error"),
    }

    def __init__(self, profile: BrukerProfile, system: SpinSystem) -> None:
        limits, tick = profile.limits, exact(profile.limits.tick)
        shortest = ticks_up(limits.shortest_event, tick)
        shape_step = ticks_up(limits.shape_step, tick, shortest)
        # Trains of different lengths are centred, so half a gap must keep points on their grid.
        gap = ticks_up(limits.switching_delay, tick, 2 * shape_step)
        grid = Grid(
            tick, shortest, shape_step, gap, limits.slots, _MOST_PULSES, retunes=True, loops=True
        )
        super().__init__(profile, system, grid)

    def encode(self, experiment: Experiment) -> BrukerProgram:
        return write_program(
            experiment,
            self.profile,
            self.transmitters,
            self.grid,
            may_cycle=self.system_is_diagonal,
        )

    def addresses(self, shots: int | None) -> tuple[str, ...]:
        address, topspin = self.profile.instrument.address, self.profile.topspin
        where = {
            "api": "host:port of TopSpin's web service",
            "exchange": "the folder that labdriver_exchange serves",
        }
        needed = {
            ("instrument", "address"): (address, where[topspin.link]),
            ("topspin", "home"): (topspin.home, "the folder that holds exp/stan/nmr"),
            ("topspin", "data"): (topspin.data, "the folder of your datasets"),
        }
        problems = [
            Problem(f"this is missing; on hardware, set it to {what}", ("instrument", *key))
            for key, (value, what) in needed.items()
            if not value
        ]
        if self.system.initial != "thermal":
            problems.append(
                Problem(
                    "a real sample starts in thermal equilibrium, and no pseudo-pure state is "
                    "prepared; set initial: thermal",
                    ("system", "initial"),
                )
            )
        if problems:
            raise InputError(problems)
        # Both links reach one spectrometer, so its home is held as well.
        return str(address), f"topspin:{Path(str(topspin.home)).resolve()}"

    def connect(
        self, twin: Twin | None, folder: Path
    ) -> AbstractContextManager[Session[BrukerProgram]]:
        from labdriver.backends.bruker.session import open_session

        return open_session(self, twin, folder)
