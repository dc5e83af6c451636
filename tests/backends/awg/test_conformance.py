"""One suite for every AWG back end. It looks only at what reaches the qubits."""

import numpy as np
import pytest

import labdriver
from labdriver.experiment.api import plan_of
from labdriver.experiment.bench import open_bench
from labdriver.pulses.sequence import Readout
from labdriver.pulses.table import Block, Pulse, PulseTable
from labdriver.spins.timeline import Delay, Repeat
from tests.support.protocols import AWGS, ions, measured, profile, protocol, wanted

EVERY_AWG = [*AWGS, "awg70002-ions", "qblox-rf-ions"]
SKEWED = {
    "channels__0__sideband": "lower",
    "channels__0__mixer": {"gain": 1.08, "phase": -4},
    "channels__0__delay": 200e-9,
    "trigger": "external",
}


def random_table(rules, names, rng):
    """Pulses at any tick, some together, some back to back, some a long wait apart."""
    pulses, time = [], 0
    length = rules.length(names[0], 180)
    for _ in range(8):
        for name in rng.choice(names, rng.integers(1, len(names) + 1), replace=False):
            angle, phase = rng.choice([90, 180, rng.uniform(60, 180)]), rng.uniform(0, 360)
            pulses.append(Pulse(str(name), "scheme", time, length, float(angle), phase))
        gaps = [0, rng.integers(length // 4, 3 * length), rng.integers(length, 300 * length)]
        time += length + int(rng.choice(gaps))
    return PulseTable(rules.tick, time + int(rng.integers(1, 999)), (Block(tuple(pulses)),))


def drives(timeline):
    """The times and values of all samples, and the time of the readout."""
    times, values, now = [], [], 0.0
    pending = list(timeline)[::-1]
    while pending:
        event = pending.pop()
        if isinstance(event, Repeat):
            pending += list(event.body)[::-1] * event.count
            continue
        if not isinstance(event, Delay):
            (field,) = event.fields
            times.append(now + event.step * (np.arange(len(field.samples)) + 0.5))
            # A held sample acts as its value times sinc, which is applied for each qubit below.
            values.append(field.samples * event.step)
            step = event.step
        now += event.duration
    return np.concatenate(times), np.concatenate(values), step, now


@pytest.mark.parametrize(("seed", "changes"), [(0, {}), (1, {}), (2, SKEWED)])
@pytest.mark.parametrize("name", EVERY_AWG)
def test_each_decoded_pulse_is_the_tables(tmp_path, name, seed, changes):
    instrument = profile(name, pulses__stark_correction=False, **changes)
    plan = plan_of(protocol(instrument=instrument, system=ions(3, seed)), None)
    system = plan.protocol.system
    table = random_table(plan.backend.rules, system.names, np.random.default_rng(seed))
    with open_bench(plan, tmp_path) as bench:
        bench.session.measure(plan.backend.compile(table, Readout(()), None), Readout(()))
        times, turns, step, readout = drives(bench.twin.timeline)

    # Times are counted back from the readout trigger, so they also check the shot's length.
    zero = readout - table.seconds(table.duration)
    assert -1e-15 < zero < 2e-5
    total = np.zeros(len(times), bool)
    for pulse in table:
        start, end = (zero + table.seconds(tick) for tick in (pulse.start, pulse.end))
        inside = (start < times) & (times < end)
        offset = system.qubit(pulse.qubit).offset
        seen = turns[inside] * np.exp(-2j * np.pi * offset * times[inside]) * np.sinc(offset * step)
        area = 360 * seen.sum()
        assert abs(area) == pytest.approx(pulse.angle, abs=0.1)
        assert abs(np.angle(area * np.exp(-1j * np.radians(pulse.phase)), deg=True)) < 0.1
        centre = (seen @ (times[inside] - start) / seen.sum()).real
        assert centre == pytest.approx((end - start) / 2, abs=float(table.tick))
        total |= inside
    assert np.abs(turns[~total]).sum() < 1e-6


PROTOCOLS = {
    "select": {},
    "echo": {"steps": [{"task": "free"}, {"task": "reverse", "cycles": 6}]},
    "composite": {"steps": [{"task": "decouple", "robust": "bb1"}], "measure": ["B.y"]},
    "general": {
        "system": ions(3, 1, "xyz", 20),
        "steps": [{"task": "decouple"}],
        "measure": ["A.x", "B.z", "C.y"],
    },
    "one second": {"steps": [{"task": "free", "duration": 1}], "measure": ["A.x", "B.x", "C.y"]},
}


@pytest.mark.parametrize("keys", PROTOCOLS.values(), ids=PROTOCOLS)
def test_all_four_families_give_the_same_values(tmp_path, keys):
    points = [measured(protocol(instrument=name, **keys), tmp_path) for name in AWGS]
    values = np.array([list(point.values.values()) for point in points])
    assert np.ptp(values, axis=0).max() < 0.01
    assert np.abs(values - list(points[0].target.values())).max() < 0.02


def test_cycles_of_no_round_length_fit_a_qblox_sequencer_and_play_true(tmp_path):
    def selecting(cycles):
        step = {"task": "select", "terms": ["A.z*B.z"], "cycles": cycles, "robust": "alternating"}
        keys = {"system": ions(strength=1), "duration": 0.987654321, "measure": ["A.y*B.z"]}
        return protocol(instrument="qblox-ions", steps=[step], **keys)

    assert any("moves pulses" in warning for warning in labdriver.check(selecting(1000)).warnings)
    document = selecting(107)
    assert any(block.count > 1 for block in labdriver.pulse_table(document).blocks)
    expected = wanted(document, {"A.z*B.z": document["system"]["terms"]["A.z*B.z"]}, 0.987654321)
    assert measured(document, tmp_path).values == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("name", AWGS)
def test_eight_ions_are_driven_at_once(tmp_path, name):
    everyone = "ABCDEFGH"
    document = protocol(
        instrument=name,
        system=ions(8) | {"terms": {"A.z*H.z": 80, "D.z": 30}},
        prepare=dict.fromkeys(everyone, "+x"),
        steps=[{"task": "free"}],
        measure=[f"{qubit}.x" for qubit in everyone],
    )
    point = measured(document, tmp_path)
    assert point.values == pytest.approx(point.target, abs=0.02)
