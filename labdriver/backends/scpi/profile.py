"""The profile keys of an AWG whose sequencer plays a list of waveforms, each a number of times."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from labdriver.backends.awg.profile import AwgProfile, IqChannel
from labdriver.errors import InputError
from labdriver.inputs.model import StrictModel
from labdriver.inputs.quantities import SampleRate, Volts
from labdriver.inputs.units import format_quantity


class Limits(StrictModel):
    """What the instrument can do, with the options that it has. Lengths are in samples."""

    sample_rate: SampleRate = Field(gt=0)
    amplitude: Volts = Field(gt=0, description="The widest output range, peak to peak")
    granularity: int = Field(ge=1, le=1024, description="A waveform's length is a multiple of this")
    shortest_waveform: int = Field(ge=1, le=100_000)
    memory: int = Field(ge=1, description="Samples for each output")
    steps: int = Field(ge=1, description="Steps in a sequence")
    repeats: int = Field(ge=2, description="Repeats of one step")


class WiredChannel(IqChannel):
    i: int = Field(ge=1, description="The output that feeds the mixer's I input")
    q: int = Field(ge=1, description="The output that feeds the mixer's Q input")


class SequencerProfile(AwgProfile):
    """Back ends narrow `model`."""

    model: str
    channels: tuple[WiredChannel, ...] = Field(min_length=1)
    output_range: Volts = Field(gt=0, description="Peak to peak, into 50 ohms")
    limits: Limits

    @property
    def iq_outputs(self) -> tuple[int, ...]:
        """The I and the Q output of each channel in turn."""
        return tuple(output for channel in self.channels for output in (channel.i, channel.q))

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        for key, value, bound, most, unit in (
            ("sample_rate", self.sample_rate, "limits.sample_rate", self.limits.sample_rate, "S/s"),
            ("output_range", self.output_range, "limits.amplitude", self.limits.amplitude, "V"),
            (
                "safety.amplitude",
                self.safety.amplitude,
                "half of output_range",
                self.output_range / 2,
                "V",
            ),
        ):
            if value > most:
                raise InputError(
                    f"{format_quantity(value, unit)} is over {bound}; use "
                    f"{format_quantity(most, unit)} or less",
                    tuple(key.split(".")),
                )
        if twice := [n for n in self.iq_outputs if self.iq_outputs.count(n) > 1]:
            raise InputError(
                f"output {twice[0]} is wired twice; give each i and q its own output", ("channels",)
            )
        return self
