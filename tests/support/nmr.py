"""Protocols and runs for the tests of NMR back ends."""

from pathlib import Path

import yaml

from labdriver.backends.faults import Fault
from labdriver.config.load import load_protocol
from labdriver.experiment.bench import open_bench
from labdriver.experiment.plan import Plan

ROOT = Path(__file__).parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"

CHLOROFORM = {"qubits": {"H": {"species": "1H"}, "C": {"species": "13C"}}, "J": {"H-C": 215.5}}


def molecule(name):
    return yaml.safe_load((ROOT / "configs" / "systems" / f"{name}.yaml").read_text("utf-8"))


def profile(name="bruker-neo", **changes):
    """A shipped profile. Mappings are merged into its own, and `channel` into every channel."""
    keys = yaml.safe_load((ROOT / "instruments" / f"{name}.yaml").read_text("utf-8"))
    channel = changes.pop("channel", {})
    keys["channels"] = [entry | channel for entry in keys["channels"]]
    for key, value in changes.items():
        keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
    return keys


def plan(system=CHLOROFORM, instrument=None, **keys):
    defaults = {"duration": 0.002, "steps": [{"task": "free"}]}
    defaults["measure"] = [f"{next(iter(system['qubits']))}.x"]
    document = {
        "format": 1,
        "name": "test",
        "instrument": instrument or profile(),
        "system": system,
    }
    return Plan(load_protocol(document | defaults | keys))


def compiled(planned, point=0):
    """The first shot of a point."""
    return planned.compile(planned.sequence(planned.settings(point)), planned.readouts[0])


def points(planned, folder, faults=(), **options):
    with open_bench(planned, folder, faults=map(Fault.parse, faults), **options) as bench:
        return [bench.point(index)[0] for index in range(len(planned))]


def largest_miss(planned, folder):
    return max(
        abs(point.values[term] - point.target[term])
        for point in points(planned, folder)
        for term in point.values
    )
