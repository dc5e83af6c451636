import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labdriver.pulses.lowering import lower
from labdriver.pulses.rules import PulseRules
from labdriver.pulses.schedule import schedule
from labdriver.pulses.sequence import Evolution, Readout, Rotate, Sequence
from labdriver.pulses.shapes import envelope
from labdriver.pulses.table import Block
from labdriver.pulses.tones import Envelope, Loop
from labdriver.schemes.scheme import Scheme
from labdriver.spins.timeline import Rotation
from tests.support.playback import distance, played, product, rotation

TICK = Fraction(1, 10**8)
HANN = Envelope(envelope("hann", 1000))
OFFSETS = {"A": -2.06e6 + 1 / 3, "B": 0.0, "C": 3.3e6}


def table_of(frames, cycles=1, real_z="", style="plain", interval=1e-4, more=()):
    size = len(frames[0])
    scheme = Scheme(tuple("ABC"), frames, (Fraction(1, size),) * size)
    duration = round(interval * size * cycles, 9)
    steps = (Evolution(scheme, duration, cycles, style), *more)
    rules = PulseRules(TICK, lambda q, a: math.ceil(a / 180) * 1000, real_z=frozenset(real_z))
    return schedule(Sequence({}, steps), Readout(()), rules)


def track_of(table, **options):
    return lower(table, OFFSETS, HANN, origin=table.start - 7, **options)


def miss_up_to_z(table, track, qubit):
    between = played(track, qubit) @ product(p for p in table if p.qubit == qubit).conj().T
    return 2 * abs(between[0, 1])


@pytest.mark.parametrize("delay", [0, 5])
def test_stark_phases_are_corrected_and_would_matter(delay):
    read = Rotate({"A": Rotation(90, 30), "B": Rotation(90, 0), "C": Rotation(450, 10)})
    table = table_of(("IXXI", "IXIZ", "IIII"), cycles=9, more=[read])
    corrected, plain = (track_of(table, stark=stark, delay=delay) for stark in (True, False))
    assert max(miss_up_to_z(table, corrected, qubit) for qubit in "ABC") < 0.002
    assert max(miss_up_to_z(table, plain, qubit) for qubit in "ABC") > 0.3


def test_a_qubit_with_transverse_terms_is_left_with_no_phase_after_any_play():
    table = table_of(("IXZY", "IIXX", "IIII"), real_z="ABC")

    def worst(track):
        misses = []
        for count in range(1, len(track.items) + 1):
            part = replace(track, items=track.items[:count])
            done = [p for p in table if p.start - table.start + 7 < part.items[-1].end]
            misses += [
                distance(played(part, q), product(p for p in done if p.qubit == q)) for q in "ABC"
            ]
        return max(misses)

    assert worst(track_of(table, transverse=frozenset("ABC"))) < 0.005
    assert worst(track_of(table)) > 0.1


def test_a_frame_shift_stands_for_a_z_rotation():
    turns = [Rotate({"A": Rotation(angle, phase)}) for angle, phase in [(70, None), (90, 0)]]
    track = track_of(table_of(("I", "I", "I"), more=turns))
    assert distance(played(track, "A"), rotation(90, -70)) < 1e-4


@settings(max_examples=40)
@given(
    st.lists(st.text("IXYZ", min_size=3, max_size=3), min_size=3, max_size=3),
    st.integers(5, 12),
    st.sampled_from(["", "B", "ABC"]),
    st.sampled_from(["plain", "alternating"]),
    st.sampled_from([2e-5, 1e-4]),
)
def test_loops_play_what_the_written_out_table_would(frames, cycles, real_z, style, interval):
    last = Rotate(dict.fromkeys("ABC", Rotation(90, 0)))
    gap = Evolution(Scheme(tuple("ABC"), ("I",) * 3, (Fraction(1),)), 1e-4)
    table = table_of(tuple(frames), cycles, real_z, style, interval, [gap, last])
    flat = replace(table, blocks=(Block(tuple(table)),))
    looped, written = (track_of(each, transverse=frozenset(real_z)) for each in (table, flat))
    for ours, theirs in zip(looped.plays(), written.plays(), strict=True):
        assert (ours.start, ours.length) == (theirs.start, theirs.length)
        assert np.abs(looped.samples(ours) - written.samples(theirs)).max() < 0.01


@pytest.mark.parametrize("real_z", ["", "ABC"])
def test_many_cycles_become_a_short_loop(real_z):
    track = track_of(
        table_of(("IXZY", "IIXX", "IIII"), 10_000, real_z), transverse=frozenset(real_z)
    )
    loops = [item for item in track.items if isinstance(item, Loop)]
    assert len(loops) == 1
    assert len(list(track.counted_plays())) < 40
