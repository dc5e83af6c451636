import io
import json
from dataclasses import replace

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile
from zhinst.toolkit import CommandTable, Waveforms
from zhinst.utils import parse_awg_waveform

from labdriver.backends.hdawg import vendor
from labdriver.backends.hdawg.backend import HdawgBackend
from labdriver.errors import InputError
from labdriver.pulses.sequence import Readout
from labdriver.pulses.table import Block, Pulse, PulseTable
from labdriver.spins.system import Qubit, SpinSystem
from tests.support.hdawg import CHANNEL, ODD_OFFSETS, code_of, hdawg, heard, play, rig


def size(code):
    return sum(map(len, code.files().values()))


def random_table(backend, rng):
    """Plain and repeated blocks, with gaps from none to many grid steps."""
    width = backend.rules.length("A", 180)
    blocks, now = [], int(rng.integers(0, 50))
    for _ in range(rng.integers(1, 4)):
        begin, pulses = now, []
        for _ in range(rng.integers(1, 3)):
            for qubit in rng.choice(list("ABC"), rng.integers(1, 4), replace=False):
                pulses.append(Pulse(str(qubit), "scheme", now, width, 180.0, rng.uniform(0, 360)))
            now += width + int(rng.choice([0, 1, 7, 20, 40, 170, 400]))
        count = int(rng.choice([1, 6, 45]))
        period = now - begin + -(now - begin) % int(rng.choice([1, 8, 16]))
        blocks.append(Block(tuple(pulses), count, period))
        now = begin + count * period
    return PulseTable(backend.tick, now + int(rng.integers(0, 50)), tuple(blocks))


@pytest.mark.parametrize(
    ("pi_samples", "lead", "lag", "delay", "limits"),
    [
        (320, 80, 80, 0, {}),
        (320, 3, 0, 21, {"table_wait": 64}),
        (320, 700, 900, 5, {}),
        (320, 0, 5, 0, {"cache": 8192}),
        (12, 0, 0, 0, {"table_entries": 6}),
    ],
)
def test_every_sample_arrives_where_the_track_has_it(pi_samples, lead, lag, delay, limits):
    rate, rng = 160e6, np.random.default_rng(pi_samples + lead)
    backend = hdawg(
        (-40e6, 0.0, 40e6),
        channels=[
            CHANNEL
            | {"max_offset": 50e6, "rabi_per_volt": 4 * rate / pi_samples, "delay": delay / rate}
        ],
        pulses={"pi_length": pi_samples / rate, "stark_correction": False},
        markers={"gate_lead": lead / rate, "gate_lag": lag / rate, "readout_length": 1 / rate},
        limits=limits,
        repetition_delay=0,
        safety={"duty_cycle": 1},
    )
    step = 2 / 32767 * backend.profile.channels[0].rabi_per_volt
    loops = 0
    with rig(backend) as (player, server):
        for _ in range(12):
            table = random_table(backend, rng)
            shot = backend.lower(table)
            (track,) = shot.tracks
            wanted = np.zeros(shot.readout[0], complex)
            for each in track.plays():
                wanted[each.start + delay : each.end + delay] = track.samples(each)
            code = backend.compile(table, Readout(()), None).code
            loops += code.cores[0].source.count("repeat") - 1
            play(player, code)
            np.testing.assert_allclose(heard(server.twin, rate, "ABC"), wanted, atol=0.71 * step)
    assert loops >= 3


def test_the_vendors_code_reads_the_exported_files():
    files = code_of(hdawg()).files()
    table = CommandTable(vendor.shipped_schema())
    table.update(files["awg0-table.json"].decode())
    assert table.as_dict() == json.loads(files["awg0-table.json"])
    waveforms = Waveforms()
    for index in range(sum(name.endswith(".bin") for name in files)):
        words = np.frombuffer(files[f"awg0-wave{index}.bin"], "<u2")
        waveforms[index] = tuple(parse_awg_waveform(words, channels=2, markers_present=True))
    waveforms.validate(files["awg0.elf"], allow_missing=False)
    assert json.loads(files["nodes.json"])["system/clocks/sampleclock/freq"] == 160e6


def test_the_gate_opens_around_the_pulse_and_the_trigger_follows_it():
    backend = hdawg()
    table = PulseTable(backend.tick, 1600, (Block((Pulse("B", "scheme", 0, 1600, 180.0, 90.0),)),))
    words = backend.compile(table, Readout(()), None).files()["awg0-wave0.bin"]
    i, q, markers = parse_awg_waveform(np.frombuffer(words, "<u2"), 2, markers_present=True)
    assert np.flatnonzero(markers & 1).tolist() == list(range(80 + 1600 + 80))
    assert np.flatnonzero(markers & 4).tolist() == list(range(1680, 1680 + 160))
    assert not i.any()
    assert q.max() == pytest.approx(0.1, abs=1e-4)


def test_a_long_wait_and_many_cycles_take_no_room():
    backend = hdawg()
    short = size(code_of(backend, 10e-3))
    assert size(code_of(backend, 1.0)) < 1.1 * short
    few = size(code_of(backend, 0.5e-3, 10))
    assert size(code_of(backend, 50e-3, 1000)) < 1.01 * few
    assert size(code_of(backend, 5.0, 100_000)) < 1.01 * few


def test_a_wait_beyond_32_bits_keeps_its_length():
    backend = hdawg()
    with rig(backend) as (player, server):
        play(player, code_of(backend, 200.0))
    assert sum(item.duration for item in server.twin.timeline) == pytest.approx(200, abs=4e-5)


