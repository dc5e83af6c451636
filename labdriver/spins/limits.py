"""What a simulation would take, and the refusal of one that cannot be done.

The times are coarse, and only tell hours from days.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from labdriver.errors import InputError
from labdriver.spins import waits
from labdriver.spins.densities import step_length
from labdriver.spins.engine import Engine
from labdriver.spins.modes import have_modes
from labdriver.spins.network import Group, Network
from labdriver.spins.operators import Array
from labdriver.spins.schedule import Loop, Pulse, Schedule, Turn, Wait, exact, seconds

LONGEST = 86_400.0
_ALWAYS_FITS = 256 << 20
# For each kind of state: log2 of its length for each qubit, and how many copies the work needs.
_KINDS = {
    "a state vector": (1, 10),
    "a thermal state": (2, 8),
    "a density matrix, for relaxation": (2, 24),
    "a unitary": (2, 8),
}
_STILL_WORKS = "check, table and export work at any size"


def available_memory() -> int:
    import psutil

    return int(psutil.virtual_memory().available)


def _amount(size: int) -> str:
    """
    >>> _amount(25 * 10**8), _amount(2**1100)
    ('2.5 GB', '10^331 bytes')
    """
    if size >= 10**18:
        return f"10^{math.floor(math.log10(size))} bytes"
    power = min(5, max(2, int(math.log10(max(size, 1))) // 3))
    return f"{size / 1000**power:.3g} {'MGTP'[power - 2]}B"


def _require(n: int, kind: str, members: int, way_out: str) -> None:
    bits, copies = _KINDS[kind]
    each = 16 * (copies + members)
    needed = each << bits * n
    if needed > _ALWAYS_FITS and needed > (free := available_memory()):
        most = max(0, (max(free, _ALWAYS_FITS) // each).bit_length() - 1) // bits
        ensemble = f" and an ensemble of {members}" if members > 1 else ""
        raise InputError(
            f"simulating {n} qubits together as {kind}{ensemble} needs {_amount(needed)} of "
            f"memory, and {_amount(free)} is free; up to {most} would fit. {way_out}",
            ("system",),
        )


def require_memory(network: Network, groups: Sequence[Array], members: int) -> None:
    """Refuse a group whose state does not fit."""
    for qubits in groups:
        kind = "a thermal state" if network.thermal else "a state vector"
        if network.decay[qubits].any():
            kind = "a density matrix, for relaxation"
        way_out = (
            "Larger groups need z and zz terms alone, no t1 or t2, and perfect instantaneous "
            f"pulses that are π pulses between preparation and readout; {_STILL_WORKS}"
        )
        _require(len(qubits), kind, members, way_out)


def require_draw(n: int, thermal: bool) -> None:
    """Refuse to hold the whole state of n qubits."""
    way_out = "Exact values of terms on a few qubits, without shots, need no such memory"
    _require(n, "a thermal state" if thermal else "a state vector", 1, way_out)


def require_unitary(n: int) -> None:
    _require(n, "a unitary", 1, "Take a part of the system, or evolve a state")


def _seconds(engine: Engine, schedule: Schedule, count: int, fold: bool) -> float:
    """About how long `schedule` takes for `count` states."""
    n, relaxes = engine.n, engine.group.relaxes
    sweep = 2e-5 + 2e-8 * count * engine.width
    product = 2e-5 + 2e-10 * count * 8**n if relaxes else waits.product_seconds(n, count)
    total = 0.0
    for event in schedule:
        if isinstance(event, Loop):
            if fold and engine.folding(event, count) is not None:
                total += _seconds(engine, event.body, engine.width, fold)
            else:
                total += event.count * _seconds(engine, event.body, count, fold)
            continue
        time = seconds(event.length)
        total += sweep
        if isinstance(event, Pulse):
            total += (8 + 5e4 * time) * (6 * product if n > 5 else 1e-5)
        elif isinstance(event, Turn) or (static := engine.static(event.hamiltonian)).is_diagonal:
            continue
        elif not relaxes:
            series = waits.series_products(static.hamiltonian, 1, time) * product
            total += min(series, waits.spectrum_seconds(static, count, 100) / 100)
        elif not have_modes(static):
            total += (1 + time / step_length(engine.group, static)) * 4 * (product + sweep)
    return total


def plainly_quick(group: Group, schedule: Schedule, members: int) -> bool:
    """Whether a job is too small to be worth an estimate."""
    flat = not any(isinstance(event, Loop) for event in schedule)
    return flat and len(group.qubits) <= 7 and members * len(schedule) < 10_000


def require_time(
    engines: Iterable[Engine], members: int, *, fold: bool = True, whole: bool = False
) -> None:
    """Refuse schedules that would take more than a day, for the `whole` unitary or one state."""
    costs = [
        (members * _seconds(e, e.schedule, e.width if whole else e.count, fold), e.n)
        for e in engines
    ]
    total = sum(cost for cost, _ in costs)
    if total > LONGEST:
        n = max(costs)[1]
        fewer = math.ceil(math.log2(total / LONGEST))
        smaller = f", about {fewer} fewer coupled qubits" if n - fewer >= 8 else ""
        raise InputError(
            f"simulating {n} coupled qubits would take about {total / LONGEST:.2g} days, and the "
            f"limit is one; it would fit with {math.ceil(total / LONGEST)} times fewer cycles or "
            f"ensemble members{smaller}, or a shorter duration; {_STILL_WORKS}",
            ("system",),
        )


def modest_shot(driven: bool, n: int) -> Schedule:
    """What stands for a timeline that is not known yet: 16 waits of 1 ms, each with a pulse."""
    everyone = np.arange(n)
    pulse = Pulse(1e-5, 1, (everyone,), (np.ones(1, complex),))
    return (Wait(exact(1e-3)), pulse if driven else Turn(everyone, np.ones(n), np.ones(n))) * 16
