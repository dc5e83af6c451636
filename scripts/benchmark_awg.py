"""Time a Tektronix shot beside broadbean, and a long wait beside a short one.

    python scripts/benchmark_awg.py

Exits with status 1 if a case misses its target.
"""

from __future__ import annotations

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import broadbean
import numpy as np
from qcodes.instrument_drivers.tektronix import TektronixAWG70000Base

from labdriver.backends.base import Backend, Session
from labdriver.backends.registry import backend_class
from labdriver.backends.twin import Twin
from labdriver.config.load import load_profile, load_system
from labdriver.pulses.sequence import PREPARATIONS, Evolution, Readout, Sequence
from labdriver.pulses.table import Block, Pulse, PulseTable
from labdriver.schemes.design import make_scheme
from labdriver.spins.terms import Term

ROOT = Path(__file__).parent.parent
RATE, PULSES, LENGTH, SPACING, IDLE = 250e6, 64, 2500, 125_000, 2450
OFFSET, PEAK = -3.06e6, 0.04


def backend_of(profile: str) -> Backend[Any, Any]:
    loaded = load_profile(ROOT / "instruments" / f"{profile}.yaml")
    system = load_system(ROOT / "configs" / "systems" / "three-ions.yaml")
    return backend_class(loaded.backend)(loaded, system)


def best(job: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The best time of a job, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def with_labdriver(backend: Backend[Any, Any]) -> bytes:
    """The pulses are listed one by one, so that no loop helps."""
    pulses = tuple(Pulse("A", "scheme", n * SPACING, LENGTH, 180, 0.0) for n in range(PULSES))
    table = PulseTable(backend.rules.tick, PULSES * SPACING, (Block(pulses),))
    (seqx,) = backend.compile(table, Readout(()), None).files().values()
    return seqx


def tone(phase: float, rate: float, points: int) -> Any:
    times = (np.arange(points) + 0.5) / rate
    return (
        PEAK
        * np.sin(np.pi * times * rate / points) ** 2
        * np.cos(2 * np.pi * (OFFSET * times + phase))
    )


def element(pulses: int, wait: int, outputs: int) -> Any:
    """Each pulse with a wait after it; with no pulses, the wait alone."""
    result = broadbean.Element()
    for output in range(outputs):
        plan = broadbean.BluePrint()
        for _ in range(max(pulses, 1)):
            if pulses:
                plan.insertSegment(-1, tone, (-output / 4,), dur=LENGTH / RATE)
            if wait:
                plan.insertSegment(-1, broadbean.PulseAtoms.ramp, (0, 0), dur=wait / RATE)
        plan.marker1 = [(n * SPACING / RATE, LENGTH / RATE) for n in range(pulses)]
        plan.setSR(RATE)
        result.addBluePrint(output + 1, plan)
    return result


def with_broadbean(outputs: int, *, repeats: bool) -> bytes:
    if repeats:
        pulse, idle = element(1, 0, outputs), element(0, IDLE, outputs)
        steps = [(pulse, 1), (idle, (SPACING - LENGTH) // IDLE)] * PULSES
    else:
        steps = [(element(PULSES, SPACING - LENGTH, outputs), 1)]
    sequence = broadbean.Sequence()
    sequence.name = "shot"
    sequence.setSR(RATE)
    for output in range(1, outputs + 1):
        sequence.setChannelAmplitude(output, 0.75)
    for place, (content, count) in enumerate(steps, 1):
        sequence.addElement(place, content)
        sequence.setSequencingNumberOfRepetitions(place, count)
    return TektronixAWG70000Base.makeSEQXFile(*sequence.outputForSEQXFile())


def against_broadbean() -> bool:
    ours, seqx = best(partial(with_labdriver, backend_of("awg5208-ions")), 7)
    print("64 pulses of 10 us, 0.5 ms apart, at 250 MS/s")
    print(f"  {'labdriver, I and Q':42}{ours:7.3f} s{len(seqx) / 1e6:7.2f} MB")
    ratios = []
    for name, outputs, repeats in (
        ("sampled out, one output", 1, False),
        ("sampled out, I and Q", 2, False),
        ("repeats made by hand, I and Q", 2, True),
    ):
        seconds, theirs = best(partial(with_broadbean, outputs, repeats=repeats), 2)
        ratios.append((seconds / ours, len(theirs) / len(seqx)))
        print(
            f"  {'broadbean, ' + name:42}{seconds:7.3f} s{len(theirs) / 1e6:7.2f} MB"
            f"  {ratios[-1][0]:5.1f} x the time, {ratios[-1][1]:4.1f} x the size"
        )
    met = ratios[0][0] >= 20 and ratios[0][1] >= 10
    print(f"  target, against one output: 20 x the time and 10 x the size: {verdict(met)}")
    return met


def shot(backend: Backend[Any, Any], session: Session[Any], duration: float) -> None:
    """Compile, upload, play and read a shot of three ions."""
    scheme = make_scheme("select", backend.system.names, terms=["A.z*B.z"])
    sequence = Sequence({"A": PREPARATIONS["+x"]}, (Evolution(scheme, duration),))
    (readout,) = backend.readouts([Term.parse("A.x")])
    session.measure(backend.compile(backend.schedule(sequence, readout), readout, None), readout)


def cost(backend: Backend[Any, Any], duration: float) -> tuple[float, int]:
    """The best time and the peak memory. No two shots are alike, so that each is uploaded."""
    durations = (duration + 1.236e-6 * number for number in range(100))
    with backend.connect(Twin(backend.system), ROOT) as session:
        seconds, _ = best(lambda: shot(backend, session, next(durations)), 9)
        tracemalloc.start()
        shot(backend, session, next(durations))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        session.switch_off()
    return seconds, peak


def long_against_short_wait(profile: str) -> bool:
    backend = backend_of(profile)
    cost(backend, 0.1)  # so that neither case pays for imports and first calls
    short, long = cost(backend, 0.01), cost(backend, 1.0)
    print(f"Compile, upload and simulate on {profile}")
    for name, (seconds, peak) in (("10 ms", short), ("1 s", long)):
        print(f"  {name + ' shot':42}{seconds:7.3f} s{peak / 1e6:7.2f} MB at the peak")
    times, memory = long[0] / short[0], long[1] / short[1]
    met = times <= 2 and memory <= 2
    print(f"  {times:.2f} x the time, {memory:.2f} x the memory; target 2 x: {verdict(met)}")
    return met


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def main() -> int:
    profiles = ("awg5208-ions", "keysight-33622a-ions")
    return int(not all([against_broadbean(), *map(long_against_short_wait, profiles)]))


if __name__ == "__main__":
    sys.exit(main())
