"""Executes one sequencer's program. It notes what sounds when, and makes no samples.

Times are in ns from the sequencers' synchronisation. Phases are whole numbers of 1/(4·10⁹) of
a turn, which one step of frequency, 0.25 Hz, adds in 1 ns; so they are exact after any wait.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.qblox.emulator.q1asm import REGISTERS, Instruction, ProgramError

_TURN = 4 * 10**9
_WAVEFORM_MEMORY = 16384
_LATCHED = ("set_mrk", "set_freq", "reset_ph", "set_ph", "set_ph_delta", "set_awg_gain")


class Stretch(NamedTuple):
    """Playback with constant settings, from sample `skipped` of its two waveforms on."""

    length: int
    waves: tuple[int, ...]
    skipped: int
    gains: tuple[int, ...]
    phase: int
    frequency: int


@dataclass(frozen=True, eq=False)
class Sequencer:
    """A sequencer's memories and QCoDeS settings."""

    instructions: Sequence[Instruction]
    waveforms: Mapping[int, NDArray[np.floating]] = field(default_factory=dict)
    modulated: bool = False
    frequency: float = 0.0
    gains: tuple[float, float] = (1.0, 1.0)
    gain_ratio: float = 1.0
    skew: float = 0.0

    def samples(self, stretch: Stretch) -> NDArray[np.float64]:
        """Paths 0 and 1 as two rows, with 1 for full scale.

        The modulated signal is z = (path 0 + i · path 1) · exp(2πi · phase) / √2. The mixer
        correction then gives Re z and Im(z · exp(i · skew)), and attenuates one of them.
        """
        paths = np.zeros((2, stretch.length))
        for path, wave in enumerate(stretch.waves):
            data = self.waveforms[wave][stretch.skipped : stretch.skipped + stretch.length]
            paths[path, : len(data)] = data
            paths[path] *= stretch.gains[path] / 2**15 * self.gains[path]
        if not self.modulated:
            return paths
        turns = (stretch.phase + stretch.frequency * np.arange(stretch.length)) / _TURN
        z = (paths[0] + 1j * paths[1]) * np.exp(2j * np.pi * turns) / math.sqrt(2)
        skewed = z * cmath.rect(1, math.radians(self.skew))
        return np.stack(
            [z.real * min(1, 1 / self.gain_ratio), skewed.imag * min(1, self.gain_ratio)]
        )


@dataclass
class Trace:
    """What a sequencer did.

    Attributes:
        markers: Each time at which the marker bits changed, with their new value.
        resets: When the NCO's phase was reset. That is where a shot begins.
        triggers: The addresses for which it waited. Each trigger came at once.
    """

    stretches: list[tuple[int, Stretch]] = field(default_factory=list)
    markers: list[tuple[int, int]] = field(default_factory=list)
    resets: list[int] = field(default_factory=list)
    triggers: set[int] = field(default_factory=set)
    synchronised: bool = False


def execute(sequencer: Sequencer, shots: int = 1, most_steps: int = 20_000_000) -> Trace:
    """Run until the program stops or has played `shots` shots."""
    if (samples := sum(map(len, sequencer.waveforms.values()))) > _WAVEFORM_MEMORY:
        raise ProgramError(f"{samples} samples do not fit in a memory of {_WAVEFORM_MEMORY}")
    program, output = sequencer.instructions, _RealTime(sequencer)
    registers, place = [0] * REGISTERS, 0
    for _ in range(most_steps):
        if place == len(program):
            raise ProgramError("the program runs past its end; it needs a stop")
        name, operands = program[place].name, program[place].operands
        if name == "stop" or len(output.trace.resets) > shots:
            return output.trace
        place += 1
        if name == "move":
            registers[operands[1]] = operands[0]
        elif name == "loop":
            register, top = operands
            registers[register] = (registers[register] - 1) % 2**32
            if top == place - 2 and program[top].name == "wait":
                output.advance(registers[register] * program[top].operands[0])
                registers[register] = 0
            elif registers[register]:
                place = top
        elif name != "nop":
            output.perform(name, operands)
    raise ProgramError(f"the program has not ended after {most_steps:,} instructions")


class _RealTime:
    """The part of a sequencer that keeps time and drives the outputs."""

    def __init__(self, sequencer: Sequencer) -> None:
        self.trace = Trace()
        self._waveforms = sequencer.waveforms
        self._latched: dict[str, tuple[int, ...]] = {}
        self._time = self._marker = 0
        self._frequency = round(4 * sequencer.frequency)
        self._running = self._offset = self._steps = 0
        self._gains: tuple[int, ...] = (2**15 - 1, 2**15 - 1)
        self._waves: tuple[int, ...] = ()
        self._wave_start = self._wave_end = 0

    def perform(self, name: str, operands: tuple[int, ...]) -> None:
        if name in _LATCHED:
            self._latched[name] = operands
            return
        if name in ("upd_param", "play"):
            self._update()
        if name == "play":
            self._play(operands[:2])
        elif name == "wait_trigger":
            self.trace.triggers.add(operands[0])
        elif name == "wait_sync":
            self._synchronise()
        self.advance(operands[-1])

    def advance(self, duration: int) -> None:
        if (sounding := min(duration, self._wave_end - self._time)) > 0:
            phase = (self._running + self._offset + self._steps) % _TURN
            skipped = self._time - self._wave_start
            stretch = Stretch(sounding, self._waves, skipped, self._gains, phase, self._frequency)
            self.trace.stretches.append((self._time, stretch))
        self._time += duration
        self._running = (self._running + self._frequency * duration) % _TURN

    def _synchronise(self) -> None:
        trace = self.trace
        if trace.synchronised or trace.resets or self._waves:
            raise ProgramError("this emulator takes one wait_sync, before the first shot")
        trace.synchronised = True
        trace.markers = [(0, self._marker)]
        self._time = 0

    def _play(self, waves: tuple[int, ...]) -> None:
        for wave in waves:
            if wave not in self._waveforms:
                raise ProgramError(f"there is no waveform {wave} to play")
        self._waves, self._wave_start = waves, self._time
        self._wave_end = self._time + max(len(self._waveforms[wave]) for wave in waves)

    def _update(self) -> None:
        latched, self._latched = self._latched, {}
        if "reset_ph" in latched:
            self._running = self._offset = self._steps = 0
            self.trace.resets.append(self._time)
        if "set_ph" in latched:
            self._offset = 4 * latched["set_ph"][0]
        if "set_ph_delta" in latched:
            self._steps += 4 * latched["set_ph_delta"][0]
        (self._frequency,) = latched.get("set_freq", (self._frequency,))
        self._gains = latched.get("set_awg_gain", self._gains)
        if (marker := latched.get("set_mrk", (self._marker,))[0]) != self._marker:
            self._marker = marker
            self.trace.markers.append((self._time, marker))
