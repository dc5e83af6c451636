import csv
import io
import math
import re
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labdriver.errors import InputError
from labdriver.pulses.readout import TO_Z
from labdriver.pulses.rules import PulseRules
from labdriver.pulses.schedule import schedule, shortest_interval
from labdriver.pulses.sequence import PREPARATIONS, Evolution, Readout, Rotate, Sequence
from labdriver.schemes.scheme import Scheme
from labdriver.spins.timeline import Rotation
from tests.support.playback import FRAMES, distance, product, rotation

TICK = Fraction(4, 10**9)
NOTHING = Readout(())


def rules(gap=0, real_z=(), length=2500):
    return PulseRules(TICK, lambda q, a: math.ceil(a / 180) * length, gap, frozenset(real_z))


def scheme(*frames, weights=None):
    size = len(frames[0])
    return Scheme(tuple("ABC"[: len(frames)]), frames, weights or (Fraction(1, size),) * size)


def table_of(*steps, using=None, prepare=None, readout=NOTHING):
    return schedule(Sequence(prepare or {}, steps), readout, using or rules())


@st.composite
def schemes(draw):
    size = draw(st.integers(1, 6))
    rows = st.text("IXYZ", min_size=size, max_size=size)
    weights = draw(st.lists(st.integers(1, 5), min_size=size, max_size=size))
    return scheme(draw(rows), draw(rows), weights=tuple(Fraction(w, 7) for w in weights))


STYLES = st.sampled_from(["plain", "alternating", "bb1", "knill"])
RULES = st.builds(
    rules, st.sampled_from([0, 3]), st.sets(st.sampled_from("AB")), st.integers(9, 12)
)


@given(schemes(), st.integers(1, 12), STYLES, RULES, st.sampled_from([7e-3, 1.234567e-3]))
def test_the_pulses_put_every_qubit_in_its_frame_in_every_interval(s, cycles, style, r, duration):
    table = table_of(Evolution(s, duration, cycles, style), using=r)
    edges = [0, *accumulate(float(w) * duration / cycles for w in s.weights * cycles)]
    assert table.seconds(table.duration) == pytest.approx(edges[-1], abs=2.001e-9)
    for qubit, frames in zip(s.qubits, s.frames, strict=True):
        pulses = [pulse for pulse in table if pulse.qubit == qubit]
        total = np.eye(2)
        for frame, (begin, end) in zip(frames * cycles, pairwise(edges), strict=True):
            due = [p for p in pulses if table.seconds(p.start) < (begin + end) / 2]
            pulses, total = pulses[len(due) :], product(due) @ total
            assert distance(total, FRAMES[frame]) < 1e-9
            if real := [pulse for pulse in due if pulse.length]:
                centre = table.seconds(real[0].start + real[-1].end) / 2
                assert abs(centre - begin) <= table.rounding + 1e-15
        assert distance(product(pulses) @ total, np.eye(2)) < 1e-9
    assert table.rounding <= float(TICK)


@given(st.lists(schemes(), min_size=1, max_size=2), st.integers(1, 6), STYLES, RULES, st.booleans())
def test_the_duration_offered_fits_with_no_overlap_and_a_shorter_one_does_not(
    several, cycles, style, r, rotate
):
    def table(duration):
        steps = [Evolution(s, duration, cycles, style) for s in several]
        steps[1:1] = [Rotate({"A": Rotation(90, 0)})] * rotate
        ends = {"A": Rotation(90, 0), "B": Rotation(270, 0)}
        return table_of(*steps, using=r, prepare=ends, readout=Readout((), ends))

    duration, shorter = 1e-12, None
    while True:
        try:
            fitting = table(duration)
            break
        except InputError as error:
            number, unit = re.search(r"fits is ([\d.]+) (\w)s", str(error)).groups()
            duration = float(f"{number}e-{3 * ' mµnp'.index(unit)}")
            shorter = 0.99 * duration
    for qubit in "AB":
        real = [pulse for pulse in fitting if pulse.qubit == qubit and pulse.length]
        assert all(b.start - a.end >= r.gap for a, b in pairwise(real))
    if shorter:
        with pytest.raises(InputError, match="too short"):
            table(shorter)


