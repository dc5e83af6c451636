import numpy as np
import pytest
import yaml

from labdriver.config.load import load_protocol
from labdriver.experiment.calibration import calibrate, fit_nutation
from labdriver.experiment.plan import Plan
from labdriver.inputs import units
from tests.support.nmr import ROOT, molecule, points, profile


def run(name, folder, **changes):
    document = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text("utf-8"))
    for key in ("instrument", "system"):
        if isinstance(document[key], str):
            document[key] = str(ROOT / "configs" / document[key])
    protocol = load_protocol(document | changes)
    return protocol.profile, calibrate(protocol, points(Plan(protocol), folder))


@pytest.mark.parametrize(
    ("name", "key", "dimension", "power"),
    [
        ("nutation-nmr", "p90", units.TIME, -1),
        ("nutation-pulseq", "amplitude_scale", units.RATIO, -1),
        ("nutation-ions", "rabi_per_volt", units.FREQUENCY_PER_VOLT, 1),
    ],
)
def test_nutation_prints_the_line_that_undoes_the_error(name, key, dimension, power, tmp_path):
    sweep = {"angle": {"start": 45, "stop": 540, "points": 12}}
    used, lines = run(name, tmp_path, sample={"amplitude_error": -0.12}, sweep=sweep)
    assert "under channels[0]" in lines[-2]
    found = units.parse_quantity(yaml.safe_load(lines[-1])[key], dimension)
    assert found / getattr(used.channels[0], key) == pytest.approx(0.88**power, rel=0.01)


def test_nutation_names_the_channel_of_the_measured_spin(tmp_path):
    steps = [{"task": "rotate", "axis": "y", "qubits": ["C"]}]
    sweep = {"angle": {"start": 0, "stop": 420, "points": 8}}
    keys = {"steps": steps, "measure": ["C.z"], "sweep": sweep, "sample": {"amplitude_error": 0.05}}
    _, lines = run("nutation-nmr", tmp_path, **keys)
    assert "under channels[1]" in lines[-2]
    assert float(lines[-1].split()[1]) == pytest.approx(10 / 1.05, rel=2e-3)


def test_noise_alone_fits_nothing():
    angles, rng = np.arange(30.0, 750, 30), np.random.default_rng(0)
    assert not any(fit_nutation(angles, rng.normal(0, 0.5, (24, 1))) for _ in range(5))
    assert fit_nutation(angles[:4], np.cos(np.radians(angles[:4, None]))) is None


@pytest.mark.parametrize("setting", ["positive", "negative"])
@pytest.mark.parametrize("console", ["positive", "negative"])
@pytest.mark.parametrize(
    ("name", "instrument", "key"),
    [
        ("phase-sense", "bruker-neo", "phase_sense"),
        ("phase-sense", "pulseq-1h", "phase_sense"),
        ("phase-sense-shapes", "bruker-neo", "shape_phase_sense"),
    ],
)
def test_the_consoles_own_sense_is_found(name, instrument, key, console, setting, tmp_path):
    keys = {"instrument": profile(instrument, **{key: setting}, simulated={key: console})}
    if instrument == "pulseq-1h":
        keys["system"] = molecule("chloroform") | {"qubits": {"H": {"species": "1H"}}, "J": {}}
    _, lines = run(name, tmp_path, **keys)
    if setting == console:
        assert lines[-1].endswith(f"{key}: {console} is right.")
    else:
        assert lines[-1] == f"    {key}: {console}"


def test_a_protocol_that_cannot_decide_says_so(tmp_path):
    assert run("phase-sense", tmp_path, measure=["H.z"])[1][0].startswith("No calibration")
    assert run("phase-sense", tmp_path, instrument="ideal")[1][0].startswith("No calibration")


def test_an_inverted_selective_pulse_is_not_blamed_on_the_shapes(tmp_path):
    instrument = profile(simulated={"phase_sense": "negative"})
    _, lines = run("phase-sense-shapes", tmp_path, instrument=instrument)
    assert lines[-1] == "    phase_sense: negative"
