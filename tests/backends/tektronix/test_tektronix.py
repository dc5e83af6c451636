from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from qcodes.instrument_drivers.tektronix import TektronixAWG5208
from qcodes.instrument_drivers.tektronix import TektronixAWG70000Base as Stock

from labdriver.backends.scpi.emulator.server import listen
from labdriver.backends.tektronix.emulator_files import read_seqx
from labdriver.errors import InputError, InstrumentError
from tests.support.sequencers import (
    TEKTRONIX,
    Terminal,
    backend,
    ions,
    measure,
    profile,
    rezipped,
    selection,
    twin_of,
)


def with_samples(change):
    """Alters the float32 samples of a SEQX member, given its name."""

    def alter(name, content):
        if not name.endswith(".wfmx"):
            return content
        offset = int(content[18:27])
        end = offset + (len(content) - offset) // 5 * 4
        samples = change(Path(name).stem, np.frombuffer(content[offset:end], "<f4"))
        return content[:offset] + samples.astype("<f4").tobytes() + content[end:]

    return alter


def swap_i_and_q(seqx):
    waveforms = read_seqx(seqx)[1]
    other = {"1": "2", "2": "1"}
    return with_samples(lambda name, _: waveforms[name[:5] + other[name[5]] + name[6:]].samples)


@pytest.mark.parametrize(
    ("tamper", "changes"),
    [
        (lambda seqx: with_samples(lambda name, samples: samples), False),
        (swap_i_and_q, True),
        (lambda seqx: with_samples(lambda name, s: s * (not name.endswith("pos3"))), True),
        (lambda seqx: with_samples(lambda name, samples: 1.2 * samples), True),
    ],
    ids=["untouched", "swapped I and Q", "dropped pulse", "20% too strong"],
)
def test_wrong_bytes_give_wrong_physics(monkeypatch, tamper, changes):
    chosen, send = backend(TEKTRONIX), Stock.sendSEQXFile
    right = measure(chosen, 5e-3)
    monkeypatch.setattr(
        Stock, "sendSEQXFile", lambda awg, seqx, name: send(awg, rezipped(seqx, tamper(seqx)), name)
    )
    error = np.abs(np.subtract(measure(chosen, 5e-3), right)).max()
    assert error > 0.1 if changes else error == 0


def test_the_gate_encloses_each_pulse_and_the_period_is_exact():
    chosen = backend(TEKTRONIX, markers={"readout": {"output": 1, "marker": 3}})
    code = selection(chosen)[0].code
    sequences, waveforms = read_seqx(code.files()["labdriver.seqx"])
    steps = sequences["labdriver"].steps
    bits = np.concatenate([np.tile(waveforms[s.assets[0]].markers, s.count) for s in steps])
    shot = code.windows.shot
    wanted = np.zeros(shot.length + 1_250_000, np.uint8)
    for play in shot.tracks[0].plays():
        wanted[play.start - 50 : play.end + 25] = 1
    wanted[shot.length - 250 : shot.length] += 4
    assert np.array_equal(bits, wanted)
    assert steps[-1].go_to == 0


def test_markers_may_have_outputs_of_their_own():
    lines = {"gate": {"output": 7, "marker": 4}, "readout": {"output": 8, "marker": 2}}
    values = measure(backend(TEKTRONIX, markers=lines))
    assert values == pytest.approx(measure(backend(TEKTRONIX)), abs=1e-3)


def test_two_mixers_with_delays_and_imbalance_give_the_same_physics():
    usual = {"rabi_per_volt": "2.5 MHz/V", "max_offset": "10 MHz", "max_tones": 8}
    channels = [
        {"qubits": ["A", "C"], "i": 4, "q": 3, "delay": "40 ns", "sideband": "lower", **usual},
        {"qubits": ["B"], "i": 1, "q": 2, "mixer": {"gain": 1.1, "phase": 8}, **usual},
    ]
    values = measure(backend(TEKTRONIX, channels=channels))
    assert values == pytest.approx(measure(backend(TEKTRONIX)), abs=1e-3)


def test_1000_cycles_that_never_recur_fit_too():
    chosen = backend(TEKTRONIX, ions((-3_061_237.1, 0.0, 3_059_871.3)))
    steps = selection(chosen, 0.05, 1000)[0].code.steps
    assert sum(step.length for step in steps) > 12_500_000
    assert max(step.length for step in steps) < 2_000_000


@contextmanager
def watched(monkeypatch):
    """A player, its emulator, and the names of the files that it sends."""
    chosen, sent, send = backend(TEKTRONIX), [], Stock.sendSEQXFile
    device = chosen.emulator(twin_of(chosen))
    monkeypatch.setattr(chosen, "emulator", lambda twin: device)
    monkeypatch.setattr(Stock, "sendSEQXFile", lambda a, s, n: (sent.append(n), send(a, s, n)))
    with chosen.open_player(device.twin) as player:
        yield chosen, player, device, sent


def test_a_program_is_sent_once_however_often_it_recurs(monkeypatch):
    with watched(monkeypatch) as (chosen, player, device, sent):
        lengths = []
        for duration in (1e-3, 1e-3, 2e-3, 1e-3):
            player.upload(selection(chosen, duration)[0].code)
            player.start()
            player.stop()
            lengths.append(sum(event.duration for event in device.twin.timeline))
    assert len(sent) == 2
    assert np.subtract(lengths, lengths[0]) == pytest.approx([0, 0, 1e-3, 0], abs=1e-12)


