"""Results as people read them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from labdriver.inputs.units import format_quantity

if TYPE_CHECKING:
    from labdriver.experiment.checks import Checked
    from labdriver.experiment.compare import Comparison
    from labdriver.experiment.results import Result
    from labdriver.schemes.scheme import Scheme

_MOST_ROWS = 12


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def scheme(built: Scheme) -> None:
    width = max(map(len, built.qubits))
    for qubit, frames in zip(built.qubits, built.frames, strict=True):
        print(f"{qubit:<{width}}  {frames}")
    if len(set(built.weights)) > 1:
        print("weights:", *built.weights)
    _certificate(built)


def checked(found: Checked) -> None:
    for each in found.schemes:
        _certificate(each)
    print(f"No problems. Sweep points: {found.points}. Readout bases: {found.readouts}.")


def result(done: Result) -> None:
    where = "simulated" if done.simulated else "on hardware"
    profile = done.protocol["instrument"]["name"]
    points = "1 point" if len(done.points) == 1 else f"{len(done.points)} points"
    print(f"{done.protocol['name']}: {points}, {where} ({profile})")
    last, deviations = done.points[-1], done.deviations()
    rows = [
        (name, f"{value:+.4f}")
        + ((f"{last.target[name]:+.4f}", f"{deviations[name]:.4f}") if deviations else ("", ""))
        for name, value in list(last.values.items())[:_MOST_ROWS]
    ]
    _table(("observable", "last value", "target", "largest miss"), rows)
    if len(last.values) > _MOST_ROWS:
        print(f"... and {len(last.values) - _MOST_ROWS} more observables")
    for line in done.calibration:
        print(line)
    print(f"Data:   {done.database} (run {done.run_id})")
    print(f"Report: {done.report}")


def comparison(found: Comparison) -> None:
    rows = [
        (v.name, format_quantity(float(f"{v.time:.4g}"), "s"), str(v.pulses), f"{v.fidelity:.7f}")
        for v in found.variants
    ]
    _table(("variant", "time", "pulses", "fidelity"), rows)
    for name, reason in found.refused.items():
        print(f"not possible, {name}: {reason}")
    print(f"Plot: {found.plot}")


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error that appears with the first point."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
    )
    with ExitStack() as stack:

        def show(done: int, total: int) -> None:
            if not bar.tasks:
                stack.enter_context(bar).add_task("points", total=total)
            bar.update(bar.task_ids[0], completed=done)

        yield show


def _certificate(built: Scheme) -> None:
    bound = "" if built.lower_bound is None else f" (lower bound {built.lower_bound:.7g})"
    print(
        f"{built.construction}. Intervals: {built.intervals}. Pulses: {built.pulse_count}. "
        f"Time: {float(built.overhead):.7g} times the duration{bound}."
    )
    for line in built.certificate.summary():
        print(f"  {line}")


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    columns = [Column(h, justify="right" if n else "left") for n, h in enumerate(headings)]
    table = Table(*columns, box=None)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False).print(table)
