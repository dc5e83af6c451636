"""A simulated console that plays a Pulseq file as pypulseq reads it back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from labdriver.backends.extras import import_extra
from labdriver.backends.nmr.emulator import Complex, Probe, Rf, Scan, Span, picoseconds
from labdriver.errors import InstrumentError

# Phases are stored with seven digits, so held points come back only nearly equal.
_SAME_POINT = 2e-6


@dataclass(frozen=True)
class Hardware:
    """The simulated console. Times are in seconds, and the amplitude is in Hz.

    Attributes:
        phase_sense: 1 if a rising phase turns the way that a spin above the carrier does.
    """

    nucleus: str
    max_amplitude: float
    phase_sense: int
    rf_dead_time: float
    rf_ringdown_time: float
    adc_dead_time: float


@dataclass(frozen=True)
class _Received:
    scan: Scan
    adc: Any


def play(path: Path, probe: Probe, hardware: Hardware) -> Complex:
    """The sum of the file's scans.

    A scan is a delay block for relaxation, then pulses and delays, then a block that acquires.
    """
    pypulseq = import_extra("pypulseq", "pulseq")
    sequence = pypulseq.Sequence(
        pypulseq.Opts(
            rf_dead_time=hardware.rf_dead_time,
            rf_ringdown_time=hardware.rf_ringdown_time,
            adc_dead_time=hardware.adc_dead_time,
        )
    )
    try:
        sequence.read(str(path))
        order = _fold_repeats(sequence)
        is_sound, errors = sequence.check_timing()
        carrier = float(sequence.definitions.get("CarrierOffset", 0))
    except Exception as error:
        raise InstrumentError(f"{path} cannot be read: {error!r}") from error
    if not is_sound:
        raise InstrumentError(f"{path} fails the timing check: {errors[0]}")

    received = list(_scans(sequence, order, hardware))
    settings = {(int(scan.adc.num_samples), float(scan.adc.dwell)) for scan in received}
    if len(settings) != 1:
        raise InstrumentError(f"{path} must acquire, and alike in every scan")
    (points, dwell), nucleus = settings.pop(), hardware.nucleus
    signals = probe.signals((r.scan for r in received), {nucleus: carrier}, nucleus, dwell, points)
    total = probe.noise(points, dwell, len(received))
    for scan, signal in zip(received, signals, strict=True):
        total += signal * np.exp(-1j * hardware.phase_sense * scan.adc.phase_offset)
    return total


def _fold_repeats(sequence: Any) -> list[int]:
    """Keep only the first of equal blocks, and give the order in which those are played.

    pypulseq would unpack and keep a shape for every block that plays it.
    """
    firsts: dict[tuple[float, ...], int] = {}
    order = [
        firsts.setdefault((*events, sequence.block_durations[number]), number)
        for number, events in sequence.block_events.items()
    ]
    sequence.block_events = {number: sequence.block_events[number] for number in firsts.values()}
    return order


def _scans(sequence: Any, order: list[int], hardware: Hardware) -> Iterator[_Received]:
    raster = picoseconds(sequence.rf_raster_time)
    dead = math.ceil(picoseconds(hardware.rf_dead_time) / raster) * raster
    fields: list[Rf] = []
    now = None
    for number in order:
        block = sequence.get_block(number)
        is_foreign = any(getattr(block, f"g{axis}") is not None for axis in "xyz") or any(
            event is not None and (event.freq_offset or event.freq_ppm or event.phase_ppm)
            for event in (block.rf, block.adc)
        )
        if is_foreign or (block.rf and block.adc) or (now is None and (block.rf or block.adc)):
            raise InstrumentError(f"block {number} is not one that the simulated console plays")
        if now is None:
            now = -dead
        elif block.adc:
            first = now + picoseconds(block.adc.delay + block.adc.dwell / 2)
            yield _Received((Span(first, tuple(fields)),), block.adc)
            fields, now = [], None
        else:
            if block.rf:
                fields.append(_field(block.rf, now, raster, hardware))
            now += picoseconds(sequence.block_durations[number])


def _field(rf: Any, now: int, raster: int, hardware: Hardware) -> Rf:
    samples = rf.signal * np.exp(1j * rf.phase_offset)
    peak = np.abs(samples).max()
    if not peak <= hardware.max_amplitude * (1 + 1e-5):
        raise InstrumentError(f"an RF amplitude of {peak:g} Hz is over the limit")
    if picoseconds(rf.shape_dur) != raster * len(samples):
        raise InstrumentError("an RF shape is not on the raster")
    changes = np.flatnonzero(np.abs(np.diff(samples)) > _SAME_POINT * peak) + 1
    held = math.gcd(len(samples), *changes.tolist())
    played = samples[::held] if hardware.phase_sense > 0 else samples[::held].conj()
    return Rf(hardware.nucleus, now + picoseconds(rf.delay), raster * held, played)
