"""The profile of a two-channel Keysight 33500B or 33600A."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from labdriver.backends.scpi.profile import Limits, SequencerProfile
from labdriver.errors import InputError


class KeysightLimits(Limits):
    sequences: int = Field(ge=1, description="Sequences in memory at once")


class KeysightProfile(SequencerProfile):
    """The one sync line is the readout trigger, so there is no gate for an amplifier."""

    model: Literal["33512B", "33522B", "33622A"]
    interpolation: Literal["none", "step", "normal"] = Field(
        default="none", description="The instrument's filter between samples"
    )
    limits: KeysightLimits

    @model_validator(mode="after")
    def _lines_exist(self) -> Self:
        if sorted(self.iq_outputs) != [1, 2]:
            raise InputError(
                f"the channels use outputs {', '.join(map(str, self.iq_outputs))}, and the "
                f"{self.model} has two; give it one channel, with i and q on outputs 1 and 2",
                ("channels",),
            )
        if self.markers.gate_lead or self.markers.gate_lag:
            raise InputError(
                f"the {self.model} has no line for a gate, since its sync output is the readout "
                "trigger; leave out markers.gate_lead and markers.gate_lag",
                ("markers",),
            )
        if self.model != "33622A" and self.interpolation == "none" and self.sample_rate > 62.5e6:
            raise InputError(
                f"with no interpolation the {self.model} reaches 62.5 MS/s; use that sample_rate "
                "or less, or an interpolation of step or normal",
                ("sample_rate",),
            )
        if self.limits.shortest_waveform < 8:
            raise InputError(
                f"limits.shortest_waveform is {self.limits.shortest_waveform}, and no model takes "
                "under 8 samples; use 8 or more",
                ("limits", "shortest_waveform"),
            )
        return self
