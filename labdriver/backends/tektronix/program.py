"""A shot as a SEQX file: a track for each output, and waits as repeats."""

from __future__ import annotations

import hashlib
import io
import itertools
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.awg.shot import Shot
from labdriver.backends.awg.windows import Windows
from labdriver.backends.base import Program
from labdriver.backends.scpi.steps import Step, check_limit, plan, too_large
from labdriver.backends.tektronix.profile import TektronixProfile

SEQUENCE_NAME = "labdriver"
WAVEFORM_PREFIX = "ldrch"

_STOCK_PREFIX = "wfmch"
_LARGEST_TRANSFER = 999_000_000
_XML_BYTES = 2500
# QCoDeS makes a Python object of every sample of a waveform.
_LONGEST_WAVEFORM = 1_000_000
_TRIGGER_A = 1
_COARSE_BITS = 10

Waveforms = list[list[NDArray[np.float32]]]
"""By step and then by track: a row of volts, with a row of marker bits if there are any."""


class _Listed(np.ndarray[Any, Any]):
    """QCoDeS packs samples one by one, which is much faster with Python's numbers than NumPy's."""

    def __iter__(self) -> Iterator[Any]:
        numbers: list[Any] = self.tolist()
        return iter(numbers)


@dataclass(frozen=True, eq=False)
class TektronixProgram(Program):
    """The steps of a shot and its repetition delay. Samples are worked out only on demand."""

    profile: TektronixProfile
    windows: Windows
    steps: tuple[Step, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        shot = self.windows.shot
        if extra := self.steps[-1].end - shot.length - shot.rest:
            return (f"the repetition delay is {extra} samples longer, to fill its last waveform",)
        return ()

    @property
    def size(self) -> int:
        """The most bytes that the file can have."""
        tracks = self.profile.outputs
        per_sample = sum(4 + bool(self.profile.markers_on(output)) for output in tracks)
        return sum(step.length * per_sample + _XML_BYTES * len(tracks) for step in self.steps)

    def files(self) -> Mapping[str, bytes]:
        return {f"{SEQUENCE_NAME}.seqx": self.seqx(self.waveforms())}

    def waveforms(self) -> Waveforms:
        return [list(self._tracks(step)) for step in self.steps]

    def digest(self, waveforms: Waveforms) -> str:
        """Equal only for files that play alike. The files themselves carry the time of day."""
        layout = [(step.length, step.count) for step in self.steps]
        digest = hashlib.sha256(repr((layout, self.profile.trigger)).encode())
        for waveform in itertools.chain.from_iterable(waveforms):
            digest.update(waveform.data)
        return digest.hexdigest()

    def seqx(self, waveforms: Waveforms) -> bytes:
        from qcodes.instrument_drivers.tektronix import TektronixAWG70000Base

        others = [0] * (len(self.steps) - 1)
        stock = TektronixAWG70000Base.makeSEQXFile(
            trig_waits=[_TRIGGER_A if self.profile.trigger == "external" else 0, *others],
            nreps=[step.count for step in self.steps],
            event_jumps=[0, *others],
            event_jump_to=[0, *others],
            go_to=[*others, 1],
            wfms=[[w.view(_Listed) for w in track] for track in zip(*waveforms, strict=True)],
            amplitudes=[self.profile.output_range] * len(self.profile.outputs),
            seqname=SEQUENCE_NAME,
        )
        return _with_own_names(stock)

    def _tracks(self, step: Step) -> Iterator[NDArray[np.float32]]:
        profile, start, end = self.profile, step.start, step.start + step.length
        rows = self.windows.volts(start, end, profile.channels, profile.output_range / 2)
        volts = dict(zip(profile.iq_outputs, rows, strict=True))
        lines = (
            (profile.markers.gate, list(self.windows.gates(start, end))),
            (profile.markers.readout, [self.windows.shot.readout]),
        )
        for output in profile.outputs:
            # One row for all markers: QCoDeS adds further rows into the caller's array.
            bits = np.zeros(step.length, np.uint8)
            for line, spans in lines:
                for rise, fall in spans if line.output == output else ():
                    bits[max(0, rise - start) : max(0, fall - start)] |= 1 << line.marker - 1
            samples = volts.get(output, np.zeros(step.length))
            if profile.bits(output) <= _COARSE_BITS:
                level = profile.output_range / (2 ** profile.bits(output) - 2)
                samples = level * _rounded_with_carry(samples / level)
            marked = profile.markers_on(output)
            yield np.array([samples, bits] if marked else samples, np.float32)


def encode(shot: Shot, profile: TektronixProfile) -> TektronixProgram:
    limits, windows = profile.limits, Windows(shot)
    steps = plan(windows, shot.length + shot.rest, limits)
    check_limit("memory", sum(step.length for step in steps), limits)
    shorter = [piece for step in steps for piece in _cut(step, limits.granularity)]
    program = TektronixProgram(
        profile, windows, tuple(shorter if len(shorter) <= limits.steps else steps)
    )
    if program.size > _LARGEST_TRANSFER:
        raise too_large(f"{program.size:,} bytes in one transfer", _LARGEST_TRANSFER)
    return program


def _rounded_with_carry(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """Whole numbers. Each rounding error goes into the next sample, and so away from the tones.

    Each burst starts afresh, so that equal pulses stay equal.

    >>> _rounded_with_carry(np.array([0.4, 0.4, 0.4, 0, 0.4, 0.4])).tolist()
    [0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    """
    rounded = np.zeros_like(samples)
    edges = np.flatnonzero(np.diff(samples != 0, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2):
        rounded[start:end] = np.diff(np.rint(np.cumsum(samples[start:end])), prepend=0)
    return rounded


def _cut(step: Step, granularity: int) -> list[Step]:
    pieces = step.length // _LONGEST_WAVEFORM
    if step.count > 1 or pieces < 2:
        return [step]
    size = step.length // pieces // granularity * granularity
    edges = [*range(step.start, step.start + pieces * size, size), step.end]
    return [Step(start, end - start) for start, end in itertools.pairwise(edges)]


def _with_own_names(seqx: bytes) -> bytes:
    """QCoDeS names the waveforms of all sequences alike, so ours would replace the user's own.

    The two prefixes are equally long, which keeps the length in the sequence's header true.
    """
    renamed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(seqx)) as source, zipfile.ZipFile(renamed, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith(".sml"):
                content = content.replace(_STOCK_PREFIX.encode(), WAVEFORM_PREFIX.encode())
            target.writestr(name.replace(_STOCK_PREFIX, WAVEFORM_PREFIX), content)
    return renamed.getvalue()
