"""The encoder, checked by what the emulator makes of its programs."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest

from labdriver.errors import InputError
from labdriver.spins.simulate import propagator
from labdriver.spins.timeline import Delay, Drive, Field
from tests.support.qblox import (
    backend,
    bursts,
    code_of,
    decoupling,
    ions,
    played,
    profile,
    samples_of,
    table_of,
)

UNCORRECTED = {"stark_correction": False}
SKEWED = {"mixer": {"gain": 1.15, "phase": -7}, "delay": "37 ns", "sideband": "lower"}


def summed(qblox, table):
    """What a back end that sums the tones into samples would play."""
    shot = qblox.lower(table)
    (track,), step = shot.tracks, float(shot.tick)
    timeline, now = [], 0
    for play in track.plays():
        timeline.append(Delay((play.start + track.delay - now) * step))
        timeline.append(Drive(step, (Field(qblox.system.names, track.samples(play)),)))
        now = play.end + track.delay
    return (*timeline, Delay((shot.readout[0] - now) * step))


def rotation(start, field, offset):
    """Angle and phase, in degrees, of a lone pulse in the frame of a qubit at `offset`."""
    turns = offset * start / 10**9 % 1 + offset * 1e-9 * (np.arange(len(field.samples)) + 0.5)
    area = np.sum(field.samples * np.exp(-2j * np.pi * turns)) * np.sinc(offset * 1e-9) * 1e-9
    return 360 * abs(area), np.degrees(np.angle(area))


def apart(a, b):
    return abs((a - b + 180) % 360 - 180)


@pytest.mark.parametrize("name", ["qblox-ions", "qblox-rf-ions"])
@pytest.mark.parametrize("channel", [{}, SKEWED, {"mixer": {"gain": 0.8, "phase": 12}}])
def test_the_field_at_the_qubits_is_the_sum_of_the_tones(name, channel):
    qblox = backend(name=name, channel=channel, pulses=UNCORRECTED)
    cycle = [("A", 30001, 180, 0), ("B", 30004, 90, 33), ("A", 40002, 270, -90)]
    table = table_of(qblox, 300_000, ([("C", 0, 45, 10)],), (cycle, 6, 41_003))
    found, wanted = samples_of(played(qblox, code_of(qblox, table))), summed(qblox, table)
    np.testing.assert_allclose(found, samples_of(wanted), rtol=0, atol=1)


@pytest.mark.parametrize(
    ("system", "style", "cycles"),
    [
        (ions(), "plain", 50),
        (ions(), "knill", 1),
        (ions((-1e6, 0, 1e6)), "plain", 8),
        (ions((-1.5e6, 0.1, 1.5e6), A_x=40, B_y=-25), "plain", 1),
    ],
    ids=["zz", "composite", "crowded", "general"],
)
def test_stark_phases_act_as_they_do_in_summed_samples(system, style, cycles):
    qblox = backend(system, channel=SKEWED)
    table = decoupling(qblox, 4e-3, cycles, style)
    found = propagator(system, played(qblox, code_of(qblox, table)))
    assert np.linalg.norm(found - propagator(system, summed(qblox, table)), 2) < 1e-3
    plain = backend(system, channel=SKEWED, pulses=UNCORRECTED)
    assert np.linalg.norm(found - propagator(system, summed(plain, table)), 2) > 2e-2


def test_eight_ions_are_spread_over_two_modules():
    qblox = backend(ions([k * 2.5e6 - 9e6 for k in range(8)]), pulses=UNCORRECTED)
    table = table_of(qblox, 10_000, ([(name, 0, 180, 0) for name in "ABCDEFGH"],))
    code = code_of(qblox, table)
    assert [part.seat.slot for part in code.parts] == [2] * 6 + [4] * 3
    wanted = samples_of(summed(qblox, table))
    np.testing.assert_allclose(samples_of(played(qblox, code)), wanted, rtol=0, atol=1)


def test_two_channels_keep_their_own_delays_and_share_the_gate():
    common = {"rabi_per_volt": "400 kHz/V", "max_offset": "10 MHz", "max_tones": 2}
    channels = [
        {"qubits": ["A"], "outputs": [{"slot": 2, "output": 3}], "delay": "900 ns", **common},
        {"qubits": ["B", "C"], "outputs": [{"slot": 2}], **common},
    ]
    qblox = backend(channels=channels, pulses=UNCORRECTED)
    cycle = [("A", 0, 180, 30), ("C", 20_000, 90, 45)]
    code = code_of(qblox, table_of(qblox, 50_000_000, (cycle, 1000, 50_000)))
    assert len(code.parts[0].program.splitlines()) < 100
    fields, _ = bursts(played(qblox, code))
    assert [start - 1100 for start, _ in fields] == [
        k * 50_000 + late for k in range(1000) for late in (0, 20_000)
    ]
    assert [field.qubits for _, field in fields[-2:]] == [("A",), ("B", "C")]
    assert rotation(*fields[-2], -3.06e6) == pytest.approx((180, 30), abs=0.001)
    assert rotation(*fields[-1], 3.06e6) == pytest.approx((90, 45), abs=0.001)


@pytest.mark.parametrize("sideband", ["upper", "lower"])
def test_the_phase_is_right_after_a_second_between_two_steps_of_frequency(sideband):
    offset = 3_060_000.12
    qblox = backend(ions((offset,)), channel={"sideband": sideband})
    cycle = [("A", 10**9, 180, 20)]
    table = table_of(qblox, 3 * 10**9, (cycle, 9, 10**8 + 1), ([("A", 29 * 10**8, 90, -60)],))
    code = code_of(qblox, table)
    assert max(len(part.program.splitlines()) for part in code.parts) < 80
    fields, length = bursts(played(qblox, code))
    assert length == 3 * 10**9 + 200
    for (start, field), pulse in zip(fields, table, strict=True):
        assert start == pulse.start + 200
        assert rotation(start, field, offset) == pytest.approx((pulse.angle, pulse.phase), abs=1e-3)


def test_a_thousand_cycles_are_a_loop_that_the_twin_gets_without_copies():
    qblox = backend()
    code = code_of(qblox, decoupling(qblox, 50e-3, 1000))
    assert max(len(part.program.splitlines()) for part in code.parts) < 150
    assert not code.notes
    drives = [event for event in played(qblox, code) if isinstance(event, Drive)]
    assert len(drives) >= 4000
    assert len(set(drives)) < 20


@pytest.mark.parametrize("seed", range(25))
def test_edges_a_few_nanoseconds_apart_lose_nothing(seed):
    rng = np.random.default_rng(seed)
    lead, lag = int(rng.integers(4, 8)), int(rng.integers(0, 5))
    qblox = backend(
        ions((-9e6 - 0.1, 9e6)[: 1 + seed % 2]),
        pulses={"pi_length": "200 ns", "shape": "square", **UNCORRECTED},
        channel={"rabi_per_volt": "4 MHz/V", "delay": f"{rng.integers(0, 4)} ns"},
        markers={"gate_lead": f"{lead} ns", "gate_lag": f"{lag} ns", "readout_length": "64 ns"},
    )
    blocks, now = [], int(rng.integers(0, 5))
    for _ in range(3):
        pulses, begin, count = [], now, int(rng.integers(1, 9))
        for _ in range(rng.integers(1, 4)):
            pulses.append((rng.choice(qblox.system.names), now, 180, rng.uniform(0, 360)))
            now += 200 + int(rng.choice([0, 1, 3, 4, lead + lag + 1, lead + lag + 3, 500]))
        blocks.append((pulses, count, now - begin))
        now = begin + count * (now - begin)
    table = table_of(qblox, now, *blocks)
    found = samples_of(played(qblox, code_of(qblox, table)))
    np.testing.assert_allclose(found, samples_of(summed(qblox, table)), rtol=0, atol=1)


def test_a_coarser_grid_holds_for_every_instruction():
    qblox = backend(limits={"grid": "4 ns"}, channel={"delay": "8 ns"})
    table = decoupling(qblox, 1.000001e-3, 5)
    code = code_of(qblox, table)
    timed = ("play", "upd_param", "wait")
    lines = [line.split(": ")[-1] for part in code.parts for line in part.program.splitlines()]
    times = [int(line.replace(",", " ").split()[-1]) for line in lines if line.startswith(timed)]
    assert times
    assert all(time % 4 == 0 for time in times)
    found, wanted = (
        propagator(qblox.system, t) for t in (played(qblox, code), summed(qblox, table))
    )
    assert np.linalg.norm(found - wanted, 2) < 2e-3


def test_whatever_is_padded_is_reported():
    qblox = backend(
        markers={"gate_lag": "2 ns"}, repetition_delay=0, safety={"shortest_repetition_delay": 0}
    )
    gate, delay = code_of(qblox, decoupling(qblox)).notes
    assert "gate is open up to 3 ns longer" in gate
    assert "repetition delay is 4 ns" in delay


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pulses": {"pi_length": "20 us"}}, r"needs 20,000 samples.* 16,384; use 64 ns to"),
        ({"limits": {"sequencers": 1}}, "each of 3 qubits.* 1 to spare; add an output"),
        ({"limits": {"grid": "3 ns"}}, "not 1, 2 or 4 ns"),
        ({"limits": {"grid": "4 ns"}, "channel": {"delay": "6 ns"}}, "the nearest is 8e-09 s"),
        ({"sample_rate": "250 MS/s"}, "must be 1 GS/s"),
        ({"safety": {"amplitude": "3 V"}}, "clips at limits.amplitude"),
        ({"markers": {"gate": 2}}, "different lines"),
        ({"name": "qblox-rf-ions", "markers": {"gate": 3}}, "a QCM-RF has 1 or 2"),
        ({"model": "QCM-RF"}, "lo_frequency must be set"),
        ({"channel": {"outputs": [{"slot": 2, "output": 2}]}}, "a QCM offers 1 or 3"),
        ({"channel": {"outputs": [{"slot": 2}, {"slot": 2}]}}, "already in use"),
    ],
)
def test_a_profile_that_the_modules_cannot_meet_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        backend(**changes)


def test_a_shot_over_a_limit_is_refused_with_a_way_out():
    qblox = backend()
    unlooped = [("A", 30_000 * number, 180, 0) for number in range(6000)]
    with pytest.raises(InputError, match=r"[\d,]+ instructions.* 16,384;.* multiple of 1 ns"):
        code_of(qblox, table_of(qblox, 30_000 * 6000, (unlooped,)))
    with pytest.raises(InputError, match="4,294,967,296 shots, and a register counts to"):
        code_of(qblox, decoupling(qblox), shots=2**32)
    weak = backend(ions((0.0,)), channel={"rabi_per_volt": "50 kHz/V"})
    with pytest.raises(InputError, match=r"100 kHz, and one sequencer gives at most 88\.3"):
        code_of(weak, table_of(weak, 0, ([("A", 0, 180, 0)],)))


@pytest.mark.parametrize("phase", [math.nan, math.inf])
def test_a_phase_that_is_no_number_is_refused(phase):
    qblox = backend(pulses=UNCORRECTED)
    with pytest.raises(InputError, match="not finite"):
        code_of(qblox, table_of(qblox, 0, ([("A", 0, 180, phase)],)))


def test_names_reach_no_program_and_no_file_name():
    name = "../x\nstop # µ"
    system = type(ions())((type(ions().qubits[0])(name, "171Yb+"),))
    qblox = backend(system)
    files = code_of(qblox, table_of(qblox, 0, ([(name, 0, 180, 0)],))).files()
    assert json.loads(files["cluster.json"])["qubits"] == {name: "module2.sequencer1"}
    assert set(files) == {"cluster.json"} | {
        f"module2.sequencer{index}.{kind}" for index in (0, 1) for kind in ("json", "q1asm")
    }
    assert b"../x" not in files["module2.sequencer1.q1asm"] + files["module2.sequencer1.json"]


def test_programs_are_written_without_qcodes_or_the_vendors_package(pytestconfig):
    script = """
import sys
sys.modules["qcodes"] = sys.modules["qblox_instruments"] = None
from labdriver.errors import InputError
from tests.support.qblox import *
qblox = backend()
print(len(code_of(qblox, decoupling(qblox)).files()))
try:
    qblox.open_player(None).__enter__()
except InputError as error:
    print(error)
"""
    command = [sys.executable, "-c", script]
    output = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True)
    assert output.startswith("9\n")
    assert '-m pip install "labdriver[qblox]"' in output


@pytest.mark.parametrize("name", ["qblox-ions", "qblox-rf-ions"])
def test_shipped_profiles_carry_no_address(name):
    assert profile(name).instrument.address is None
