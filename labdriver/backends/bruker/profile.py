"""The keys of a profile for a Bruker spectrometer."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from labdriver.backends.nmr.profile import NmrChannel, NmrProfile, Sense, Simulated
from labdriver.backends.profile import InstrumentEntry
from labdriver.inputs.model import StrictModel
from labdriver.inputs.quantities import Seconds, Watts

NAME = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}(\.[A-Za-z0-9_-]{1,16}){0,2}$"
"""Names that are the same text in a TopSpin command and in any file system."""


class BrukerChannel(NmrChannel):
    power: Watts = Field(gt=0, description="The power at which a 90° pulse takes p90")
    max_power: Watts = Field(gt=0, description="What the amplifier and the probe can bear")
    parameter_set: str = Field(
        pattern=NAME,
        description="A TopSpin parameter set with this nucleus on f1 and the others after it",
    )


class TopSpin(StrictModel):
    """Where TopSpin is. The folders are needed on hardware only."""

    link: Literal["api", "exchange"] = Field(
        default="api", description="The address is host:port for api, and a folder for exchange"
    )
    version: str = Field(default="4", pattern=r"^[0-9]+(\.[0-9]+)*$", description="Its beginning")
    home: str | None = Field(default=None, description="The folder that holds exp/stan/nmr")
    data: str | None = Field(default=None, description="The folder that holds datasets")
    dataset: str = Field(default="labdriver", pattern=NAME)


class Limits(StrictModel):
    """The console's timing and the sizes of its parameter arrays."""

    tick: Seconds = Field(default=12.5e-9, ge=1e-9, le=1e-5)
    shortest_event: Seconds = Field(default=25e-9, gt=0, le=1e-4)
    shape_step: Seconds = Field(default=5e-7, gt=0, le=1e-3, description="The shortest point")
    switching_delay: Seconds = Field(default=4e-6, gt=0, le=1e-2, description="Between pulses")
    slots: int = Field(default=64, ge=8, le=64, description="Of P, D and SPNAM each")
    phase_steps: int = Field(default=36000, ge=360, le=65536, multiple_of=4, description="In 360°")
    shape_points: int = Field(default=65536, ge=256, description="In one shape")


class SimulatedConsole(Simulated):
    shape_phase_sense: Sense = "positive"


class BrukerProfile(NmrProfile):
    instrument: InstrumentEntry = InstrumentEntry(
        type="labdriver.backends.bruker.driver.BrukerSpectrometer"
    )
    topspin: TopSpin = TopSpin()
    channels: tuple[BrukerChannel, ...] = Field(min_length=1, max_length=3)
    shape_phase_sense: Sense = Field(default="positive", description="Likewise, within a shape")
    limits: Limits = Limits()
    timeout: Seconds = Field(default=20.0, gt=0, description="For a reply; acquisitions add theirs")
    simulated: SimulatedConsole = SimulatedConsole()
