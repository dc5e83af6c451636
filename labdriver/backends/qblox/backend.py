"""The back end for Qblox clusters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import ClassVar

from labdriver.backends.awg.backend import AwgBackend
from labdriver.backends.awg.session import Player
from labdriver.backends.awg.shot import Shot
from labdriver.backends.extras import import_extra
from labdriver.backends.faults import Kind, Stage
from labdriver.backends.qblox.layout import lay_out
from labdriver.backends.qblox.profile import QbloxProfile
from labdriver.backends.qblox.program import QbloxCode, encode
from labdriver.backends.twin import Twin
from labdriver.errors import InputError
from labdriver.pulses.rules import PulseRules
from labdriver.spins.system import SpinSystem

# The processor needs this many ns for the instructions of a pulse and the jump of a loop.
_SHORTEST_PULSE = 64


class QbloxBackend(AwgBackend[QbloxProfile, QbloxCode]):
    profile_type = QbloxProfile
    faults: ClassVar[Mapping[Stage, tuple[Kind, ...]]] = {
        "connect": ("drop", "slow", "garble", "error"),
        "upload": ("drop", "slow", "garble", "error", "memory"),
        "play": ("drop", "slow", "garble", "error", "trigger"),
        "read": ("drop", "slow", "garble"),
        "stop": ("drop", "slow", "garble", "error"),
    }

    def __init__(self, profile: QbloxProfile, system: SpinSystem) -> None:
        # Everything is timed on the grid of the instructions, which may be coarser than a sample.
        grid = round(profile.limits.grid * 1e9)
        super().__init__(profile.model_copy(update={"sample_rate": 1e9 / grid}), system)
        self.profile = profile
        self.layout = lay_out(profile, self.wired)
        samples, most = round(profile.pulses.pi_length * 1e9), profile.limits.waveform_samples
        if not _SHORTEST_PULSE <= samples <= most:
            raise InputError(
                f"a pulse needs {samples:,} samples, and a sequencer can play from "
                f"{_SHORTEST_PULSE} to {most:,}; use {_SHORTEST_PULSE} ns to {most} ns",
                ("instrument", "pulses", "pi_length"),
            )

    @property
    def rules(self) -> PulseRules:
        return replace(super().rules, needs_loops=True)

    def encode(self, shot: Shot) -> QbloxCode:
        return encode(shot, self.layout)

    @contextmanager
    def open_player(self, twin: Twin | None) -> Iterator[Player[QbloxCode]]:
        import_extra("qblox_instruments", "qblox")
        from labdriver.backends.qblox.driver import QbloxPlayer
        from labdriver.backends.qblox.emulator.cluster import open_emulator
        from labdriver.backends.qblox.link import Link, open_cluster

        with ExitStack() as stack:
            if twin is None:
                link = Link(partial(open_cluster, self.profile.instrument), self.profile.timeout)
            else:
                # A large simulation may take long, and is no fault.
                link = Link(stack.enter_context(open_emulator(self.profile, twin)).connection, None)
            yield QbloxPlayer(stack.enter_context(closing(link)), self.profile)