def test_rounding_does_not_add_up_over_a_long_train():
    table = table_of(Evolution(scheme("IX"), 0.1, 3001))
    centres = np.array([table.seconds(pulse.start + 1250) for pulse in table])
    assert np.abs(centres - np.arange(1, 6003) * 0.1 / 6002).max() <= 2e-9
    assert 0 < table.rounding <= 2e-9


@given(st.integers(101, 2000), st.floats(2500, 2503) | st.floats(2503, 1e5))
def test_cycles_of_any_length_fold_into_loops_that_stay_within_a_tick(cycles, ticks):
    duration = (ticks + 1e-6) * 2 * cycles * 4e-9
    using = replace(rules(), needs_loops=True)
    table = table_of(Evolution(scheme("IX"), duration, cycles), using=using)
    starts = np.array([pulse.start for pulse in table])
    due = np.linspace(0, duration, 2 * cycles + 1)[1:]
    assert np.abs((starts + 1250) * 4e-9 - due).max() - 1e-15 <= table.rounding <= 4e-9
    assert np.diff(starts).min() >= 2500
    if ticks > 2501:
        assert sum(len(block.pulses) for block in table.blocks) / 2 < 4 * math.sqrt(cycles)


@pytest.mark.parametrize("using", [rules(), PulseRules(None, lambda qubit, angle: 0)])
def test_cycles_that_repeat_are_not_written_out(using):
    table = table_of(Evolution(scheme("IXXI", "IIXX"), 30, 300_000), using=using)
    assert table.pulse_count == 1_200_000
    assert sum(len(block.pulses) for block in table.blocks) <= 8


def test_too_many_pulses_are_refused_before_they_are_made():
    with pytest.raises(InputError, match="limit is 2,000,000") as refusal:
        table_of(Evolution(scheme("IX"), 1e5, 10**9))
    assert refusal.value.problems[0].key == ("steps", 0, "cycles")


def test_preparation_and_readout_stay_outside_the_steps():
    table = table_of(
        Evolution(scheme("XI", "IX"), 1e-3),
        prepare={"A": Rotation(90, 90)},
        readout=Readout((), {"B": Rotation(90, 0)}),
    )
    assert [(p.role, p.start) for p in table] == [
        ("prepare", -3750),
        ("scheme", -1250),
        ("scheme", 123_750),
        ("scheme", 123_750),
        ("scheme", 248_750),
        ("readout", 251_250),
    ]


@given(schemes(), st.integers(1, 5))
def test_phase_alternation_cancels_an_amplitude_error_to_first_order(s, cycles):
    table = table_of(Evolution(s, 0.1, cycles, "alternating"), using=rules(real_z="AB"))
    # One uncancelled pulse would leave π · 1e-5.
    assert distance(product((p for p in table if p.qubit == "A"), 1 + 1e-5), np.eye(2)) < 1e-6


@pytest.mark.parametrize("state", PREPARATIONS)
def test_readout_undoes_preparation(state):
    prepared = product(filter(None, [PREPARATIONS[state]]))[:, 0]
    assert prepared.conj() @ FRAMES[state[1].upper()] @ prepared == pytest.approx(
        int(state[0] + "1")
    )
    if turn := TO_Z.get(state[1]):
        read = rotation(turn.angle, turn.phase) @ prepared
        assert read.conj() @ FRAMES["Z"] @ read == pytest.approx(int(state[0] + "1"))


def test_the_shortest_interval_holds_the_longest_pulses():
    using = rules(gap=3, real_z="A")
    seconds = shortest_interval(("A",), "bb1", using)
    assert table_of(Evolution(scheme("IZIZ"), 4 * seconds, 1, "bb1"), using=using).pulse_count == 40
    with pytest.raises(InputError):
        table_of(Evolution(scheme("IZIZ"), 3.99 * seconds, 1, "bb1"), using=using)


def test_csv_json_and_text_hold_the_same_pulses():
    table = table_of(Evolution(scheme("IXZY"), 5e-3))
    pulses = table.to_json()["pulses"]
    assert pulses[0] == {
        "qubit": "A",
        "role": "scheme",
        "axis": "x",
        "phase": 0,
        "angle": 180,
        "start": 0.001245,
        "length": 1e-05,
    }
    rows = list(csv.DictReader(io.StringIO(table.to_csv())))
    assert [float(row["start"]) for row in rows] == [pulse["start"] for pulse in pulses]
    assert "1245.0000" in str(table).splitlines()[1]
