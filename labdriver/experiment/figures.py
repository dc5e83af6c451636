"""The pictures in a report, drawn from stored values alone."""

from __future__ import annotations

import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator

from labdriver.experiment.plan import describe
from labdriver.experiment.results import Point

MOST_CURVES = 12
_MOST_NAMED = 32
_MOST_RULED = 64
_WIDTH = 9
_PLUS, _MINUS = "#f1f3f5", "#1c4e80"
_AXIS_COLOURS = {"x": "#1c4e80", "y": "#d9730d", "z": "#2b8a3e", "xy": "#862e9c"}
_INVERTING = {"x": "YZ", "y": "XZ", "z": "XY"}


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()


def sign_matrices(scheme: Mapping[str, Any]) -> Figure:
    """Sz, with Sx and Sy where the frames are not all I and X. A column is as wide as its time."""
    frames = np.array([list(row) for row in scheme["frames"]])
    axes = "xyz" if np.isin(frames, ["Y", "Z"]).any() else "z"
    edges = np.concatenate([[0], np.cumsum(scheme["weights"])])
    figure = Figure((_WIDTH, 0.5 + len(axes) * _height(len(frames))), layout="constrained")
    for axis, panel in zip(axes, figure.subplots(len(axes), squeeze=False)[:, 0], strict=True):
        rows = np.arange(len(frames) + 1) - 0.5
        minus = np.isin(frames, list(_INVERTING[axis])).astype(np.uint8)
        panel.pcolorfast(edges, rows, minus, cmap=ListedColormap([_PLUS, _MINUS]), vmin=0, vmax=1)
        if max(frames.shape) <= _MOST_RULED:
            panel.vlines(edges, rows[0], rows[-1], "#adb5bd", linewidth=0.4)
            panel.hlines(rows, 0, edges[-1], "#adb5bd", linewidth=0.4)
        _name_rows(panel, scheme["qubits"])
        panel.set_ylabel(f"S{axis}")
    panel.set_xlabel("time in one cycle, in units of its wanted evolution time")
    keys = [Patch(facecolor=c, edgecolor="grey", label=s) for s, c in (("+", _PLUS), ("−", _MINUS))]
    figure.legend(handles=keys, loc="outside right upper", frameon=False)
    return figure


def pulse_diagram(table: Mapping[str, Any], qubits: Sequence[str]) -> Figure:
    """A line for each qubit. A pulse's height shows its angle, up to 180°."""
    figure = Figure((_WIDTH, 0.6 + 1.3 * _height(len(qubits))), layout="constrained")
    panel = figure.subplots()
    rows = {qubit: row + 0.4 for row, qubit in enumerate(qubits)}
    panel.hlines(list(rows.values()), 0, 1, "#ced4da", transform=panel.get_yaxis_transform())
    keys = []
    for axis, colour in _AXIS_COLOURS.items():
        pulses = [pulse for pulse in table["pulses"] if pulse["axis"] == axis]
        if not pulses:
            continue
        start, length, angle = (
            np.array([pulse[key] for pulse in pulses]) for key in ("start", "length", "angle")
        )
        foot = np.array([rows[pulse["qubit"]] for pulse in pulses])
        top = foot - 0.8 * np.minimum(angle / 180, 1)
        # The line keeps a pulse visible where its true width is under a pixel.
        panel.vlines(start + length / 2, foot, top, colour, linewidth=1.5)
        panel.hlines(top, start, start + length, colour, linewidth=1.5)
        keys.append(Line2D([], [], color=colour, label=f"about {axis}"))
    if len(table["pulses"]) == table["pulse_count"]:
        panel.axvspan(0, table["duration"], color="#f8f9fa", zorder=0)
    _name_rows(panel, qubits)
    panel.xaxis.set_major_formatter(EngFormatter("s"))
    panel.set_xlabel("time from the beginning of the steps")
    figure.legend(handles=keys, loc="outside right upper", frameon=False)
    return figure


