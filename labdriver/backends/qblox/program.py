"""A shot as the sequences of a cluster."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.shot import Shot
from labdriver.backends.base import Program
from labdriver.backends.qblox.layout import TRIGGER_ADDRESS, Layout, Seat
from labdriver.backends.qblox.markers import marker_cues
from labdriver.backends.qblox.q1asm import SHORTEST_WAIT, Cue, Cycle, write
from labdriver.backends.qblox.tones import NANOSECOND, ToneEncoder
from labdriver.errors import InputError

_NOTABLE_DEGREES = 0.01


@dataclass(frozen=True, eq=False)
class Part:
    """What one sequencer is given. The markers' sequencer has no waveform."""

    seat: Seat
    program: str
    waveform: NDArray[np.float64] | None = None

    def waveforms(self) -> dict[str, Any]:
        """As the vendor's driver takes them."""
        if self.waveform is None:
            return {}
        return {"envelope": {"data": self.waveform.tolist(), "index": 0}}


@dataclass(frozen=True, eq=False)
class QbloxCode(Program):
    """Sequences that play `shots` times, each shot with its delay taking `period` seconds."""

    layout: Layout
    parts: tuple[Part, ...]
    shots: int
    period: float
    remarks: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        return self.remarks

    def files(self) -> Mapping[str, bytes]:
        """Each JSON sequence can be given to the `sequence` parameter of its sequencer."""
        layout = self.layout
        setup = {
            "qubits": {voice.qubit.name: str(voice.seat) for voice in layout.voices},
            "markers": str(layout.markers),
            "parameters": {**layout.settings(), **layout.trigger(), **layout.outputs_on()},
        }
        texts = {"cluster.json": json.dumps(setup, indent=2)}
        for part in self.parts:
            sequence = {
                "program": part.program,
                "waveforms": part.waveforms(),
                "weights": {},
                "acquisitions": {},
            }
            texts[f"{part.seat}.json"] = json.dumps(sequence, allow_nan=False)
            texts[f"{part.seat}.q1asm"] = part.program
        return {name: f"{text}\n".encode("ascii") for name, text in texts.items()}


def encode(shot: Shot, layout: Layout) -> QbloxCode:
    profile = layout.profile
    tick = int(shot.tick * 10**9)
    rest = max(shot.rest * tick, SHORTEST_WAIT)
    period = shot.length * tick + rest
    trigger = TRIGGER_ADDRESS if profile.trigger == "external" else None

    def program(cues: Sequence[Cue | Cycle], purpose: str, markers: int = 0) -> str:
        lines = write(cues, period, shot.repeats, trigger=trigger, markers=markers)
        if len(lines) > profile.limits.instructions:
            raise InputError(
                f"the sequencer for {purpose} needs {len(lines):,} instructions, and the limit is "
                f"{profile.limits.instructions:,}; use fewer cycles or plain pulses, or a duration "
                f"that makes each cycle a multiple of {tick} ns, so that the cycles are one loop",
                ("instrument", "limits", "instructions"),
            )
        return "\n".join(lines)

    cues, widened = marker_cues(shot, profile)
    parts = [Part(layout.markers, program(cues, "the markers"))]
    notes = []
    if widened:
        notes.append(
            "the amplifier's gate is open up to 3 ns longer where two marker edges would be under "
            "4 ns apart"
        )
    if rest > shot.rest * tick:
        notes.append(f"the repetition delay is {rest} ns, the length of the shortest instruction")
    for voice in layout.voices:
        encoder = ToneEncoder(voice, shot.tracks[voice.number], profile.limits.amplitude)
        switch = 1 << voice.output if profile.is_rf else 0
        text = program(list(encoder.cues()), voice.qubit.name, switch)
        parts.append(Part(voice.seat, text, encoder.waveform()))
        if (degrees := 360 * encoder.drift) > _NOTABLE_DEGREES:
            notes.append(f"the phase of {voice.qubit.name} drifts by {degrees:.2g}° over a loop")
    return QbloxCode(layout, tuple(parts), shot.repeats, period * NANOSECOND, tuple(notes))
