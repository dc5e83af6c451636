"""The commands and their options. Each imports what it needs, so that small ones start quickly."""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import labdriver
from labdriver.cli import printing
from labdriver.errors import InputError

app = typer.Typer(
    help="Stop, select or reverse the couplings of qubits, on real or simulated instruments.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Protocol = Annotated[Path, typer.Argument(help="A protocol file.")]
Instrument = Annotated[
    str | None, typer.Option(metavar="PROFILE", help="A path, or a shipped profile's name.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Point = Annotated[int, typer.Option(help="The sweep point, counted from 1.")]
Faults = Annotated[
    list[str] | None,
    typer.Option("--fault", metavar="KIND@STAGE[:VISIT]", help="A fault for the emulator."),
]


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"labdriver {version('labdriver')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy the example configs/ and instruments/ into DIR. Existing files are kept."""
    from labdriver.experiment.examples import copy_examples

    copied, kept = copy_examples(folder)
    for path in kept:
        printing.warn(f"{path} exists and differs from the example; it is kept")
    print(
        f"Copied {len(copied)} files. Try: labdriver run {folder / 'configs' / 'ions-select.yaml'}"
    )


@app.command()
def scheme(
    task: Literal["decouple", "select", "reverse"],
    n: Annotated[int, typer.Option("-n", help="The number of qubits, named q0, q1, ...")],
    model: Literal["zz", "general"] = "zz",
    term: Annotated[list[str] | None, typer.Option(help="Keep this, such as q0.z*q1.z.")] = None,
    pair: Annotated[
        list[str] | None, typer.Option(help="Keep everything between these, such as q0,q1.")
    ] = None,
    ignore_local: Annotated[
        bool, typer.Option("--ignore-local", help="Leave one-qubit terms unconstrained.")
    ] = False,
    prefer: Literal["intervals", "pulses"] = "intervals",
    symmetric: Annotated[bool, typer.Option("--symmetric", help="Add the mirror image.")] = False,
    as_json: Json = False,
) -> None:
    """Build a universal scheme and print it with its certificate."""
    built = labdriver.make_scheme(
        task,
        n,
        model=model,
        terms=term or (),
        pairs=[_pair(text) for text in pair or ()],
        ignore_local=ignore_local,
        prefer=prefer,
        symmetric=symmetric,
    )
    _show(as_json, built, printing.scheme)


@app.command()
def certify(
    table: Annotated[Path, typer.Argument(help="A CSV file of frames or of signs.")],
    as_json: Json = False,
) -> None:
    """Say what your own sign matrix or frames remove, keep and leave over."""
    from fractions import Fraction

    from labdriver.config.tables import load_frames

    names, frames = load_frames(table)
    qubits = tuple(names or (f"q{row}" for row in range(len(frames))))
    weights = (Fraction(1, len(frames[0])),) * len(frames[0])
    _show(as_json, labdriver.Scheme(qubits, tuple(frames), weights), printing.scheme)


@app.command()
def check(protocol: Protocol, instrument: Instrument = None, as_json: Json = False) -> None:
    """Validate and compile every sweep point, and list every problem. Touches no instrument."""
    checked = labdriver.check(protocol, instrument=instrument)
    for warning in checked.warnings:
        printing.warn(warning)
    _show(as_json, checked, printing.checked)


@app.command()
def table(
    protocol: Protocol,
    instrument: Instrument = None,
    point: Point = 1,
    readout: Annotated[int, typer.Option(help="The readout basis, counted from 1.")] = 1,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Print the timed pulse table."""
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    pulses = labdriver.pulse_table(protocol, instrument=instrument, point=point, readout=readout)
    if as_csv:
        print(pulses.to_csv(), end="")
    else:
        _show(as_json, pulses, print)


@app.command()
def export(
    protocol: Protocol,
    out: Annotated[Path, typer.Option(metavar="DIR")],
    instrument: Instrument = None,
    point: Point = 1,
) -> None:
    """Write the instrument's own files."""
    for path in labdriver.export(protocol, out, instrument=instrument, point=point):
        print(path)


@app.command()
def run(
    protocol: Protocol,
    instrument: Instrument = None,
    out: Annotated[Path, typer.Option(metavar="DIR")] = Path("results"),
    as_json: Json = False,
    hardware: Annotated[
        bool, typer.Option("--hardware", help="Connect to the profile's address.")
    ] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Complete an unfinished run.")] = False,
    jobs: Annotated[int, typer.Option(help="Processes for a simulated run.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler for a simulated run.")
    ] = None,
    faults: Faults = None,
) -> None:
    """Measure every sweep point, store it, and write a report. Simulated without --hardware."""
    with printing.progress_bar() as progress:
        result = labdriver.run(
            protocol,
            out,
            instrument=instrument,
            hardware=hardware,
            resume=resume,
            jobs=jobs,
            scheduler=scheduler,
            faults=faults or (),
            progress=progress,
        )
    _show(as_json, result, printing.result)


@app.command()
def compare(
    protocol: Protocol,
    instrument: Instrument = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the plot.")] = Path("results"),
    point: Annotated[
        int | None, typer.Option(help="The sweep point, counted from 1; by default the last.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Simulate the variants of a protocol's schemes: time, pulses and fidelity of each."""
    comparison = labdriver.compare(protocol, out, instrument=instrument, point=point)
    _show(as_json, comparison, printing.comparison)


@app.command()
def report(
    results: Annotated[Path, typer.Argument(help="A results folder or its database.")] = Path(
        "results"
    ),
    run_id: Annotated[int | None, typer.Option(help="By default the newest run.")] = None,
    as_json: Json = False,
) -> None:
    """Rebuild a stored run's report, and export its data as CSV and netCDF."""
    paths = {kind: str(path) for kind, path in labdriver.report(results, run_id).items()}
    print(json.dumps(paths) if as_json else "\n".join(paths.values()))


@app.command()
def serve(
    profile: Annotated[str, typer.Argument(help="A path, or a shipped profile's name.")],
    system: Annotated[Path, typer.Option(metavar="FILE", help="The spin system.")],
    port: Annotated[int, typer.Option(help="By default a free one.")] = 0,
    faults: Faults = None,
) -> None:
    """Offer a simulated instrument on loopback, until Ctrl-C."""
    from labdriver.experiment.guards import interruptible

    with (
        interruptible(),
        labdriver.serve(profile, system, port=port, faults=faults or ()) as address,
    ):
        print(address, flush=True)
        while True:
            time.sleep(1)


@app.command()
def schema(
    kind: Annotated[Literal["protocol", "system", "profile"], typer.Argument()] = "protocol",
) -> None:
    """Print a JSON Schema for editors."""
    from labdriver.config.schema import json_schema

    print(json.dumps(json_schema(kind), indent=1))


def _pair(text: str) -> tuple[str, str]:
    names = [name.strip() for name in text.split(",")]
    if len(names) != 2:
        raise InputError(f"--pair {text!r} is not a pair; write two qubits, such as q0,q1")
    return names[0], names[1]


def _show(as_json: bool, value: Any, for_people: Any) -> None:
    if as_json:
        print(json.dumps(value.to_json()))
    else:
        for_people(value)
