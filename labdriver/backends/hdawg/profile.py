"""The keys of an HDAWG profile."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from labdriver.backends.awg.profile import AwgProfile, IqChannel
from labdriver.backends.profile import InstrumentEntry
from labdriver.errors import InputError
from labdriver.inputs.model import StrictModel
from labdriver.inputs.quantities import SampleRate, Volts
from labdriver.inputs.wording import listing

RANGES = (0.2, 0.4, 0.6, 0.8, 1.0, 2.0, 3.0, 4.0, 5.0)
STANDARD_MEMORY = 2**26


class HdawgChannel(IqChannel):
    """One AWG core: I and Q on its Wave outputs, gate and readout trigger on its Mark outputs."""

    core: int = Field(default=0, ge=0, le=3, description="Core n has outputs 2n + 1 and 2n + 2")
    range: Volts = Field(default=1.0, description="The output range: the volts of the top code")

    @field_validator("range")
    @classmethod
    def _is_a_range(cls, volts: float) -> float:
        if volts not in RANGES:
            allowed = listing(f"{choice:g}" for choice in RANGES)
            raise ValueError(f"{volts:g} V is not an output range; use {allowed} V")
        return volts


class HdawgLimits(StrictModel):
    """The limits of one AWG core. Lengths are in samples."""

    granularity: int = Field(default=16, ge=1, le=1024)
    shortest: int = Field(default=32, ge=1, le=2**16, description="Of a waveform or a wait")
    memory: int = Field(
        default=STANDARD_MEMORY, ge=1, le=500_000_000, description="More needs the ME option"
    )
    cache: int = Field(default=2**18, ge=2048, le=2**18)
    instructions: int = Field(default=16384, ge=1, le=16384)
    table_entries: int = Field(default=1024, ge=1, le=1024)
    table_wait: int = Field(
        default=2**18 - 16, ge=0, lt=2**31, description="Longer waits stand in the program"
    )


class HdawgProfile(AwgProfile):
    model: Literal["HDAWG4", "HDAWG8"] = "HDAWG8"
    sample_rate: SampleRate = Field(ge=100e6, le=2.4e9)
    channels: tuple[HdawgChannel, ...] = Field(min_length=1)
    trigger_input: int = Field(default=1, ge=1, le=8, description="For an external trigger")
    limits: HdawgLimits = HdawgLimits()

    @property
    def cores(self) -> int:
        return 2 if self.model == "HDAWG4" else 4

    @property
    def options(self) -> tuple[str, ...]:
        """The options that the device must have."""
        return ("ME",) if self.limits.memory > STANDARD_MEMORY else ()

    @field_validator("instrument")
    @classmethod
    def _takes_an_address(cls, entry: InstrumentEntry) -> InstrumentEntry:
        if entry.type.startswith("zhinst."):
            raise ValueError(
                f"the type {entry.type} takes no address and has no timeouts; use its subclass "
                "labdriver.backends.hdawg.instrument.Hdawg"
            )
        return entry

    @model_validator(mode="after")
    def _fits_the_model(self) -> Self:
        used = [channel.core for channel in self.channels]
        if len(set(used)) < len(used) or max(used) >= self.cores:
            raise InputError(
                f"the channels have cores {listing(used, 'and')}; give each its own core, from 0 "
                f"to {self.cores - 1} on an {self.model}",
                ("channels",),
            )
        if self.trigger_input > 2 * self.cores:
            raise InputError(
                f"trigger_input is {self.trigger_input}; an {self.model} has 1 to {2 * self.cores}",
                ("trigger_input",),
            )
        narrowest = min(channel.range for channel in self.channels)
        if self.safety.amplitude > narrowest:
            raise InputError(
                f"safety.amplitude is {self.safety.amplitude:g} V, which would clip in a range of "
                f"{narrowest:g} V; lower it, or raise the channel's range",
                ("safety", "amplitude"),
            )
        return self
