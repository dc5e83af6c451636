"""One self-contained HTML page for a stored run, and its data as CSV and netCDF."""

from __future__ import annotations

import base64
import csv
import io
import json
import tempfile
from collections.abc import Iterable, Iterator
from html import escape
from itertools import islice
from pathlib import Path

from matplotlib.figure import Figure

from labdriver.experiment import figures
from labdriver.experiment.files import storage_errors, write_new
from labdriver.experiment.plan import describe
from labdriver.experiment.results import Result
from labdriver.experiment.storage import StoredRun

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #212529; max-width: 62em; margin: 2em auto;
       padding: 0 1em }
img { max-width: 100% }
table { border-collapse: collapse }
td, th { padding: 0.1em 1.5em 0.1em 0; text-align: left }
pre { background: #f8f9fa; padding: 1em; overflow-x: auto }
.warning { border-left: 4px solid #d9730d; padding-left: 0.8em }
"""
_LONGEST_PROTOCOL = 200_000


def write_report(stored: StoredRun) -> Path:
    title = escape(f"{stored.record['protocol']['name']}: run {stored.dataset.run_id}")
    page = (
        f'<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{title}</title>\n'
        f"<style>{_STYLE}</style>\n<h1>{title}</h1>\n" + "\n".join(_body(stored)) + "\n</html>\n"
    )
    return write_new(stored.folder / "report.html", page.encode())


def write_csv(stored: StoredRun) -> Path:
    """A row for each point. Its headings are keys and terms, which no spreadsheet executes."""
    layout = stored.record["layout"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    targets = [f"{name} target" for name in layout["observables"] if layout["targets"]]
    writer.writerow([*layout["settings"], *layout["observables"], *targets])
    for point in stored.result().points:
        writer.writerow([*point.settings.values(), *point.values.values(), *point.target.values()])
    return write_new(stored.folder / "data.csv", text.getvalue().encode())


def write_netcdf(stored: StoredRun) -> Path:
    """The dataset as QCoDeS gives it to xarray, with the snapshot and our metadata."""
    path = stored.folder / "data.nc"
    with storage_errors(path), tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch) / path.name
        stored.dataset.to_xarray_dataset().to_netcdf(draft, engine="h5netcdf")
        return write_new(path, draft.read_bytes())


def _body(stored: StoredRun) -> Iterator[str]:
    record, result = stored.record, stored.result()
    protocol = record["protocol"]
    where = "Simulated, with no hardware," if result.simulated else "Measured on hardware"
    yield _tag(
        "p",
        f"{where} through the profile {protocol['instrument']['name']}, starting "
        f"{stored.dataset.run_timestamp()}. {len(result.points)} of {record['points']} points; "
        f"labdriver {record['version']}; seed {result.seed}.",
    )
    if protocol.get("description"):
        yield _tag("p", protocol["description"])
    yield from (f'<p class="warning">{escape(warning)}</p>' for warning in result.warnings)
    if result.calibration:
        yield _tag("h2", "Calibration") + _tag("pre", "\n".join(result.calibration))
    if result.points:
        yield from _values(result, stored)
    if compared := stored.outcome.get("spectra"):
        yield _tag("h2", "Spectra") + _image(figures.spectra(compared), "Spectra")

    for number, scheme in enumerate(record["schemes"][: figures.MOST_CURVES], 1):
        yield _tag("h2", f"Scheme {number}: {scheme['construction']}")
        bound = f" (lower bound {scheme['lower_bound']:.6g})" if "lower_bound" in scheme else ""
        yield _tag(
            "p",
            f"Intervals: {scheme['intervals']}. Pulses in a cycle: {scheme['pulse_count']}. "
            f"Time on the clock: {scheme['overhead']:.6g} times the duration{bound}. "
            "Its certificate:",
        )
        yield "<ul>" + "".join(_tag("li", s) for s in scheme["certificate"]["summary"]) + "</ul>"
        yield _image(figures.sign_matrices(scheme), "Sign matrix")

    table = record["table"]
    first = f" ({describe(result.points[0].settings)})" if result.points else ""
    cut = len(table["pulses"]) < table["pulse_count"]
    yield _tag("h2", "Pulses")
    yield _tag(
        "p",
        f"The first shot of the first point{first} has {table['pulse_count']} pulses"
        + (f", of which the first {len(table['pulses'])} are drawn." if cut else "."),
    )
    yield _image(figures.pulse_diagram(table, list(protocol["system"]["qubits"])), "Pulse diagram")

    pieces = json.JSONEncoder(indent=1, ensure_ascii=False).iterencode(protocol)
    text = "".join(islice(pieces, _LONGEST_PROTOCOL))
    if len(text) >= _LONGEST_PROTOCOL:
        text = f"{text[:_LONGEST_PROTOCOL]}\n… (the database has all of it)"
    yield f"<details><summary>Protocol, system and profile</summary>{_tag('pre', text)}</details>"


def _values(result: Result, stored: StoredRun) -> Iterator[str]:
    layout = stored.record["layout"]
    yield _tag("h2", "Measured against target values")
    yield _image(figures.curves(result.points, layout), "Measured against target values")
    if layout["swept"] and len(layout["observables"]) > figures.MOST_CURVES:
        yield _tag("p", f"The first {figures.MOST_CURVES} observables are drawn.")
    worst = sorted(result.deviations().items(), key=lambda item: -item[1])[: figures.MOST_CURVES]
    if worst:
        rows = [_row("td", (name, f"{deviation:.4f}")) for name, deviation in worst]
        yield f"<table>{_row('th', ('Observable', 'Furthest from target'))}{''.join(rows)}</table>"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _row(cell: str, texts: Iterable[str]) -> str:
    return "<tr>" + "".join(_tag(cell, text) for text in texts) + "</tr>"


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(figures.png(figure)).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'
