"""Measures a sweep and stores each point as it comes."""

from __future__ import annotations

import itertools
import secrets
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from qcodes.station import Station

from labdriver.backends.base import Spectrum
from labdriver.backends.faults import Fault
from labdriver.errors import InputError, LabdriverWarning
from labdriver.experiment.bench import Bench, Measured, open_bench
from labdriver.experiment.checks import Checked
from labdriver.experiment.columns import layout_of
from labdriver.experiment.guards import interruptible
from labdriver.experiment.plan import Plan, describe
from labdriver.experiment.report import write_report
from labdriver.experiment.results import Point, Result
from labdriver.experiment.resume import run_to_resume
from labdriver.experiment.storage import Database, StoredRun, open_database
from labdriver.experiment.workers import open_workers
from labdriver.pulses.sequence import Evolution
from labdriver.schemes.design import design
from labdriver.schemes.request import Request

_PULSES_STORED = 2000


@dataclass(frozen=True)
class Options:
    """The arguments of `labdriver.run`."""

    out: Path
    hardware: bool
    resume: bool
    jobs: int
    scheduler: str | None
    faults: tuple[Fault, ...]
    progress: Callable[[int, int], None] | None


def run_plan(plan: Plan, checked: Checked, options: Options) -> Result:
    with interruptible() as heed, open_database(options.out, create=not options.resume) as database:
        stack = ExitStack()
        sweep = _Sweep(plan, checked, options, database, stack)
        try:
            with stack:
                sweep.measure(heed)
            assert sweep.stored is not None
            return replace(sweep.stored.result(), report=write_report(sweep.stored))
        except BaseException as error:
            if sweep.stored is not None:
                error.add_note(
                    f"{len(sweep.stored)} of {len(plan)} points are kept as run "
                    f"{sweep.stored.dataset.run_id} in {database.path}; --resume completes it"
                )
            raise


class _Sweep:
    """The state of a run while it goes on. What it opens stays open until `stack` closes."""

    def __init__(
        self, plan: Plan, checked: Checked, options: Options, database: Database, stack: ExitStack
    ) -> None:
        self._plan = plan
        self._checked = checked
        self._options = options
        self._database = database
        self._stack = stack
        self.stored: StoredRun | None = None
        self._seed = secrets.randbits(31) if plan.protocol.seed is None else plan.protocol.seed
        if options.resume:
            self.stored = run_to_resume(database, plan.protocol, options.hardware)
            self._seed = self.stored.record["seed"]
            stack.enter_context(self.stored.writing())

    def measure(self, heed_interruption: Callable[[], None]) -> None:
        if self.stored is not None and self.stored.dataset.completed:
            message = f"run {self.stored.dataset.run_id} was complete, so nothing is measured"
            warnings.warn(message, LabdriverWarning, stacklevel=4)
            return
        done, total = 0 if self.stored is None else len(self.stored), len(self._plan)
        bench, points = self._open(range(done, total))
        progress = self._options.progress or (lambda done, total: None)
        progress(done, total)
        spectra: tuple[Spectrum, ...] = ()
        for point, spectra in points:  # noqa: B007 - the last point's spectra go in the report
            heed_interruption()
            if self.stored is None:
                self.stored = self._database.start(self._record(point), _snapshot(bench))
                self._stack.enter_context(self.stored.writing())
            self.stored.add(point)
            done += 1
            progress(done, total)
        assert self.stored is not None
        self.stored.finish(
            {
                "spectra": self._compared(bench, spectra) if spectra else [],
                "calibration": self._calibration(self.stored),
            }
        )

    def _open(self, indices: range) -> tuple[Bench, Iterator[Measured]]:
        options = self._options
        workers = self._stack.enter_context(open_workers(options.jobs, options.scheduler))
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"
        folder = options.out.resolve() / "raw" / name
        bench = self._stack.enter_context(
            open_bench(
                self._plan,
                folder,
                hardware=options.hardware,
                seed=self._seed,
                faults=options.faults,
                spread=workers.map if workers else map,
            )
        )
        # With too few points to go round, the workers share each point's ensemble instead.
        if workers and len(indices) >= workers.count:
            return bench, workers.points(self._plan.protocol, indices, self._seed, folder)
        return bench, map(bench.point, indices)

    def _record(self, first: Point) -> dict[str, Any]:
        plan = self._plan
        table = plan.table(plan.sequence(first.settings), plan.readouts[0])
        return {
            "version": version("labdriver"),
            "simulated": not self._options.hardware,
            "seed": self._seed,
            "points": len(plan),
            "protocol": plan.protocol.resolved(),
            "schemes": [scheme.to_json() for scheme in self._checked.schemes],
            "table": {
                "duration": table.seconds(table.duration),
                "pulse_count": table.pulse_count,
                "pulses": list(itertools.islice(table.rows(), _PULSES_STORED)),
            },
            "warnings": self._checked.warnings,
            "layout": layout_of(plan, bool(first.target), bool(first.raw_data)),
        }

    def _compared(self, bench: Bench, spectra: tuple[Spectrum, ...]) -> list[dict[str, Any]]:
        """The last point's spectra, beside those of free evolution in place of its schemes."""
        plan = self._plan
        settings = plan.settings(len(plan) - 1)
        sequence = plan.sequence(settings)
        free = design(Request("free"), plan.protocol.system)
        steps = tuple(
            Evolution(free, step.duration) if isinstance(step, Evolution) else step
            for step in sequence.steps
        )
        without: list[Spectrum] = []
        # A refusal comes before anything is sent, and should not cost the finished sweep.
        with suppress(InputError):
            if steps != sequence.steps:
                for number in range(len(plan.readouts)):
                    shot = bench.shot(replace(sequence, steps=steps), settings, len(plan), number)
                    without.extend(shot.spectra)
        return [
            {
                "label": f"{spectrum.label}, {describe(settings)}",
                "with": _trace(spectrum),
                "without": _trace(plain) if plain else None,
            }
            for spectrum, plain in itertools.zip_longest(spectra, without)
        ]

    def _calibration(self, stored: StoredRun) -> list[str]:
        if self._plan.protocol.calibrate is None:
            return []
        from labdriver.experiment.calibration import calibrate

        return calibrate(self._plan.protocol, stored.result().points)


def _trace(spectrum: Spectrum) -> dict[str, list[float]]:
    return {
        "ppm": spectrum.ppm.round(6).tolist(),
        "intensity": [float(f"{value:.5g}") for value in spectrum.intensity],
    }


def _snapshot(bench: Bench) -> dict[str, Any]:
    station = Station(default=False, use_monitor=False, update_snapshot=False)
    for instrument in bench.session.instruments:
        station.add_component(instrument, update_snapshot=False)
    return {"station": station.snapshot(update=False)}
