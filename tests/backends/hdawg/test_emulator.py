import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from zhinst.core import compile_seqc

from labdriver.backends.hdawg.emulator.core import Core
from labdriver.backends.hdawg.emulator.seqc import DeviceError, parse

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

DECLARE = "assignWaveIndex(1, placeholder(64, true, false), 2, placeholder(64, true, false), 0);\n"
PROGRAM = DECLARE + "repeat (3) {\n waitDigTrigger(1);\n executeTableEntry(0);\n playZero(48);\n}\n"
FULL = {"amplitude0": {"value": 1.0}, "amplitude1": {"value": 1.0}}
ENTRY = {"index": 0, "waveform": {"index": 0}, **FULL}


def loaded(source=PROGRAM, entries=(ENTRY,), words=192, memory=2**26):
    core = Core(memory)
    core.load_elf(compile_seqc(source, "HDAWG8", "", 0, samplerate=160e6)[0])
    core.load_table(json.dumps({"table": entries}))
    if words:
        core.load_wave(0, np.zeros(words, np.uint16))
    return core


def repeats(inner):
    return st.tuples(st.integers(1, 3), st.lists(inner, min_size=1, max_size=3))


def written(node, blank):
    """The text of a tree of waits and loops, and the waits that it plays."""
    if isinstance(node, int):
        return f"playZero{blank}({blank}{node}{blank});{blank}// }} comment\n", [node]
    texts, waits = zip(*(written(child, blank) for child in node[1]), strict=True)
    flat = [wait for some in waits for wait in some]
    return f"repeat{blank}({node[0]}){blank}{{{''.join(texts)}}}{blank}", node[0] * flat


@settings(seeded, max_examples=40)
@given(
    st.recursive(st.integers(2, 2**27 - 1).map(lambda n: 16 * n), repeats, max_leaves=6),
    st.sampled_from(["", " ", "\n\t"]),
)
def test_programs_that_the_vendor_compiles_play_their_waits_in_order(tree, blank):
    source, waits = written(tree, blank)
    starts = [start for start, _ in loaded(source + "playZero(32);", words=0).run(False)]
    assert np.diff(starts).tolist() == waits


@seeded
@given(
    st.integers(0, len(PROGRAM)),
    st.integers(0, 12),
    st.text("(){};,/ \n0123456789é٣", max_size=12) | st.text(max_size=12),
)
def test_a_damaged_program_gives_a_value_or_our_error(place, removed, inserted):
    with suppress(DeviceError):
        sequence = parse(PROGRAM[:place] + inserted + PROGRAM[place + removed :])
        assert all(length % 16 == 0 for length in sequence.lengths.values())


@pytest.mark.parametrize(
    "source",
    [
        "playWave(ones(32));",
        "while (true) { playZero(32); }",
        "playZero(40);",
        "playZero(16);",
        "playZero(4294967296);",
        "playZero(064);",
        "playZero(32)",
        "waitDigTrigger(2);",
        "repeat (2) { }",
        "repeat (2) { playZero(32);",
        "}",
        DECLARE,
        pytest.param("repeat (2) {" * 10_000, id="deep"),
        pytest.param(f"playZero({'9' * 10_000});", id="long"),
        pytest.param(" " * 100_000 + "/", id="blank"),
    ],
)
def test_what_is_outside_the_subset_is_rejected_with_its_line(source):
    with pytest.raises(DeviceError, match="SeqC line 2"):
        parse(DECLARE + source)


def test_one_trigger_plays_one_shot():
    assert list(loaded().run(True)) == [(0, 0), (64, None)]
    assert list(loaded().run(False)) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"words": 128}, "needs 192 words"),
        ({"words": 0}, "has not been uploaded"),
        ({"memory": 48}, "memory is full"),
        ({"entries": []}, "no entry 0"),
        ({"entries": 7}, "cannot be read"),
        ({"entries": [ENTRY | {"index": 1024}]}, "not emulated"),
        ({"entries": [ENTRY | {"phase0": {"value": 90}}]}, "not emulated"),
        ({"entries": [{"index": 0, "waveform": {"playZero": True, "length": 40}}]}, "multiple"),
    ],
)
def test_a_core_refuses_what_it_could_not_play_as_sent(changes, message):
    with pytest.raises(DeviceError, match=message):
        list(loaded(**changes).run(True))


def test_a_new_program_empties_the_waveform_memory():
    core = loaded()
    with pytest.raises(DeviceError, match="ELF"):
        core.load_elf(b"\x7fELF and no more")
    assert core.sequence is None
    assert not core.waves
