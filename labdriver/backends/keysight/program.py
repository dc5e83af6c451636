"""A shot as a sequence of arbitrary waveforms for each of the two outputs."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.shot import Shot
from labdriver.backends.awg.windows import Windows
from labdriver.backends.base import Program
from labdriver.backends.keysight.profile import KeysightProfile
from labdriver.backends.scpi.steps import Step, check_limit, plan, wait

FULL_SCALE = 32767
_BLOCK = 128


@dataclass(frozen=True)
class Segment:
    """One step of a sequence, in the instrument's own words.

    Attributes:
        count: How often the waveform plays, where `play` is "repeat".
        marker_point: Where "highAtStartGoLow" goes low: from 4 to the waveform's length less 3.
    """

    waveform: str
    count: int = 1
    play: Literal["once", "onceWaitTrig", "repeat", "repeatInf", "repeatTilTrig"] = "once"
    marker: Literal["maintain", "lowAtStart", "highAtStart", "highAtStartGoLow"] = "maintain"
    marker_point: int = 4

    def __str__(self) -> str:
        return f'"{self.waveform}",{self.count},{self.play},{self.marker},{self.marker_point}'


@dataclass(frozen=True, eq=False)
class Lane:
    """What one output plays. Names are digests of content, so equal names play alike."""

    output: int
    segments: tuple[Segment, ...]
    waveforms: Mapping[str, NDArray[np.int16]]

    @property
    def name(self) -> str:
        return _name("S", descriptor("", self.segments).encode())


@dataclass(frozen=True, eq=False)
class KeysightProgram(Program):
    """The steps before, during and after the readout trigger."""

    profile: KeysightProfile
    windows: Windows
    shot: tuple[Step, ...]
    trigger: tuple[Step, ...]
    rest: tuple[Step, ...]

    @property
    def steps(self) -> tuple[Step, ...]:
        return (*self.shot, *self.trigger, *self.rest)

    @property
    def notes(self) -> tuple[str, ...]:
        shot = self.windows.shot
        rise, fall = self.trigger[0].start, self.trigger[-1].end
        extras = {
            "comes {} samples later": rise - shot.readout[0],
            "is {} samples longer": fall - rise - (shot.readout[1] - shot.readout[0]),
            "is followed by {} more samples of delay": self.rest[-1].end - fall - shot.rest,
        }
        return tuple(
            f"the readout trigger {change.format(extra)}, to fill a waveform"
            for change, extra in extras.items()
            if extra
        )

    def files(self) -> Mapping[str, bytes]:
        """Each waveform as little-endian DAC codes, and each sequence as DATA:SEQuence takes it."""
        files = {}
        for lane in self.lanes():
            files[f"output{lane.output}.txt"] = descriptor(lane.name, lane.segments).encode()
            for name, codes in lane.waveforms.items():
                files[f"{name}.bin"] = codes.astype("<i2").tobytes()
        return files

    def lanes(self) -> tuple[Lane, ...]:
        profile = self.profile
        steps = list(self.steps)
        if profile.trigger == "external":
            steps.insert(0, replace(_idle(profile), start=self.rest[-1].end))
        segments: tuple[list[Segment], ...] = ([], [])
        waveforms: tuple[dict[str, NDArray[np.int16]], ...] = ({}, {})
        full_scale = profile.output_range / 2
        for step in steps:
            end = step.start + step.length
            rows = self.windows.volts(step.start, end, profile.channels, full_scale)
            for side, volts in enumerate(rows):
                codes = np.rint(volts * (FULL_SCALE / full_scale)).astype(np.int16)
                name = _name("W", codes.tobytes())
                waveforms[side][name] = codes
                segments[side].append(self._segment(name, step))
        return tuple(map(Lane, profile.iq_outputs, map(tuple, segments), waveforms))

    def _segment(self, name: str, step: Step) -> Segment:
        if step.start == self.rest[-1].end:
            return Segment(name, 1, "onceWaitTrig", "lowAtStart")
        return Segment(
            name,
            step.count,
            "once" if step.count == 1 else "repeat",
            "highAtStart" if step in self.trigger else "lowAtStart",
        )


def encode(shot: Shot, profile: KeysightProfile) -> KeysightProgram:
    """The marker can rise only where a step begins, so the steps break at the readout trigger."""
    limits, windows = profile.limits, Windows(shot)
    rise, fall = shot.readout

    def ending(start: int) -> tuple[list[Step], list[Step]]:
        trigger = wait(start, fall - rise, limits)
        return trigger, wait(trigger[-1].end, shot.rest, limits)

    armed = [_idle(profile)] if profile.trigger == "external" else []
    reserved = len(armed) + sum(map(len, ending(rise)))
    steps = plan(windows, rise, limits, reserved=reserved) if rise else []
    trigger, rest = ending(steps[-1].end if steps else 0)
    # Waveforms that are alike are stored once.
    lengths = [step.length for step in (*armed, *steps, *trigger, *rest)]
    if occupied(lengths) > limits.memory:
        distinct = {(step.length, windows.content(step.start, step.length)) for step in steps}
        distinct |= {(step.length, ()) for step in (*armed, *trigger, *rest)}
        check_limit("memory", occupied(length for length, _ in distinct), limits)
    return KeysightProgram(profile, windows, tuple(steps), tuple(trigger), tuple(rest))


def descriptor(name: str, segments: Iterable[Segment]) -> str:
    """
    >>> descriptor("echo", [Segment("pulse"), Segment("idle", 500, "repeat")])
    '"echo","pulse",1,once,maintain,4,"idle",500,repeat,maintain,4'
    """
    return ",".join([f'"{name}"', *map(str, segments)])


def occupied(lengths: Iterable[int]) -> int:
    """The memory that waveforms take, in whole blocks of 128 samples."""
    return sum(length + -length % _BLOCK for length in lengths)


def _idle(profile: KeysightProfile) -> Step:
    """The shortest silence."""
    return wait(0, 0, profile.limits)[0]


def _name(initial: str, content: bytes) -> str:
    """A name has at most 12 characters."""
    return initial + hashlib.sha256(content).hexdigest()[:11].upper()
