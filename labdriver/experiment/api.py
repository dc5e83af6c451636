"""The steps of an experiment as functions. Those that need QCoDeS import it when called."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from labdriver.backends.faults import Fault, FaultPlan
from labdriver.backends.registry import backend_class
from labdriver.backends.twin import Twin
from labdriver.config.load import load_profile, load_protocol, load_system
from labdriver.config.protocol import Protocol
from labdriver.errors import InputError, LabdriverWarning
from labdriver.experiment.bench import check_faults, check_mode
from labdriver.experiment.checks import Checked, check_plan
from labdriver.experiment.files import output_folder, write
from labdriver.experiment.heartbeat import heartbeat
from labdriver.experiment.plan import Plan, Settings, describe
from labdriver.experiment.results import Result
from labdriver.pulses.sequence import Sequence
from labdriver.pulses.table import PulseTable
from labdriver.spins.imperfections import Imperfections

Source = str | Path | Mapping[str, Any]
ProtocolSource = Protocol | Source


def plan_of(protocol: ProtocolSource, instrument: str | Path | None) -> Plan:
    if not isinstance(protocol, Protocol):
        return Plan(load_protocol(protocol, instrument=instrument))
    if instrument is not None:
        return Plan(load_protocol(protocol.resolved(), instrument=instrument))
    return Plan(protocol)


def check(protocol: ProtocolSource, *, instrument: str | Path | None = None) -> Checked:
    """Validate a protocol and compile every sweep point, touching no instrument.

    Like the functions below it takes a loaded protocol, its path, or a mapping with its keys.
    `instrument` is a profile's path or a shipped name, to use in place of the protocol's own.
    """
    return check_plan(plan_of(protocol, instrument))


def pulse_table(
    protocol: ProtocolSource,
    *,
    instrument: str | Path | None = None,
    point: int = 1,
    readout: int = 1,
) -> PulseTable:
    """The timed pulses of one sweep point in one readout basis, both counted from 1."""
    plan = plan_of(protocol, instrument)
    _check_number("readout", readout, len(plan.readouts))
    with heartbeat(lambda: "compiling"):
        return plan.table(_sequence(plan, point), plan.readouts[readout - 1])


def export(
    protocol: ProtocolSource,
    out: str | Path,
    *,
    instrument: str | Path | None = None,
    point: int = 1,
) -> list[Path]:
    """Write the instrument's own files for one sweep point, and give their paths.

    Those of the first readout basis go into `out`, further ones into `out`/readout-2 and so on.
    """
    plan, out = plan_of(protocol, instrument), output_folder(out)
    with heartbeat(lambda: "compiling"):
        sequence = _sequence(plan, point)
        programs = [plan.compile(sequence, readout).program for readout in plan.readouts]
    for note in dict.fromkeys([*plan.backend.warnings, *(n for p in programs for n in p.notes)]):
        warnings.warn(note, LabdriverWarning, stacklevel=2)
    paths = []
    for number, program in enumerate(programs, 1):
        folder = out / f"readout-{number}" if number > 1 else out
        with plan.located():
            files = {**program.files(), "contents.txt": _contents(plan, point, number).encode()}
        paths += [write(folder / name, content) for name, content in files.items()]
    return paths


def run(
    protocol: ProtocolSource,
    out: str | Path = "results",
    *,
    instrument: str | Path | None = None,
    hardware: bool = False,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    faults: Iterable[str] = (),
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Measure every sweep point into `out`/experiments.db, and write a report.

    Args:
        hardware: Connect to the profile's address. Without it the run is simulated.
        resume: Complete the unfinished run of this protocol in `out`.
        jobs: The processes to spread a simulated run over. They are spawned, so a script needs
            the usual `if __name__ == "__main__":`.
        scheduler: The address of a Dask scheduler to spread it over instead.
        faults: For the emulator to have, such as "drop@upload:3".
        progress: Called with the number of points done and the number in all.
    """
    plan, out = plan_of(protocol, instrument), output_folder(out)
    parsed = tuple(map(Fault.parse, faults))
    if (jobs > 1 or scheduler) and (hardware or parsed):
        raise InputError("only a simulated run without faults can be spread over workers")
    check_mode(plan, hardware, parsed)
    checked = check_plan(plan)
    for warning in checked.warnings:
        warnings.warn(warning, LabdriverWarning, stacklevel=2)

    from labdriver.experiment.run import Options, run_plan

    options = Options(out, hardware, resume, jobs, scheduler, parsed, progress)
    return run_plan(plan, checked, options)


def load_result(results: str | Path = "results", run_id: int | None = None) -> Result:
    """A stored run, by default the newest, from a results folder or its database."""
    from labdriver.experiment.storage import open_database

    with open_database(results) as database:
        return database.run(run_id).result()


def report(results: str | Path = "results", run_id: int | None = None) -> dict[str, Path]:
    """Write a stored run's "report", "csv" and "netcdf" files beside its database."""
    from labdriver.experiment.report import write_csv, write_netcdf, write_report
    from labdriver.experiment.storage import open_database

    with open_database(results) as database:
        stored = database.run(run_id)
        writers = {"report": write_report, "csv": write_csv, "netcdf": write_netcdf}
        return {kind: writer(stored) for kind, writer in writers.items()}


@contextmanager
def serve(
    profile: Source, system: Source, *, port: int = 0, faults: Iterable[str] = ()
) -> Iterator[str]:
    """Run a simulated instrument on loopback, by default on a free port, and give its address."""
    if not 0 <= port <= 65535:
        raise InputError(f"{port} is not a port; use 1 to 65535, or 0 for a free one")
    loaded, spins = load_profile(profile), load_system(system)
    backend = backend_class(loaded.backend)(loaded, spins)
    parsed = tuple(map(Fault.parse, faults))
    check_faults(backend, parsed)
    backend.check_simulation(Imperfections(), None)
    twin = Twin(spins, faults=FaultPlan(parsed))
    with TemporaryDirectory() as folder, backend.serve(twin, port, Path(folder)) as address:
        yield address


def _contents(plan: Plan, point: int, number: int) -> str:
    """What the files of one readout are for, which they do not say themselves."""
    readout = plan.readouts[number - 1]
    observables = ", ".join(map(str, readout.observables)) or "those of a later readout"
    return (
        f"Protocol: {plan.protocol.name}\n"
        f"Point {point} of {len(plan)}: {describe(settings_at(plan, point))}\n"
        f"Readout {number} of {len(plan.readouts)}\n"
        f"Observables: {observables}\n"
    )


def _sequence(plan: Plan, point: int) -> Sequence:
    return plan.sequence(settings_at(plan, point))


def settings_at(plan: Plan, point: int) -> Settings:
    _check_number("point", point, len(plan))
    return plan.settings(point - 1)


def _check_number(what: str, number: int, count: int) -> None:
    if not 1 <= number <= count:
        raise InputError(f"there is no {what} {number}; this protocol has 1 to {count}")
