"""Steps, played one after another, must give the shot sample for sample."""

from fractions import Fraction

import numpy as np
import pytest

from labdriver.backends.awg.shot import Shot, volts
from labdriver.backends.awg.windows import Windows
from labdriver.backends.scpi.profile import Limits, WiredChannel
from labdriver.backends.scpi.steps import plan
from labdriver.errors import InputError
from labdriver.pulses.tones import Envelope, Loop, Play, Tone, Track

TICK = Fraction(1, 1000)
CHANNEL = WiredChannel(i=1, q=2, rabi_per_volt=10, max_offset=500, max_tones=1)
ENVELOPE = Envelope(np.array([0.5, 1, 1, 0.5]))


def limits(**changes):
    usual = {"granularity": 1, "shortest_waveform": 8, "steps": 10_000, "repeats": 1000}
    return Limits(sample_rate=1000, amplitude=1, **{"memory": 10**6, **usual, **changes})


def play(start, phase=0.0):
    return Play(start, len(ENVELOPE), (Tone("A", 0, 1.0, phase),))


def shot_of(tracks, end, lead=0, lag=0, rest=0):
    return Shot(TICK, tuple(tracks), lead, lag, (end, end + lag + 1), rest, 1)


def random_shot(rng):
    lead, lag = rng.integers(0, 6, 2).tolist()
    tracks, end = [], 0
    for _ in range(rng.integers(1, 3)):
        now, items = lead, []
        for _ in range(rng.integers(0, 5)):
            now += int(rng.choice([1, 3, 20, 300]))
            if rng.random() < 0.5:
                items.append(play(now, rng.random()))
                now += 4
            else:
                count, period = int(rng.integers(1, 60)), int(rng.choice([10, 12, 25, 100]))
                items.append(Loop(count, period, (play(now), play(now + 5, 0.25))))
                now += (count - 1) * period + 9
        offset, delay = float(rng.choice([0, 100, 125, 137])), int(rng.integers(0, 3))
        tracks.append(Track(TICK, ENVELOPE, {"A": offset}, tuple(items), delay))
        end = max(end, now + delay)
    return shot_of(tracks, end, lead, lag, int(rng.choice([0, 5, 500])))


def written_out(shot, length):
    rows = np.zeros((2 * len(shot.tracks) + 1, length))
    for number, track in enumerate(shot.tracks):
        for p in track.plays():
            rows[2 * number : 2 * number + 2, p.start : p.end] = volts(track.samples(p), CHANNEL)
    for start, end in shot.gates():
        rows[-1, start:end] = 1
    return rows


def played(windows, step):
    start, end = step.start, step.start + step.length
    gate = np.zeros(step.length)
    for rise, fall in windows.gates(start, end):
        gate[rise - start : fall - start] = 1
    rows = np.vstack([windows.volts(start, end, [CHANNEL] * len(windows.shot.tracks), 1), gate])
    assert not (step.silent and rows.any())
    return np.tile(rows, step.count)


def test_random_shots_are_played_exactly_and_within_the_limits():
    rng, folds = np.random.default_rng(5), 0
    for _ in range(100):
        shot = random_shot(rng)
        allowed = limits(
            granularity=int(rng.choice([1, 2, 16])),
            shortest_waveform=int(rng.choice([1, 8, 50])),
            steps=int(rng.choice([40, 10_000])),
            repeats=int(rng.choice([10, 1000])),
        )
        windows, end = Windows(shot), shot.length + shot.rest
        steps = plan(windows, end, allowed)
        assert [step.start for step in steps] == [0, *(step.end for step in steps[:-1])]
        assert 0 <= steps[-1].end - max(end, allowed.shortest_waveform) < allowed.granularity
        assert len(steps) <= allowed.steps
        for step in steps:
            assert step.length >= allowed.shortest_waveform
            assert step.length % allowed.granularity == 0
            assert 1 <= step.count <= allowed.repeats
        rows = np.hstack([played(windows, step) for step in steps])
        assert np.abs(rows - written_out(shot, steps[-1].end)).max() < 1e-12
        folds += any(step.count > 1 and not step.silent for step in steps)
    assert folds > 20


def looped(count, offset, period=20):
    track = Track(TICK, ENVELOPE, {"A": offset}, (Loop(count, period, (play(0),)),))
    return Windows(shot_of([track], count * period))


def test_a_billion_cycles_that_recur_are_a_few_steps():
    steps = plan(looped(10**9, 125.0), 20 * 10**9, limits(repeats=10**8))
    assert len(steps) < 12
    assert max(step.length for step in steps) < 100


def test_a_billion_cycles_that_never_recur_are_refused_by_counting():
    with pytest.raises(InputError, match=r"at least 4,000,000,000 samples.*1,000,000; use fewer"):
        plan(looped(10**9, 123.456789123), 20 * 10**9, limits())


def test_only_the_shortest_waits_are_written_out_to_save_steps():
    track = Track(TICK, ENVELOPE, {"A": 0.0}, tuple(map(play, [0, 100, 200, 10**6])))
    shot = shot_of([track], 10**6 + 4)
    steps = plan(Windows(shot), shot.length, limits(steps=3))
    assert [step.silent for step in steps] == [False, True, False]
    assert steps[0].length < 300


def test_too_many_steps_are_refused_with_the_need_and_the_limit():
    with pytest.raises(InputError, match=r"limits.steps: .* 50 sequence steps.*limit is 20; use"):
        plan(looped(500, 0.0), 10_000, limits(steps=20, repeats=10))


@pytest.mark.parametrize("rabi", [float("nan"), 100.0])
def test_no_sample_is_nan_or_clipped(rabi):
    track = Track(TICK, ENVELOPE, {"A": 0.0}, (Play(0, 4, (Tone("A", 0, rabi, 0.0),)),))
    with pytest.raises(InputError, match="amplitude: a sample is"):
        Windows(shot_of([track], 4)).volts(0, 8, [CHANNEL], 1)
