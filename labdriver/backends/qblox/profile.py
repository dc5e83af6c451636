"""The profile of a Qblox cluster. Outputs and markers are numbered as on the front panel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from labdriver.backends.awg.profile import LONGEST_MARKER, AwgProfile, IqChannel, Markers
from labdriver.errors import InputError, Problem
from labdriver.inputs.model import StrictModel
from labdriver.inputs.quantities import Hertz, Seconds, Volts
from labdriver.inputs.units import format_quantity
from labdriver.inputs.wording import listing

_OUTPUTS = {"QCM": (1, 3), "QCM-RF": (1, 2)}
_MARKERS = {"QCM": (1, 2, 3, 4), "QCM-RF": (1, 2)}


class Port(StrictModel):
    slot: int = Field(ge=1, le=20)
    output: int = Field(default=1, description="On a QCM this is I, and the next output is Q")


class QbloxChannel(IqChannel):
    outputs: tuple[Port, ...] = Field(min_length=1, description="Added by a power combiner")
    lo_frequency: Hertz | None = Field(default=None, gt=0, description="The carrier of a QCM-RF")


class QbloxMarkers(Markers):
    slot: int = Field(ge=1, le=20)
    gate: int = 1
    readout: int = 2
    gate_lead: Seconds = Field(default=4e-9, ge=4e-9, le=LONGEST_MARKER)
    readout_length: Seconds = Field(ge=64e-9, le=LONGEST_MARKER)


class QbloxLimits(StrictModel):
    amplitude: Volts = Field(gt=0, description="An output at full scale, either sign")
    sequencers: int = Field(default=6, ge=1, description="In a module")
    instructions: int = Field(default=16384, ge=1, description="In a sequencer")
    waveform_samples: int = Field(default=16384, ge=1, description="In a sequencer")
    grid: Seconds = Field(default=1e-9, description="On which instructions start: 1, 2 or 4 ns")


class QbloxProfile(AwgProfile):
    model: Literal["QCM", "QCM-RF"]
    channels: tuple[QbloxChannel, ...] = Field(min_length=1)
    markers: QbloxMarkers
    limits: QbloxLimits

    @property
    def slots(self) -> list[int]:
        wired = {port.slot for channel in self.channels for port in channel.outputs}
        return sorted({self.markers.slot, *wired})

    @property
    def is_rf(self) -> bool:
        return self.model == "QCM-RF"

    @model_validator(mode="after")
    def _fits_the_model(self) -> Self:
        if problems := [*self._limit_problems(), *self._wiring_problems()]:
            raise InputError(problems)
        return self

    def _limit_problems(self) -> Iterator[Problem]:
        if self.sample_rate != 1e9:
            rate = format_quantity(self.sample_rate, "S/s")
            yield Problem(f"{rate} is not allowed; it must be 1 GS/s", ("sample_rate",))
        if self.limits.grid not in (1e-9, 2e-9, 4e-9):
            grid = format_quantity(self.limits.grid, "s")
            yield Problem(f"{grid} is not 1, 2 or 4 ns", ("limits", "grid"))
        if self.safety.amplitude > self.limits.amplitude:
            yield Problem(
                f"this is {format_quantity(self.safety.amplitude, 'V')}, and an output "
                f"clips at limits.amplitude, {format_quantity(self.limits.amplitude, 'V')}",
                ("safety", "amplitude"),
            )

    def _wiring_problems(self) -> Iterator[Problem]:
        outputs, markers = _OUTPUTS[self.model], _MARKERS[self.model]
        for key, line in (("gate", self.markers.gate), ("readout", self.markers.readout)):
            if line not in markers:
                message = f"this is {line}, and a {self.model} has {listing(markers)}"
                yield Problem(message, ("markers", key))
        if self.markers.gate == self.markers.readout:
            yield Problem("gate and readout must be different lines", ("markers", "readout"))
        taken = set()
        for number, channel in enumerate(self.channels):
            if (channel.lo_frequency is None) == self.is_rf:
                rule = "must be set for a QCM-RF" if self.is_rf else "is only for a QCM-RF"
                yield Problem(f"lo_frequency {rule}", ("channels", number))
            for place, port in enumerate(channel.outputs):
                name = f"this is output {port.output} of slot {port.slot}"
                where = ("channels", number, "outputs", place)
                if port.output not in outputs:
                    yield Problem(f"{name}, and a {self.model} offers {listing(outputs)}", where)
                if port in taken:
                    yield Problem(f"{name}, which is already in use", where)
                taken.add(port)
