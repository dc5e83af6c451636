"""The profile of a Tektronix AWG."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from labdriver.backends.awg.profile import Markers
from labdriver.backends.scpi.profile import SequencerProfile
from labdriver.errors import InputError
from labdriver.inputs.model import StrictModel


class MarkerLine(StrictModel):
    output: int = Field(ge=1, description="The analogue output that the marker belongs to")
    marker: int = Field(ge=1)


class TektronixMarkers(Markers):
    gate: MarkerLine
    readout: MarkerLine


class TektronixProfile(SequencerProfile):
    # An AWG70001 has one output, too few for a mixer.
    model: Literal["AWG5208", "AWG70002A", "AWG70002B"]
    markers: TektronixMarkers

    @property
    def outputs(self) -> tuple[int, ...]:
        """The outputs in use, in the order of the sequence's tracks."""
        marked = (self.markers.gate.output, self.markers.readout.output)
        return tuple(dict.fromkeys((*self.iq_outputs, *marked)))

    def markers_on(self, output: int) -> list[int]:
        lines = (self.markers.gate, self.markers.readout)
        return [line.marker for line in lines if line.output == output]

    def bits(self, output: int) -> int:
        """Marker n takes n of the DAC's bits."""
        return (16 if self.model == "AWG5208" else 10) - max(self.markers_on(output), default=0)

    @model_validator(mode="after")
    def _lines_exist(self) -> Self:
        outputs, markers = (8, 4) if self.model == "AWG5208" else (2, 2)
        if max(self.outputs) > outputs:
            raise InputError(
                f"the {self.model} has no output {max(self.outputs)}; use 1 to {outputs}",
                ("channels" if max(self.iq_outputs) > outputs else "markers",),
            )
        highest = max(self.markers.gate.marker, self.markers.readout.marker)
        if highest > markers:
            raise InputError(
                f"the {self.model} has no marker {highest}; use 1 to {markers}", ("markers",)
            )
        if self.markers.gate == self.markers.readout:
            raise InputError(
                "markers.gate and markers.readout are one line; give each its own",
                ("markers", "readout"),
            )
        if self.limits.shortest_waveform < 2400:
            raise InputError(
                f"limits.shortest_waveform is {self.limits.shortest_waveform}, and QCoDeS writes "
                "no waveform under 2400 samples; use 2400 or more",
                ("limits", "shortest_waveform"),
            )
        return self
