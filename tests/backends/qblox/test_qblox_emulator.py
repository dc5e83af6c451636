"""The emulator against q1simulator's rendering, and on programs that are wrong."""

import json
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labdriver.backends.qblox.emulator.q1asm import ProgramError, parse
from labdriver.backends.qblox.emulator.sequencer import Sequencer, execute
from labdriver.errors import InputError
from tests.support.qblox import (
    backend,
    code_of,
    decoupling,
    edited,
    ions,
    played,
    samples_of,
    sequencer_of,
    table_of,
)

SHORT = {"repetition_delay": "2 us", "safety": {"shortest_repetition_delay": 0, "duty_cycle": 1}}


def rendered(code, model, isa=(1, 0)):
    """Each sequencer's outputs in q1simulator, set up from the exported files alone."""
    import q1simulator

    files = code.files()
    slots = dict.fromkeys(code.layout.profile.slots, model)
    with closing(q1simulator.Cluster("reference", slots, isa_version=isa)) as cluster:

        def member(path):
            found = cluster
            for name in path.split("."):
                found = getattr(found, name)
            return found

        for path, value in json.loads(files["cluster.json"])["parameters"].items():
            member(path)(value)
        sequencers = [member(str(part.seat)) for part in code.parts]
        for sequencer, part in zip(sequencers, code.parts, strict=True):
            sequencer.config("max_render_time", 2e9 * code.shots * code.period)
            sequencer.sequence(json.loads(files[f"{part.seat}.json"]))
            cluster.arm_sequencer(part.seat.slot, part.seat.index)
        cluster.start_sequencer()
        for part in code.parts:
            status = cluster.get_sequencer_status(part.seat.slot, part.seat.index, 1)
            assert (str(status.state), status.err_flags) == ("STOPPED", [])
        return [sequencer.get_output() for sequencer in sequencers]


def assert_same_output(code, outputs, volts):
    for part, output in zip(code.parts, outputs, strict=True):
        sequencer = sequencer_of(code, part)
        trace = execute(sequencer, code.shots)
        zero = trace.resets[0]
        assert np.diff(trace.resets).tolist() == [round(code.period * 1e9)] * (code.shots - 1)
        if part.waveform is None:
            for bit in range(4):
                levels = [(time - zero, value >> bit & 1) for time, value in trace.markers]
                pairs = zip(levels[1:], levels, strict=False)
                edges = [list(now) for now, before in pairs if now[1] != before[1]]
                points = output[f"M{bit + 1}"].points[2:-1:2] if f"M{bit + 1}" in output else []
                assert edges == points
            continue
        theirs = np.stack([output["I"].data, output["Q"].data]) / volts
        assert theirs.shape[1] == code.shots * round(code.period * 1e9) + 4
        ours = np.zeros_like(theirs)
        for time, stretch in trace.stretches:
            ours[:, time - zero : time - zero + stretch.length] = sequencer.samples(stretch)
        assert np.abs(ours).max() > 0.05
        # q1simulator truncates to 16 bits three times on the way.
        assert np.abs(ours - theirs).max() < 3 / 2**15


@pytest.mark.parametrize("isa", [(1, 0), (2, 0)])
def test_cycles_waits_and_shots_match_q1simulator(isa):
    qblox = backend(ions((-3.06e6 + 0.1, 1.5e6)), **SHORT)
    cycle = [("A", 300_001, 180, 0), ("B", 303_000, 90, 270), ("B", 313_001, 180, 45)]
    table = table_of(qblox, 450_000, ([("A", 0, 90, 90)],), (cycle, 6, 24_001))
    code = code_of(qblox, table, shots=2)
    assert all(word in code.parts[1].program for word in ("set_ph_delta", "set_freq", "R1", "R2"))
    assert_same_output(code, rendered(code, "QCM", isa), 2.5)


@pytest.mark.parametrize(
    ("name", "model", "volts", "mixer"),
    [
        ("qblox-ions", "QCM", 2.5, {"gain": 1.2, "phase": 9}),
        ("qblox-rf-ions", "QCM-RF", 3.3, {"gain": 0.85, "phase": -14}),
    ],
)
def test_mixer_correction_and_cancelling_tones_match_q1simulator(name, model, volts, mixer):
    channel = {"mixer": mixer, "sideband": "lower"}
    qblox = backend(ions((-1.5e6, 2e6), A_x=30), name, channel=channel, **SHORT)
    code = code_of(qblox, decoupling(qblox, 400e-6))
    assert_same_output(code, rendered(code, model), volts)


