"""`hardware=True`, against an emulator on loopback that each test starts."""

import sys
import time

import numpy as np
import pytest
from qcodes.instrument import Instrument

import labdriver
from labdriver.backends.awg.session import AwgSession
from labdriver.backends.twin import Twin
from labdriver.experiment.api import plan_of
from tests.support.protocols import ions, profile, protocol


class Counter(Instrument):
    """A lab's photon counter: a bright ion gives 12 counts on average."""

    twin = None

    def __init__(self, name, seed=0, delay=0):
        super().__init__(name)
        self.rng, self.delay, self.armed = np.random.default_rng(seed), delay, False
        self.add_parameter("repetitions", set_cmd=None)
        self.add_parameter("bright", set_cmd=None, initial_value=0)
        self.add_parameter("counts", get_cmd=self.count, snapshot_exclude=True)

    def get_idn(self):
        return {}

    def arm(self):
        self.armed = True

    def count(self):
        time.sleep(self.delay)
        assert self.armed
        self.armed = False
        bits = self.twin.state(5).draw(self.repetitions(), self.rng)
        return self.rng.poisson(np.where(bits, self.bright(), 0.01))


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Gives protocols for a served AWG5208 with a Counter behind it."""
    plan = plan_of(protocol(instrument="awg5208-ions"), None)
    monkeypatch.setattr(Counter, "twin", Twin(plan.protocol.system))
    monkeypatch.setitem(sys.modules, "my_lab", sys.modules[__name__])
    monkeypatch.setattr(Counter, "__module__", "my_lab")
    with plan.backend.serve(Counter.twin, 0, tmp_path) as address:

        def document(name="awg5208-ions", shots=2000, keys=None, **changes):
            counter = {
                "type": "my_lab.Counter",
                "init": {"seed": 1},
                "parameters": {"bright": {"initial_value": 12}},
            }
            readout = {"instrument": counter, "arm": "arm", "shots_parameter": "repetitions"}
            changes = {
                "instrument__address": address,
                "instrument__init": {"visalib": "@py"},
                "readout": readout | {"up": 0, "down": 12, "threshold": 2.5},
                **changes,
            }
            return protocol(instrument=profile(name, **changes), shots=shots, **(keys or {}))

        yield document


def test_a_run_reads_the_labs_own_detector_and_ends_with_outputs_off(lab, tmp_path):
    result = labdriver.run(lab(), tmp_path, hardware=True)
    assert not result.simulated
    assert max(result.deviations().values()) < 0.07
    assert not Counter.twin.outputs_on


def test_a_simulated_run_neither_connects_nor_imports_the_profiles_drivers(lab, tmp_path):
    document = lab(instrument__type="absent.Awg", readout__instrument={"type": "absent.Counter"})
    assert labdriver.run(document, tmp_path).simulated
    assert Counter.twin.timeline is None


@pytest.mark.parametrize("driver", ["pathlib.Path", "os.getcwd", "absent.Awg", "Awg"])
def test_a_driver_must_be_a_qcodes_instrument(lab, tmp_path, driver):
    with pytest.raises(labdriver.InputError, match=r"instrument\.type"):
        labdriver.run(lab(instrument__type=driver), tmp_path, hardware=True)


def test_another_model_is_refused(lab, tmp_path):
    with pytest.raises(labdriver.InstrumentError, match="5208"):
        labdriver.run(lab("awg70002-ions"), tmp_path, hardware=True)
    assert Counter.twin.timeline is None


def test_two_runs_cannot_hold_one_instrument(lab, tmp_path):
    holder = labdriver.ProtocolInstrument("holder", lab(), hardware=True)
    with pytest.raises(labdriver.InstrumentError, match="another run holds"):
        labdriver.run(lab(), tmp_path, hardware=True)
    holder.close()
    assert labdriver.run(lab(), tmp_path, hardware=True).complete


@pytest.mark.parametrize(
    ("changes", "keys", "key"),
    [
        ({"safety__amplitude": 0.05}, {}, "safety.amplitude"),
        ({"safety__duty_cycle": 0.02}, {"sweep": {"cycles": [1, 2, 50]}}, "safety.duty_cycle"),
        ({"repetition_delay": 1e-4}, {}, "repetition_delay"),
        ({"channels__0__max_tones": 2}, {}, "max_tones"),
        (
            {},
            {"steps": [{"task": "rotate", "axis": "x"}], "sweep": {"angle": [90, 36_000]}},
            "safety.longest_pulse",
        ),
        ({}, {"sweep": {"duration": [1e-3, 1e-5]}}, "sweep.duration"),
    ],
)
def test_a_limit_at_any_point_stops_the_run_before_anything_is_sent(
    lab, tmp_path, changes, keys, key
):
    with pytest.raises(labdriver.InputError, match=key):
        labdriver.run(lab(keys=keys, **changes), tmp_path / "results", hardware=True)
    assert Counter.twin.timeline is None
    assert not (tmp_path / "results").exists()


def test_a_silent_detector_ends_the_run_with_outputs_off(lab, tmp_path):
    document = lab(shots=1, readout__timeout=0.1, readout__instrument__init={"delay": 1})
    with pytest.raises(labdriver.InstrumentError, match="did not answer within"):
        labdriver.run(document, tmp_path, hardware=True)
    assert Counter.twin.timeline is not None
    assert not Counter.twin.outputs_on


def test_ctrl_c_during_playback_switches_the_outputs_off(lab, tmp_path, monkeypatch):
    def interrupt(*arguments):
        assert Counter.twin.outputs_on
        raise KeyboardInterrupt

    monkeypatch.setattr("labdriver.backends.awg.detector.Detector.read", interrupt)
    with pytest.raises(KeyboardInterrupt):
        labdriver.run(lab(), tmp_path, hardware=True)
    assert not Counter.twin.outputs_on


def test_outputs_that_may_be_on_are_announced_loudly(tmp_path, monkeypatch):
    def fail(session):
        raise labdriver.InstrumentError("no reply")

    monkeypatch.setattr(AwgSession, "switch_off", fail)
    with pytest.raises(labdriver.InstrumentError, match=r"(?s)OUTPUTS MAY STILL BE ON.*detector"):
        labdriver.run(protocol(instrument="awg5208-ions"), tmp_path, faults=["drop@read"])


def test_a_shipped_profile_asks_for_what_hardware_needs(tmp_path):
    with pytest.raises(labdriver.InputError) as refusal:
        labdriver.run(protocol(instrument="awg5208-ions"), tmp_path, hardware=True)
    assert [problem.key[-1] for problem in refusal.value.problems] == [
        "address",
        "instrument",
        "shots",
    ]


@pytest.mark.parametrize(
    ("qubit", "message"),
    [
        ({"species": "171Yb+", "offset": 11e6}, "out of the channel's reach"),
        ({"species": "171Yb+", "offset": ions()["qubits"]["B"]["offset"]}, "tell them apart"),
        ({"species": "1H"}, "no channel drives A"),
    ],
)
def test_qubits_that_the_profile_cannot_address_are_refused(qubit, message):
    system = ions()
    system["qubits"]["A"] = qubit
    with pytest.raises(labdriver.InputError, match=message):
        labdriver.check(protocol(instrument="awg5208-ions", system=system))


def test_a_misspelt_parameter_is_bad_input_and_not_a_silent_instrument(lab, tmp_path):
    document = lab(instrument__parameters={"ch1.ofset": {"initial_value": 0}})
    with pytest.raises(labdriver.InputError, match=r"instrument\.parameters: .*ofset"):
        labdriver.run(document, tmp_path, hardware=True)


@pytest.mark.parametrize("key", ["gate_lead", "gate_lag", "readout_length"])
def test_a_marker_time_that_lost_its_unit_is_refused(key):
    instrument = profile("qblox-ions", **{f"markers__{key}": 200})
    with pytest.raises(labdriver.InputError, match=rf"markers\.{key}: .*at most 0\.1"):
        labdriver.check(protocol(instrument=instrument))