def test_only_our_own_files_and_waveforms_are_deleted(monkeypatch):
    with watched(monkeypatch) as (chosen, player, device, _):
        load(player.driver, [[np.zeros(2400)]])
        for point in range(10):
            player.upload(selection(chosen, 1e-3 + 1e-5 * point)[0].code)
        assert len(device.files) == 1 + 8
    assert [path.name for path in device.files] == ["own.seqx"]
    assert (list(device.sequences), list(device.waveforms)) == (["own"], ["wfmch1pos1"])


def test_all_outputs_off_is_not_overridden(monkeypatch):
    with watched(monkeypatch) as (chosen, player, device, _):
        player.driver.all_output_off(True)
        player.upload(selection(chosen)[0].code)
        with pytest.raises(InstrumentError, match="All Outputs Off"):
            player.start()
        assert not device.twin.outputs_on


@pytest.mark.parametrize(("key", "value"), [("steps", 20_000), ("repeats", 2**21)])
def test_limits_are_compared_on_connecting(key, value):
    with pytest.raises(InputError, match=f"limits.{key}: the profile has {value:,}"):
        measure(backend(TEKTRONIX, limits={key: value}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample_rate": "3 GS/s"}, "over limits.sample_rate; use 2.5 GS/s"),
        ({"safety": {"amplitude": "400 mV"}}, "over half of output_range; use 375 mV"),
        ({"markers": {"gate": {"output": 9, "marker": 1}}}, "no output 9"),
        ({"markers": {"gate": {"output": 1, "marker": 5}}}, "no marker 5"),
        ({"markers": {"gate": {"output": 2, "marker": 1}}}, "one line"),
        ({"limits": {"shortest_waveform": 100}}, "use 2400 or more"),
    ],
)
def test_impossible_profiles_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        profile(TEKTRONIX, **changes)


def load(awg, tracks, repeats=1, wait=0):
    seqx = Stock.makeSEQXFile([wait], [repeats], [0], [0], [0], tracks, [0.5] * len(tracks), "own")
    awg.sendSEQXFile(seqx, "own.seqx")
    awg.loadSEQXFile("own.seqx")


@pytest.fixture
def awg():
    served = backend(TEKTRONIX)
    with listen(served.emulator(twin_of(served)), 0) as address:
        driver = TektronixAWG5208("own_awg", address, visalib="@py", device_clear=False)
        with closing(driver):
            yield driver


def play_quarter_turn(awg, gate=1.0, bits=15, wait=0):
    """25 kHz on B for 10 µs, and then the readout trigger."""
    on = np.arange(2600) < 2500
    load(awg, [[np.array([0.01 * on, gate * on])], [np.array([0.0 * on, ~on])]], wait=wait)
    awg.sample_rate(250e6)
    for track, channel in enumerate((awg.ch1, awg.ch2), 1):
        channel.resolution(bits)
        channel.setSequenceTrack("own", track)
        channel.state(1)
    awg.play(wait_for_running=False)


@pytest.mark.parametrize(("gate", "y"), [(1.0, -1), (0.0, 0)])
def test_a_users_own_sequence_drives_the_spins_while_the_gate_is_open(awg, gate, y):
    play_quarter_turn(awg, gate)
    assert float(awg.ask('SIMulation:EXPectation? "B.y"')) == pytest.approx(y, abs=1e-3)


def test_markers_are_dead_at_full_resolution(awg):
    play_quarter_turn(awg, bits=16)
    awg.write('SIMulation:EXPectation? "B.y"')
    assert "no readout trigger" in awg.ask("SYSTem:ERRor?")


def test_a_forced_trigger_starts_a_waiting_sequence(awg):
    play_quarter_turn(awg, wait=1)
    assert awg.run_state() == "Waiting for trigger"
    awg.force_triggerA()
    assert awg.run_state() != "Stopped"
    with closing(Terminal(awg.address)) as other:
        assert float(other.ask('SIM:EXP? "B.y"')) == pytest.approx(-1, abs=1e-3)


def test_a_subsequence_is_played_as_often_as_it_repeats(awg):
    def element(level, trigger, repeats=1):
        ones = np.ones(2500)
        data = {1: {"wfm": level * ones, "m1": ones}, 2: {"wfm": 0 * ones, "m1": trigger * ones}}
        return {1: {"data": data, "sequencing": {"nrep": repeats}}}

    forged = {
        1: {"type": "subsequence", "content": element(0.001, 0, 2), "sequencing": {"nrep": 5}},
        2: {"type": "element", "content": element(0.0, 1), "sequencing": {}},
    }
    play_quarter_turn(awg, gate=0.0)
    awg.stop()
    awg.sendSEQXFile(Stock.make_SEQX_from_forged_sequence(forged, [0.5, 0.5], "own"), "own.seqx")
    awg.loadSEQXFile("own.seqx")
    awg.play(wait_for_running=False)
    assert float(awg.ask('SIMulation:EXPectation? "B.y"')) == pytest.approx(-1, abs=2e-3)


@pytest.mark.parametrize(
    ("tracks", "repeats", "message"),
    [
        ([[np.zeros(2400)]], 2**20 + 1, "repeats"),
        ([[np.zeros(2400)], [np.zeros(2401)]], 1, "differ in length"),
    ],
)
def test_the_emulator_refuses_what_qcodes_lets_through(awg, tracks, repeats, message):
    load(awg, tracks, repeats)
    assert message in awg.ask("SYSTem:ERRor?")
    assert awg.sequenceList == []