def test_the_shortest_pulses_do_not_starve_the_real_time_queue():
    qblox = backend(
        ions((-20e6 + 0.1, 20e6)),
        channel={"rabi_per_volt": "40 MHz/V", "max_offset": "50 MHz"},
        pulses={"pi_length": "64 ns"},
        markers={"gate_lead": "4 ns", "gate_lag": 0, "readout_length": "64 ns"},
        **SHORT | {"repetition_delay": 0},
    )
    table = table_of(qblox, 0, ([("A", 0, 180, 0), ("B", 0, 180, 90)], 200, 65))
    code = code_of(qblox, table, shots=3)
    assert_same_output(code, rendered(code, "QCM"), 2.5)


@pytest.fixture(scope="module")
def shot():
    qblox = backend(name="qblox-rf-ions")
    return qblox, code_of(qblox, table_of(qblox, 20_000, ([("A", 0, 180, 0)],)), shots=2)


@pytest.mark.parametrize(
    ("number", "old", "new"),
    [(0, "set_mrk 8", "set_mrk 0"), (1, "set_mrk 1", "set_mrk 0")],
    ids=["gate", "switch"],
)
def test_nothing_passes_a_closed_gate_or_output_switch(shot, number, old, new):
    qblox, code = shot
    alone = type(code)(code.layout, code.parts[:2], code.shots, code.period)
    assert samples_of(played(qblox, alone)).any()
    assert not samples_of(played(qblox, edited(alone, number, old, new))).any()


def test_there_is_no_shot_without_a_readout_trigger(shot):
    qblox, code = shot
    assert played(qblox, edited(code, 0, "set_mrk 4", "set_mrk 0")) is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("play 0,0", "play 0,1", "no waveform 1"),
        ("upd_param 200", "upd_param 3", "'3' is not a number from 4 to 65535"),
        ("upd_param 200", "upd_param 204", "do not begin their shots together"),
        ("set_ph ", "set_ph -", "not a number from 0 to 1000000000"),
        (",R0", ",R64", "not a register"),
        ("@loop4", "@nowhere", "not a label"),
        ("reset_ph", "acquire 0,0,4", "not an instruction"),
        ("set_mrk 1", "nop\n" * 16384 + "nop", "do not fit in a memory of 16384"),
    ],
    ids=lambda text: text[:16],
)
def test_a_faulty_program_is_an_error(shot, old, new, message):
    qblox, code = shot
    with pytest.raises(ProgramError, match=message):
        played(qblox, edited(code, 1, old, new))


def test_an_output_that_overflows_is_an_error():
    qblox = backend(pulses={"stark_correction": False})
    code = code_of(qblox, table_of(qblox, 0, ([(name, 0, 180, 0) for name in "ABC"],)))
    for number in (1, 2, 3):
        code = edited(code, number, "set_awg_gain ", "set_awg_gain 2")
    with pytest.raises(ProgramError, match="slot 2 overflows"):
        played(qblox, code)


def test_too_many_samples_are_refused_before_they_are_made():
    qblox = backend(ions((3_060_000.25,)))
    table = table_of(qblox, 0, ([("A", 0, 180, 0)], 7000, 20_001))
    with pytest.raises(InputError, match="70,000,000 samples that do not repeat"):
        played(qblox, code_of(qblox, table))


def test_the_longest_wait_takes_a_few_steps():
    program = parse("move 4294967295,R0\nl: wait 65535\nloop R0,@l\nreset_ph\nupd_param 4\nstop")
    assert execute(Sequencer(program), most_steps=6).resets == [4294967295 * 65535]


NAMES = ["nop", "stop", "move", "loop", "set_mrk", "set_freq", "reset_ph", "set_ph", "upd_param"]
NAMES += ["set_ph_delta", "set_awg_gain", "play", "wait", "wait_sync", "wait_trigger"]
VALID = ["a: wait 4", "loop R0,@a", "move 3,R0", "play 0,0,4", "reset_ph", "wait_sync 4", "stop"]
operands = st.sampled_from(["0", "4", "-1", "R0", "R99", "@a", "", "9" * 5000, "٣", "1e3", "010"])
statements = st.builds(
    lambda name, words: f"{name} {','.join(words)}",
    st.sampled_from(NAMES),
    st.lists(operands, max_size=3),
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(VALID), max_size=6, unique=True),
    st.lists(statements | st.text(max_size=20), max_size=1),
)
def test_any_text_gives_a_trace_or_our_own_error(valid, other):
    with suppress(ProgramError):
        program = parse("\n".join([*other, *valid]))
        trace = execute(Sequencer(program, {0: np.ones(6)}), most_steps=200)
        assert all(0 < stretch.length <= 6 for _, stretch in trace.stretches)


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.integers(4, 65535), st.sampled_from([" ", "\t", "  "]), st.text(max_size=20))
def test_spacing_and_comments_change_nothing(time, space, comment):
    text = f"{space}here:{space}play{space}1,{space}2,{time} #{comment.replace(chr(10), '')}\r\n"
    assert [(i.name, i.operands) for i in parse(text)] == [("play", (1, 2, time))]
