from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labdriver.backends.keysight.driver import ArbitraryWaveforms, Keysight33622AArb
from labdriver.backends.keysight.emulator_memory import VolatileMemory
from labdriver.backends.keysight.emulator_models import MODELS
from labdriver.backends.keysight.program import KeysightProgram, Segment
from labdriver.backends.scpi.emulator.parser import ScpiError
from labdriver.backends.scpi.emulator.server import listen
from labdriver.errors import InputError, InstrumentError
from tests.support.sequencers import (
    KEYSIGHT,
    Terminal,
    backend,
    ions,
    measure,
    profile,
    selection,
    twin_of,
)


def with_codes(change):
    return lambda lanes: [
        replace(lane, waveforms={n: change(lane, n, c) for n, c in lane.waveforms.items()})
        for lane in lanes
    ]


@pytest.mark.parametrize(
    "tamper",
    [
        lambda lanes: [replace(lane, output=3 - lane.output) for lane in lanes],
        with_codes(lambda lane, name, codes: codes * (name != lane.segments[2].waveform)),
        with_codes(lambda lane, name, codes: codes + codes // 5),
        with_codes(lambda lane, name, codes: np.maximum(codes.byteswap(), -32767)),
    ],
    ids=["swapped I and Q", "dropped pulse", "20% too strong", "wrong byte order"],
)
def test_wrong_bytes_give_wrong_physics(monkeypatch, tamper):
    chosen, lanes = backend(KEYSIGHT), KeysightProgram.lanes
    right = measure(chosen, 5e-3)
    monkeypatch.setattr(KeysightProgram, "lanes", lambda program: tamper(lanes(program)))
    assert np.abs(np.subtract(measure(chosen, 5e-3), right)).max() > 0.1


@pytest.mark.parametrize("model", ["33512B", "33522B"])
def test_the_33500b_gives_the_same_physics(model):
    limits = {"memory": 10**6, "shortest_waveform": 8}
    values = measure(backend(KEYSIGHT, model=model, sample_rate="50 MS/s", limits=limits))
    assert values == pytest.approx(measure(backend(KEYSIGHT)), abs=1e-3)


def test_the_sync_line_is_high_for_the_readout_alone_and_the_period_is_exact():
    code = selection(backend(KEYSIGHT))[0].code
    files = code.files()
    fields = files["output1.txt"].decode().replace('"', "").split(",")[1:]
    levels = np.concatenate(
        [
            np.full(len(files[f"{name}.bin"]) // 2 * int(count), marker == "highAtStart")
            for name, count, _, marker, _ in np.reshape(fields, (-1, 5))
        ]
    )
    rise = code.windows.shot.readout[0]
    assert np.flatnonzero(levels).tolist() == list(range(rise, rise + 250))
    assert len(levels) == rise + 250 + 1_250_000
    assert code.notes == ()


def test_a_trigger_under_the_shortest_waveform_is_lengthened_and_reported():
    program, _ = selection(backend(KEYSIGHT, markers={"readout_length": "40 ns"}))
    assert program.notes == ("the readout trigger is 22 samples longer, to fill a waveform",)


def test_1000_cycles_that_never_recur_are_over_the_memory():
    chosen = backend(KEYSIGHT, ions((-3_061_237.1, 0.0, 3_059_871.3)))
    with pytest.raises(InputError, match=r"samples on an output, and the limit is 4,000,000"):
        selection(chosen, 0.05, 1000)


def test_waveforms_in_memory_are_not_sent_again(monkeypatch):
    chosen, sent, upload = backend(KEYSIGHT), [], ArbitraryWaveforms.upload_waveform
    monkeypatch.setattr(
        ArbitraryWaveforms,
        "upload_waveform",
        lambda arb, name, codes: (sent.append((arb.name, name)), upload(arb, name, codes)),
    )
    codes = [selection(chosen, duration)[0].code for duration in (1e-3, 2e-3, 1e-3)]
    with chosen.open_player(twin_of(chosen)) as player:
        for code in codes:
            player.upload(code)
    assert len(sent) == len(set(sent))
    assert len(sent) < sum(len(lane.waveforms) for code in codes[:2] for lane in code.lanes())


def test_a_full_memory_is_cleared_and_filled_again():
    chosen = backend(KEYSIGHT, limits={"memory": 20_000})
    with chosen.open_player(twin_of(chosen)) as player:
        for point in range(5):
            player.upload(selection(chosen, 1e-3 + 1.3e-6 * point)[0].code)
            assert 4_000_000 - player.driver.arb1.free_memory() <= 20_000


@pytest.mark.parametrize("limits", [{"shortest_waveform": 8}, {"repeats": 10**8}])
def test_the_emulator_catches_a_wrong_profile(limits):
    with pytest.raises(InstrumentError, match="Data out of range"):
        measure(backend(KEYSIGHT, limits=limits), 2.0 if "repeats" in limits else 2e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"markers": {"gate_lead": "1 µs"}}, "no line for a gate"),
        ({"model": "33522B"}, "reaches 62.5 MS/s"),
    ],
)
def test_impossible_profiles_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        profile(KEYSIGHT, **changes)


