"""The keys of a profile for a console that plays Pulseq files."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from labdriver.backends.nmr.profile import NmrChannel, NmrProfile
from labdriver.errors import InputError
from labdriver.inputs.model import StrictModel
from labdriver.inputs.quantities import Hertz, Ratio, Seconds
from labdriver.pulses.rules import exact


class PulseqChannel(NmrChannel):
    amplitude_scale: Ratio = Field(
        default=1.0, gt=0, description="The amplitude in the file, over the field that it gives"
    )
    max_amplitude: Hertz = Field(gt=0, description="The highest RF amplitude in a file")


class Limits(StrictModel):
    """The console's timing, as in pypulseq's Opts."""

    rf_raster: Seconds = Field(default=1e-6, ge=1e-7, le=1e-5)
    block_raster: Seconds = Field(default=1e-5, gt=0, le=1e-2)
    rf_dead_time: Seconds = Field(default=1e-5, ge=0, le=1e-2)
    rf_ringdown_time: Seconds = Field(default=1e-5, ge=0, le=1e-2)
    adc_dead_time: Seconds = Field(default=1e-5, ge=0, le=1e-2)
    blocks: int = Field(default=100_000, ge=16, description="In one file, over all scans")

    @model_validator(mode="after")
    def _rasters_fit(self) -> Self:
        if exact(self.block_raster) % exact(self.rf_raster):
            raise InputError("block_raster must be a multiple of rf_raster", ("block_raster",))
        return self


class PulseqProfile(NmrProfile):
    channels: tuple[PulseqChannel, ...] = Field(min_length=1)
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _one_channel(self) -> Self:
        if len(self.channels) > 1:
            raise InputError(
                "a Pulseq file drives one isotope; keep one of the channels", ("channels",)
            )
        return self