def test_cycles_that_never_repeat_are_joined_to_fit_the_cache():
    code = code_of(hdawg(ODD_OFFSETS), 50e-3, 1000)
    assert len(code.cores[0].waveforms) == 128
    assert any("played as samples" in note for note in code.notes)


@pytest.mark.parametrize(
    ("shot", "need"),
    [
        ((1.0, 100), r"[\d,]+ samples of cache, and the limit is 262,144; with .* of memory"),
        ((5.0, 100_000), r"at least [\d,]+ samples of memory, and the limit is 67,108,864"),
    ],
)
def test_a_refusal_gives_need_limit_and_way_out(shot, need):
    with pytest.raises(InputError, match=need + ".*use fewer cycles"):
        code_of(hdawg(ODD_OFFSETS), *shot)


def test_the_memory_option_reaches_the_compiler():
    code = code_of(hdawg(ODD_OFFSETS, limits={"memory": 500_000_000}), 1.0, 100)
    assert sum(waveform.length for waveform in code.cores[0].waveforms) > 2**26


@pytest.mark.parametrize("trigger", ["internal", "external"])
def test_the_instructions_are_never_underestimated(trigger):
    changes = {"trigger": trigger, "limits": {"table_wait": 0}}
    (core,) = code_of(hdawg(**changes), 1.0, 20).cores
    used = ELFFile(io.BytesIO(core.elf)).get_section_by_name(".text")["sh_size"] // 4
    changes["limits"]["instructions"] = used - 1
    with pytest.raises(InputError, match=f"instructions, and the limit is {used - 1}"):
        code_of(hdawg(**changes), 1.0, 20)


def test_a_compiler_warning_is_an_error():
    with pytest.raises(InputError, match=r"SeqC compiler.*Warning"):
        code_of(hdawg(limits={"granularity": 1, "table_wait": 0}), 2.0001e-3)


def test_a_program_over_the_cache_is_an_error_although_the_compiler_is_silent():
    source = "".join(
        f"assignWaveIndex(1, placeholder(2048), 2, placeholder(2048), {n});\n" for n in range(129)
    )
    with pytest.raises(InputError, match="cache"):
        vendor.compile_seqc(source + "executeTableEntry(0);", "HDAWG8", (), 0, 160e6)


@pytest.mark.parametrize(("index", "length"), [(1024, 32), (0, 40), (0, 16)])
def test_the_schema_check_can_fail(index, length):
    entry = {"index": index, "waveform": {"playZero": True, "length": length}}
    with pytest.raises(InputError, match="schema"):
        vendor.command_table([entry], vendor.shipped_schema())


def test_rounding_of_the_repetition_delay_is_reported():
    assert code_of(hdawg()).notes == ()
    (note,) = code_of(hdawg(repetition_delay="10.00001 ms")).notes
    assert "up to 100 ns longer" in note


def test_shots_repeat_with_their_delay():
    backend = hdawg()
    table = PulseTable(backend.tick, 1600, ())
    code = backend.compile(table, Readout(()), 250).code
    with rig(backend) as (player, server):
        player.upload(code)
    triggers = [start for start, index in server.device.cores[0].run(False) if index is not None]
    period = 0.5e-6 + 10e-6 + 1e-6 + 10e-3
    assert np.diff(triggers).tolist() == 249 * [round(period * 160e6)]
    assert code.seconds == pytest.approx(250 * period)


def test_no_text_of_the_users_reaches_the_files():
    text = '*/ "\n playZero(32); // EVIL'
    backend = HdawgBackend(
        hdawg().profile.model_copy(update={"name": text, "description": text}),
        SpinSystem((Qubit(text, "171Yb+"),)),
    )
    table = PulseTable(backend.tick, 1600, (Block((Pulse(text, "scheme", 0, 1600, 180.0, 0.0),)),))
    files = backend.compile(table, Readout(()), None).files()
    assert not any(b"EVIL" in name.encode() + content for name, content in files.items())


def test_nan_is_never_sent():
    backend = hdawg()
    shot = backend.lower(
        PulseTable(backend.tick, 1600, (Block((Pulse("B", "scheme", 0, 1600, 180.0, 0.0),)),))
    )
    ((each,),) = (track.items for track in shot.tracks)
    spoilt = replace(each, tones=(replace(each.tones[0], phase=float("nan")),))
    code = backend.encode(replace(shot, tracks=(replace(shot.tracks[0], items=(spoilt,)),)))
    with rig(backend) as (player, server):
        server.written.clear()
        with pytest.raises(InputError, match="nan"):
            player.upload(code)
    assert server.written == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channels": [CHANNEL | {"range": "0.7 V"}]}, "not an output range; use 0.2, 0.4"),
        ({"channels": [CHANNEL | {"range": "0.8 V"}]}, "would clip"),
        ({"channels": [CHANNEL, CHANNEL]}, "its own core"),
        ({"channels": [CHANNEL | {"core": 2}], "model": "HDAWG4"}, "from 0 to 1"),
        ({"trigger_input": 5, "model": "HDAWG4"}, "has 1 to 4"),
        ({"sample_rate": "9 GS/s"}, "sample_rate"),
        ({"instrument": {"type": "zhinst.qcodes.HDAWG"}}, "use its subclass"),
    ],
)
def test_a_profile_that_the_model_cannot_follow_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        hdawg(**changes)