@pytest.fixture
def awg():
    served = backend(KEYSIGHT)
    with listen(served.emulator(twin_of(served)), 0) as address:
        driver = Keysight33622AArb("own_awg", address, visalib="@py", device_clear=False)
        with closing(driver):
            yield driver


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ('a";*RST', [0] * 32),
        ("thirteen_long", [0] * 32),
        ("a", [np.nan] * 32),
        ("a", [0.5] * 32),
        ("a", [32768] * 32),
    ],
)
def test_the_driver_sends_no_bad_name_or_sample(awg, name, codes):
    with pytest.raises(InputError):
        awg.arb1.upload_waveform(name, codes)
    assert awg.arb1.free_memory() == 4_000_000


def test_memory_goes_in_blocks_and_a_name_is_used_once(awg):
    for _ in range(2):
        awg.arb2.upload_waveform("newlines", [0x0A0A] * 129)
    assert (awg.arb2.length("newlines"), awg.arb2.free_memory()) == (129, 4_000_000 - 256)
    assert "in memory already" in awg.error()[1]


@pytest.mark.parametrize(
    ("command", "block"),
    [
        ("DATA:ARB:DAC drive,", np.full(100, 32767, ">i2").tobytes()),
        ("DATA:ARB drive,", np.ones(100, ">f4").tobytes()),
        ("DATA:ARB drive" + ",1" * 100, None),
    ],
)
def test_a_users_own_sequence_drives_the_spins(awg, command, block):
    with closing(Terminal(awg.address)) as other:
        assert other.error_of(command, block) == 0
    awg.arb1.upload_waveform("idle", [0] * 32)
    arm, read = Segment("idle", play="onceWaitTrig"), Segment("idle", marker="highAtStart")
    awg.arb1.upload_sequence("own", [arm, Segment("drive", 25, "repeat"), read])
    awg.arb1.selected("own")
    awg.arb1.sample_rate(250e6)
    awg.ch1.function_type("ARB")
    awg.ch1.amplitude(0.02)
    awg.ch1.trigger_source("BUS")
    awg.ch1.output("ON")
    awg.restart_together()
    awg.write('SIMulation:EXPectation? "B.y"')
    assert "no readout trigger" in awg.error()[1]
    awg.force_trigger()
    assert float(awg.ask('SIMulation:EXPectation? "B.y"')) == pytest.approx(-1, abs=1e-3)


FIELDS = ['"w"', "s", "0", "4", "29", "30", "-1", "1e7", "once", "repeat", "maintain", "", "é"]


@given(st.binary() | st.lists(st.sampled_from(FIELDS)).map(lambda f: ",".join(f).encode()))
def test_any_descriptor_gives_a_sequence_or_our_error(tail):
    memory = VolatileMemory(MODELS["33622A"])
    memory.add_waveform("w", np.zeros(32, np.int16))
    try:
        memory.add_sequence(b'"s","w",1,once,maintain,' + tail)
    except ScpiError:
        assert not memory.sequences
    else:
        assert all(4 <= entry.marker_point <= 29 for entry in memory.entries("s"))
