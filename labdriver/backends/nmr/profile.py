"""The keys that profiles of NMR consoles have in common."""

from __future__ import annotations

from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from labdriver.backends.nmr.shapefile import read_shape
from labdriver.backends.profile import Channel, Profile, Safety
from labdriver.errors import InputError
from labdriver.inputs import limits
from labdriver.inputs.model import FileText, StrictModel
from labdriver.inputs.quantities import Hertz, Ratio, Seconds, Species
from labdriver.pulses.shapes import envelope

Sense = Literal["positive", "negative"]

SIGNS: dict[Sense, int] = {"positive": 1, "negative": -1}

_TABULATED_POINTS = 4096
_SMALLEST_INTEGRAL = 0.02


class Selective(StrictModel):
    """The pulses of a channel that has several spins."""

    shape: Literal["gaussian", "hermite", "sinc"] = "gaussian"
    file: FileText | None = Field(default=None, description="A Bruker shape, in place of `shape`")
    length: Seconds | None = Field(
        default=None, gt=0, le=1, description="By default, what the two nearest spins need"
    )

    @cached_property
    def points(self) -> NDArray[np.complex128]:
        """The envelope, with a peak of 1 and turned so that its mean is positive."""
        if self.file is None:
            return envelope(self.shape, _TABULATED_POINTS).astype(np.complex128)
        points = read_shape(self.file.text, self.file.name)
        mean, peak = points.mean(), np.abs(points).max()
        if abs(mean) <= _SMALLEST_INTEGRAL * peak:
            raise ValueError(
                f"the points of {self.file.name} nearly cancel, as those of a swept or "
                "off-resonance shape do; use a shape whose area sets its angle"
            )
        return np.asarray(points * abs(mean) / mean / peak)

    @model_validator(mode="after")
    def _file_is_a_shape(self) -> Self:
        if self.file is not None:
            self.points  # noqa: B018 - reading it is the check
        return self


class NmrChannel(Channel):
    """One transmitter with its coil."""

    species: Species
    frequency: Hertz = Field(
        ge=limits.LOWEST_SPECTROMETER, description="Of 0 ppm (BF), where the system gives none"
    )
    p90: Seconds = Field(gt=0, le=0.1, description="The length of a hard 90° pulse")
    selective: Selective = Selective()


class Corrections(StrictModel):
    """What is done about the length of pulses. With all off, the textbook sequence is played."""

    bloch_siegert: Literal["cancel", "track", "none"] = Field(
        default="cancel", description="Undo idle spins' phases by further tones, or follow them"
    )
    delays: bool = Field(default=True, description="Allow for couplings acting during pulses")
    senses: bool = Field(default=True, description="Play π about x or -x, so that errors cancel")
    idle_pair: bool = Field(default=True, description="Leave a selected pair unpulsed")


class Acquisition(StrictModel):
    """The receiver."""

    scans: int = Field(default=4, ge=1, le=2**20, description="Where a protocol sets no shots")
    time: Seconds = Field(default=0.25, gt=0, description="Longer where close lines need it")
    dead_time: Seconds = Field(default=1e-5, gt=0, le=0.01, description="Up to the first point")
    max_width: Hertz = Field(default=1e6, ge=2e4, description="The widest spectrum")
    max_points: int = Field(default=2**18, ge=1024, le=2**24, description="Complex points")


class Simulated(StrictModel):
    """The simulated console itself, of which the compiler knows nothing."""

    phase_sense: Sense = "positive"
    noise: Ratio = Field(default=0.02, ge=0, description="Per point and scan; one spin gives 1")


class NmrProfile(Profile):
    """Back ends narrow `channels`, and add their console's limits."""

    channels: tuple[NmrChannel, ...] = Field(min_length=1)
    phase_sense: Sense = Field(
        default="positive", description="Whether phases count the way that a positive offset turns"
    )
    corrections: Corrections = Corrections()
    acquisition: Acquisition = Acquisition()
    repetition_delay: Seconds = Field(gt=0, description="Before each scan")
    t1_multiple: Ratio = Field(
        default=5.0, ge=0, description="Where this times the longest t1 is longer, it is the delay"
    )
    safety: Safety
    simulated: Simulated = Simulated()

    @model_validator(mode="after")
    def _one_channel_a_species(self) -> Self:
        species = [channel.species for channel in self.channels]
        if len(set(species)) < len(species):
            raise InputError(
                "two channels have the same species; give each species one", ("channels",)
            )
        return self
