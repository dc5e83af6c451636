"""The keys of a profile for an AWG with I/Q mixers."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from labdriver.backends.profile import Channel, InstrumentEntry, Profile, Safety
from labdriver.errors import InputError
from labdriver.inputs.model import StrictModel
from labdriver.inputs.quantities import (
    Degrees,
    Hertz,
    HertzPerVolt,
    Ratio,
    SampleRate,
    Seconds,
    Volts,
)

LONGEST_MARKER = 0.1  # seconds; a forgotten unit must not hold the amplifier's gate open


class Mixer(StrictModel):
    """The measured imbalance: the mixer puts out I + i · gain · exp(i · phase) · Q."""

    gain: Ratio = Field(default=1.0, ge=0.5, le=2)
    phase: Degrees = Field(default=0.0, ge=-45, le=45)


class IqChannel(Channel):
    """One mixer with its amplifier. Back ends add the outputs that feed it."""

    rabi_per_volt: HertzPerVolt = Field(gt=0, description="Rabi frequency at 1 V from the AWG")
    sideband: Literal["upper", "lower"] = Field(
        default="upper", description="Where I + iQ = exp(2πiνt) lands for a positive ν"
    )
    max_offset: Hertz = Field(gt=0)
    max_tones: int = Field(ge=1, description="The most qubits that are pulsed at once")
    delay: Seconds = Field(default=0.0, ge=0, description="From the output to the qubits")
    mixer: Mixer = Mixer()


class Pulses(StrictModel):
    """A rotation takes `pi_length` for each 180° begun; smaller angles take less amplitude."""

    pi_length: Seconds = Field(gt=0)
    shape: Literal["hann", "square"] = "hann"
    stark_correction: bool = True


class Markers(StrictModel):
    """The timing of the amplifier's gate and of the readout trigger. Back ends add the lines."""

    gate_lead: Seconds = Field(default=0.0, ge=0, le=LONGEST_MARKER)
    gate_lag: Seconds = Field(default=0.0, ge=0, le=LONGEST_MARKER)
    readout_length: Seconds = Field(gt=0, le=LONGEST_MARKER)


class AwgSafety(Safety):
    amplitude: Volts = Field(gt=0, description="The highest voltage on any output, either sign")


class Detection(StrictModel):
    """The instrument that reads the qubits, and what its reading means."""

    instrument: InstrumentEntry | None = None
    parameter: str = Field(default="counts", pattern=r"^[A-Za-z]\w*(\.[A-Za-z]\w*)*$")
    arm: str | None = Field(
        default=None,
        pattern=r"^[A-Za-z]\w*(\.[A-Za-z]\w*)*$",
        description="A method of the instrument to call before the shots",
    )
    shots_parameter: str | None = Field(
        default=None,
        pattern=r"^[A-Za-z]\w*(\.[A-Za-z]\w*)*$",
        description="A parameter of the instrument that is set to the number of shots",
    )
    reading: Literal["shots", "means", "histogram"] = "shots"
    order: tuple[str, ...] = Field(
        default=(), description="The qubits in the reading; by default the system's"
    )
    up: float = Field(default=0.0, description="The reading of a qubit at +z")
    down: float = Field(default=1.0, description="The reading of a qubit at -z")
    threshold: float | None = Field(default=None, description="By default halfway between them")
    timeout: Seconds = Field(default=10.0, gt=0, description="On top of the time of the shots")

    @model_validator(mode="after")
    def _levels_differ(self) -> Self:
        low, high = sorted((self.up, self.down))
        if low == high:
            raise InputError("up and down must differ", ("down",))
        if self.threshold is not None and not low < self.threshold < high:
            raise InputError(
                f"threshold {self.threshold} must lie between {low} and {high}", ("threshold",)
            )
        if len(set(self.order)) < len(self.order):
            raise InputError("order names a qubit twice", ("order",))
        return self


class AwgProfile(Profile):
    """Back ends narrow `channels` and `markers`, and add their model's `limits`."""

    instrument: InstrumentEntry
    sample_rate: SampleRate = Field(gt=0)
    channels: tuple[IqChannel, ...] = Field(min_length=1)
    pulses: Pulses
    markers: Markers
    trigger: Literal["internal", "external"] = "internal"
    repetition_delay: Seconds = Field(ge=0, description="From a readout trigger to the next shot")
    timeout: Seconds = Field(default=10.0, gt=0, description="For a reply; transfers get longer")
    safety: AwgSafety
    readout: Detection = Detection()
