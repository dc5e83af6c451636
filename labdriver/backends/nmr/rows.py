"""Leaves a selected pair unpulsed, where pulsing it would take long."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from labdriver.schemes.frames import Codes, pulses_by_row, to_frames
from labdriver.schemes.scheme import Scheme
from labdriver.spins.system import SpinSystem

_REMARK = "the profile's corrections.idle_pair leaves the pair's z terms unrefocused"


def with_idle_pair(scheme: Scheme, system: SpinSystem, slow: Collection[str]) -> Scheme:
    """Multiply every row by that of a kept pair with a `slow` spin, if that changes no factor.

    The product of any two rows, and so every coupling's factor, stays as it was. The pair's own z
    terms are no longer refocused, so the system must have none: its offsets are in the frames.
    """
    goal = scheme.goal
    if goal is None or goal.is_open or system.transverse or scheme.codes.max() > 1:
        return scheme
    best = scheme
    for term, factor in goal.factors.items():
        rows = [scheme.qubits.index(name) for name in term.qubits]
        is_pair = len(rows) == 2 and scheme.frames[rows[0]] == scheme.frames[rows[1]]
        if not (is_pair and factor and any(name in slow for name in term.qubits)):
            continue
        codes = scheme.codes ^ scheme.codes[rows[0]]
        is_mirrored = np.array_equal(codes, codes[:, ::-1])
        order = list(range(scheme.intervals)) if is_mirrored else _fewest_pulses(codes)
        idle = replace(
            scheme,
            frames=to_frames(codes[:, order]),
            weights=tuple(scheme.weights[interval] for interval in order),
            construction=f"{scheme.construction}, with {' and '.join(term.qubits)} unpulsed",
            goal=replace(goal, local=None, remark=_REMARK),
        )
        local = (term for term, hertz in system.terms.items() if hertz and len(term.qubits) == 1)
        is_alike = all(idle.certificate.factor(t) == scheme.certificate.factor(t) for t in local)
        is_alike = is_alike and idle.certificate.holds
        if is_alike and (best is scheme or idle.pulse_count < best.pulse_count):
            best = idle
    return best


def _fewest_pulses(codes: Codes) -> list[int]:
    """An order of the intervals, which all commute: each time the nearest, if that is a gain."""
    given = list(range(codes.shape[1]))
    left, order, frames = given.copy(), [], np.zeros_like(codes[:, 0])
    while left:
        order.append(left.pop(int(np.argmin((codes[:, left] != frames[:, None]).sum(axis=0)))))
        frames = codes[:, order[-1]]
    return min(given, order, key=lambda columns: int(pulses_by_row(codes[:, columns]).sum()))
