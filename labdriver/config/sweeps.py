"""The `sweep` of a protocol."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from labdriver.config.keys import Span, SweepKeys
from labdriver.config.protocol import RotateStep, SchemeStep, SweepKey
from labdriver.config.shifts import as_typed
from labdriver.errors import InputError
from labdriver.inputs import limits
from labdriver.inputs.reader import Reader
from labdriver.inputs.validation import salvage


def read_sweep(value: object, reader: Reader) -> tuple[dict[SweepKey, tuple[float, ...]], set[str]]:
    """The values of each key in the order written, and the keys that were meant to be swept."""
    keys, failed = salvage(SweepKeys, value, ("sweep",), reader)
    written = {
        name: getattr(keys, name)
        for name in (value if isinstance(value, Mapping) else ())
        if name in keys.model_fields_set
    }
    meant = failed | set(written)
    size = math.prod(a.points if isinstance(a, Span) else len(a or "1") for a in written.values())
    if size > limits.SWEEP_POINTS:
        message = f"there are {size:,} points; the limit is {limits.SWEEP_POINTS:,}"
        reader.report(message, ("sweep",))
        return {}, meant
    axes = {n: reader.attempt(("sweep", n), _values, a, n == "cycles") for n, a in written.items()}
    return {name: axis for name, axis in axes.items() if axis}, meant


def _values(axis: list[float] | Span[Any] | None, is_whole: bool) -> tuple[float, ...]:
    if not axis:
        raise InputError("this is empty; give a list of values, or start, stop and points")
    if isinstance(axis, list):
        return tuple(axis)
    gaps = axis.points - 1
    if not gaps:
        if axis.start != axis.stop:
            raise InputError("1 point cannot be both start and stop; use 2 or more", ("points",))
        return (axis.start,)
    if is_whole:
        step, rest = divmod(axis.stop - axis.start, gaps)
        if rest:
            raise InputError(
                f"{axis.points} points from {axis.start} to {axis.stop} are not all whole numbers; "
                "list the values",
                ("points",),
            )
        return tuple(axis.start + index * step for index in range(axis.points))
    # One division of exact integers gives the float nearest to each decimal value.
    start, stop = as_typed(axis.start), as_typed(axis.stop)
    low, high = start.numerator * stop.denominator, stop.numerator * start.denominator
    scale = start.denominator * stop.denominator * gaps
    return tuple((low * (gaps - index) + high * index) / scale for index in range(axis.points))


def check_effect(
    sweep: Mapping[SweepKey, object], steps: Sequence[SchemeStep | RotateStep], reader: Reader
) -> None:
    """Report a swept key that no step takes."""
    schemes = [step for step in steps if isinstance(step, SchemeStep)]
    rotations = [step for step in steps if isinstance(step, RotateStep)]
    takers = {
        "duration": ("evolves without its own duration", any(s.duration is None for s in schemes)),
        "cycles": ("has a scheme to repeat", any(s.request.task != "free" for s in schemes)),
        "angle": ("rotates without its own angle", any(r.angle is None for r in rotations)),
    }
    for name, (what, is_taken) in takers.items():
        if name in sweep and not is_taken:
            reader.report(f"this would change nothing, since no step {what}", ("sweep", name))