def curves(points: Sequence[Point], layout: Mapping[str, Any]) -> Figure:
    """Measured against target values, over the swept key that varies fastest."""
    names = list(layout["observables"])
    if not layout["swept"]:
        return _single_point(points[0], names)
    *slow, fast = layout["swept"]
    families: dict[str, list[Point]] = defaultdict(list)
    for point in sorted(points, key=lambda point: point.settings[fast]):
        families[describe({key: point.settings[key] for key in slow})].append(point)
    names = names[:MOST_CURVES]
    columns = min(len(names), 2 if len(names) == 4 else 3)
    rows = -(-len(names) // columns)
    figure = Figure((_WIDTH, 0.7 + 2.4 * rows), layout="constrained")
    unit = layout["settings"][fast]
    for number, name in enumerate(names, 1):
        panel = figure.add_subplot(rows, columns, number, title=name)
        for colour, (label, family) in enumerate(families.items()):
            x = [point.settings[fast] for point in family]
            measured = [point.values[name] for point in family]
            panel.plot(x, measured, "o", ms=4, color=f"C{colour}", label=label or "measured")
            if layout["targets"]:
                target = [point.target[name] for point in family]
                panel.plot(x, target, "-", color="#495057", lw=1, zorder=1, label="target")
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=fast == "cycles"))
        if unit in ("s", "Hz"):
            panel.xaxis.set_major_formatter(EngFormatter(unit))
        panel.set_xlabel(fast.replace("_", " ") + (" (deg)" if unit == "deg" else ""))
        _full_scale(panel)
    handles, labels = panel.get_legend_handles_labels()
    keys = dict(list(zip(labels, handles, strict=True))[: 2 * MOST_CURVES])
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=4, frameon=False)
    return figure


def spectra(compared: Sequence[Mapping[str, Any]]) -> Figure:
    compared = compared[:MOST_CURVES]
    figure = Figure((_WIDTH, 2.6 * len(compared)), layout="constrained")
    panels = figure.subplots(len(compared), squeeze=False)[:, 0]
    for entry, panel in zip(compared, panels, strict=True):
        for key, colour in (("without", "#d9730d"), ("with", _MINUS)):
            if trace := entry[key]:
                label = f"{key} the scheme" if entry["without"] else "measured"
                panel.plot(trace["ppm"], trace["intensity"], color=colour, lw=1, label=label)
        panel.invert_xaxis()
        panel.ticklabel_format(useOffset=False)
        panel.set(title=entry["label"], xlabel="ppm")
        panel.legend(frameon=False)
    return figure


def comparison(columns: Mapping[str, Sequence[float]], names: Sequence[str]) -> Figure:
    """A panel of bars for each of time, pulses and infidelity."""
    figure = Figure((_WIDTH + 2, 1.2 + 0.3 * len(names)), layout="constrained")
    panels = figure.subplots(1, len(columns), sharey=True)
    for (title, values), panel in zip(columns.items(), panels, strict=True):
        panel.barh(names, values, color=_MINUS, log=title == "infidelity")
        panel.set_xlabel(title)
        panel.grid(axis="x", alpha=0.3)
    panels[0].invert_yaxis()
    panels[0].xaxis.set_major_locator(MaxNLocator(4))
    panels[0].xaxis.set_major_formatter(EngFormatter("s"))
    return figure


def _single_point(point: Point, names: list[str]) -> Figure:
    figure = Figure((_WIDTH, 3), layout="constrained")
    panel = figure.subplots()
    panel.plot([point.values[name] for name in names], "o", label="measured")
    if point.target:
        target = [point.target[name] for name in names]
        panel.plot(target, "_", color="#495057", ms=18, label="target")
    if len(names) <= _MOST_NAMED:
        panel.set_xticks(range(len(names)), names, rotation=45 if len(names) > 8 else 0)
    panel.set_xlim(-0.5, len(names) - 0.5)
    _full_scale(panel)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _full_scale(panel: Axes) -> None:
    low, high = panel.get_ylim()
    panel.set_ylim(min(low, -1.1), max(high, 1.1))
    panel.grid(alpha=0.3)


def _height(qubits: int) -> float:
    return 0.4 + 0.25 * min(qubits, 16)


def _name_rows(panel: Axes, qubits: Sequence[str]) -> None:
    panel.set_ylim(len(qubits) - 0.5, -0.5)
    shown = range(0, len(qubits), -(-len(qubits) // 16))
    panel.set_yticks(shown, [qubits[row] for row in shown])
