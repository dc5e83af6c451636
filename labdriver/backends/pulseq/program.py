"""Lays an experiment out in Pulseq's blocks, and writes them through pypulseq."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from labdriver.backends.extras import import_extra
from labdriver.backends.nmr.backend import PHASE_CYCLE, Experiment, NmrProgram
from labdriver.backends.nmr.profile import SIGNS
from labdriver.backends.nmr.shot import Burst
from labdriver.backends.nmr.transmitters import ticks_up
from labdriver.backends.pulseq.profile import PulseqProfile
from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity
from labdriver.pulses.rules import exact

FILE_NAME = "sequence.seq"


@dataclass(frozen=True)
class Block:
    """`length` ticks, in which any burst or the receiver starts after `delay`."""

    length: int
    delay: int = 0
    burst: Burst | None = None


@dataclass(frozen=True)
class PulseqProgram(NmrProgram):
    """The blocks of one scan, from the repetition delay to the acquisition.

    Attributes:
        dead_time: Seconds from the end of the shot to the middle of the first sample.
    """

    profile: PulseqProfile
    blocks: tuple[Block, ...]
    dead_time: float
    may_cycle: bool

    def files(self) -> Mapping[str, bytes]:
        return {FILE_NAME: self._content}

    @cached_property
    def _content(self) -> bytes:
        sequence = self._sequence(import_extra("pypulseq", "pulseq"))
        with tempfile.TemporaryDirectory() as folder:
            sequence.write(str(Path(folder, FILE_NAME)), check_timing=False)
            return Path(folder, FILE_NAME).read_text(encoding="ascii").encode("ascii")

    def _sequence(self, pypulseq: Any) -> Any:
        experiment, limits = self.experiment, self.profile.limits
        tick, sense = exact(limits.rf_raster), SIGNS[self.profile.phase_sense]
        system = pypulseq.Opts(
            rf_raster_time=limits.rf_raster,
            block_duration_raster=limits.block_raster,
            grad_raster_time=limits.block_raster,
            rf_dead_time=limits.rf_dead_time,
            rf_ringdown_time=limits.rf_ringdown_time,
            adc_dead_time=limits.adc_dead_time,
        )

        def events(block: Block, quarters: int) -> list[Any]:
            wait = [pypulseq.make_delay(float(block.length * tick))]
            common = {"delay": float(block.delay * tick), "system": system}
            if block is self.blocks[-1]:
                common |= {"dwell": float(experiment.dwell), "phase_offset": quarters * math.pi / 2}
                return [*wait, pypulseq.make_adc(experiment.points, **common)]
            if block.burst is None:
                return wait
            shape = replace(block.burst, phase=0).samples(tick)
            shape = np.repeat(
                shape if sense > 0 else shape.conj(), block.burst.length // len(shape)
            )
            pulse = pypulseq.make_arbitrary_rf(
                shape * self.profile.channels[0].amplitude_scale,
                flip_angle=math.radians(block.burst.pulses[0].angle),
                no_signal_scaling=True,
                phase_offset=math.radians((sense * block.burst.phase + 90 * quarters) % 360),
                center=float(block.burst.length * tick / 2),
                use="other",
                **common,
            )
            return [*wait, pulse]

        cycle = PHASE_CYCLE[: experiment.scans] if self.may_cycle else (0,)
        scans = [[events(block, quarters) for block in self.blocks] for quarters in cycle]
        sequence = pypulseq.Sequence(system)
        for scan in range(experiment.scans):
            for block_events in scans[scan % len(scans)]:
                sequence.add_block(*block_events)
            # Later scans have the same timing, and checking unpacks and keeps every shape.
            if scan == 0 and (errors := sequence.check_timing()[1]):
                raise InputError(
                    f"pypulseq finds {len(errors)} timing errors, the first being {errors[0]}; "
                    "check that the times are multiples of the rasters",
                    ("instrument", "limits"),
                )
        sequence.set_definition("Name", "labdriver")
        sequence.set_definition("CarrierOffset", repr(experiment.observed.centre))
        for name in experiment.observed.offsets:
            degrees = (experiment.shot.frames[name] + 0.5) % 1 * 360 - 180
            sequence.set_definition(f"Frame_{name}", f"{round(degrees, 2) + 0:.2f}")
        return sequence


def lay_out(experiment: Experiment, profile: PulseqProfile, *, may_cycle: bool) -> PulseqProgram:
    """Each burst gets the shortest block that holds it, and delay blocks fill the rest."""
    limits, channel = profile.limits, profile.channels[0]
    tick = exact(limits.rf_raster)
    raster, dead, ringdown, settling = (
        ticks_up(seconds, tick)
        for seconds in (
            limits.block_raster,
            limits.rf_dead_time,
            limits.rf_ringdown_time,
            limits.adc_dead_time,
        )
    )

    def up(ticks: int) -> int:
        return -(-ticks // raster) * raster

    # The shot begins one dead time after the repetition delay, which is `now` = 0.
    blocks, now = [Block(up(experiment.delay))], 0
    for burst, _ in experiment.shot.counted():
        peak = float(np.abs(burst.samples(tick)).max()) * channel.amplitude_scale
        if not peak <= channel.max_amplitude:
            raise InputError(
                f"a pulse needs an amplitude of {format_quantity(peak, 'Hz', 4)}, and the limit is "
                f"{format_quantity(channel.max_amplitude, 'Hz')}; use a longer p90 or "
                "selective.length",
                ("instrument", "channels", 0, "max_amplitude"),
            )
        begin = burst.start // raster * raster
        blocks += [Block(begin - now)] if begin > now else []
        now = up(dead + burst.end + ringdown)
        blocks.append(Block(now - begin, dead + burst.start - begin, burst))

    end = dead + experiment.shot.length
    opens = max(end + ticks_up(profile.acquisition.dead_time, tick), now + settling)
    begin = max(now, (opens - settling) // raster * raster)
    blocks += [Block(begin - now)] if begin > now else []
    receiving = math.ceil(experiment.points * experiment.dwell / tick)
    blocks.append(Block(up(opens - begin + receiving + settling), opens - begin))
    if len(blocks) * experiment.scans > limits.blocks:
        raise InputError(
            f"{experiment.scans:,} scans need {len(blocks) * experiment.scans:,} blocks, and the "
            f"limit is {limits.blocks:,}; use fewer cycles or shots",
            ("instrument", "limits", "blocks"),
        )
    dead_time = float((opens - end) * tick + experiment.dwell / 2)
    return PulseqProgram(experiment, profile, tuple(blocks), dead_time, may_cycle)
