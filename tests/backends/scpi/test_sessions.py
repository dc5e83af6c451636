"""What holds for both VISA back ends, from a compiled shot to the simulated spins."""

import gc
import math
import socket
import subprocess
import sys
import threading
import warnings
from contextlib import closing

import psutil
import pytest

from labdriver.backends.awg.windows import Windows
from labdriver.backends.scpi.emulator.device import Device
from labdriver.errors import InputError, InstrumentError, LabdriverWarning
from labdriver.spins.timeline import Drive
from tests.support.reference import qutip_values
from tests.support.sequencers import (
    COUPLING,
    KEYSIGHT,
    TEKTRONIX,
    Terminal,
    as_hardware,
    backend,
    ions,
    measure,
    selection,
    twin_of,
)

both = pytest.mark.parametrize("name", [TEKTRONIX, KEYSIGHT])


def expected(duration):
    return [math.cos(math.pi * COUPLING * duration)] * 2 + [1]


@pytest.mark.parametrize("name", [TEKTRONIX, "awg70002-ions", KEYSIGHT])
@pytest.mark.parametrize("duration", [3e-3, 1.0])
def test_a_selected_coupling_acts_as_in_the_closed_form(name, duration):
    assert measure(backend(name), duration) == pytest.approx(expected(duration), abs=0.02)


@both
def test_the_twin_agrees_with_qutip_on_the_decoded_samples(name):
    # A low rate, because QuTiP takes the samples one by one.
    chosen = backend(name, ions((-1.03e6, 0.11e6, 1.21e6)), sample_rate="10 MS/s")
    twin = twin_of(chosen)
    values = measure(chosen, 3e-3, twin=twin)
    reference = qutip_values(chosen.system, twin.timeline, ["A.z", "B.z", "C.z"])
    assert values == pytest.approx(reference, abs=1e-4)
    assert values == pytest.approx(expected(3e-3), abs=0.02)


@both
def test_an_external_trigger_changes_nothing_in_the_shot(name):
    external = measure(backend(name, trigger="external"))
    assert external == pytest.approx(measure(backend(name)), abs=1e-12)


@both
def test_a_shot_that_waits_for_a_trigger_does_not_play_without_one(name):
    served = backend(name)
    twin = twin_of(served)
    with (
        as_hardware(served, name, twin, trigger="external") as waiting,
        waiting.open_player(None) as player,
    ):
        player.upload(selection(waiting)[0].code)
        player.start()
        assert twin.timeline is None


@both
@pytest.mark.parametrize("duration", [0.05, 1.0])
def test_1000_cycles_are_a_few_steps(name, duration):
    code = selection(backend(name), duration, 1000)[0].code
    assert len(code.steps) < 40
    assert sum(map(len, code.files().values())) < 10e6


@both
def test_cycles_as_repeats_play_as_they_do_written_out(name, monkeypatch):
    chosen = backend(name, sample_rate="50 MS/s")

    def repeats():
        return max(s.count for s in selection(chosen, 2e-3, 20)[0].code.steps if not s.silent)

    assert repeats() > 10
    repeated = measure(chosen, 2e-3, 20)
    monkeypatch.setattr(Windows, "periodic", lambda windows: [])
    assert repeats() == 1
    assert repeated == pytest.approx(measure(chosen, 2e-3, 20), abs=1e-6)


@both
def test_a_long_wait_costs_no_bytes_and_no_samples(name):
    chosen, sizes, samples = backend(name), [], []
    for duration in (0.01, 1.0):
        twin = twin_of(chosen)
        measure(chosen, duration, twin=twin)
        sizes.append(sum(map(len, selection(chosen, duration)[0].files().values())))
        samples.append(sum(len(e.fields[0].samples) for e in twin.timeline if isinstance(e, Drive)))
    assert sizes[1] < 2 * sizes[0]
    assert samples[1] < 1.01 * samples[0]


@both
def test_a_shot_over_the_memory_is_refused_by_compile(name):
    with pytest.raises(InputError, match=r"memory: the shot needs [\d,]+ samples.* 9,000; use"):
        selection(backend(name, limits={"memory": 9000}))


@both
def test_the_emulator_has_limits_of_its_own(name):
    wrong = backend(name, output_range="12 V", limits={"amplitude": "12 V"})
    with pytest.raises(InstrumentError, match="12"):
        measure(wrong)


@both
def test_a_profile_that_claims_too_much_memory_is_refused_on_connecting(name):
    with pytest.raises(InputError, match=r"limits.memory: the profile has 3,000,000,000, and the"):
        measure(backend(name, limits={"memory": 3 * 10**9}))


@pytest.mark.parametrize(
    ("served", "name"),
    [
        (("awg70002-ions", {}), TEKTRONIX),
        ((KEYSIGHT, {"model": "33522B", "interpolation": "step"}), KEYSIGHT),
    ],
)
def test_another_model_is_refused_and_left_as_it_is(served, name):
    other = backend(served[0], **served[1])
    entry = {"parameters": {"ch1.offset": {"initial_value": 0.1}}}
    with (
        as_hardware(other, name, twin_of(other), instrument=entry) as chosen,
        closing(Terminal(chosen.profile.instrument.address)) as terminal,
    ):
        assert terminal.ask("OUTP1 1;*OPC?") == "1"
        refused = pytest.raises(InstrumentError, match=f"not {chosen.profile.model}; check")
        with refused, chosen.open_player(None):
            pass
        assert [float(r) for r in terminal.ask("OUTP1?;:SOUR1:VOLT:OFFS?").split(";")] == [1, 0]


@both
def test_old_errors_and_offsets_are_cleared_and_the_profiles_own_is_set(name):
    served, entry = backend(name), {"parameters": {"ch1.offset": {"initial_value": 0.01}}}
    with (
        as_hardware(served, name, twin_of(served), instrument=entry) as chosen,
        closing(Terminal(chosen.profile.instrument.address)) as terminal,
    ):
        assert terminal.ask("NONSENSE;:SOUR2:VOLT:OFFS 1;*OPC?") == "1"
        with chosen.open_player(None) as player:
            player.upload(selection(chosen)[0].code)
            assert (player.driver.ch1.offset(), player.driver.ch2.offset()) == (0.01, 0)


@both
def test_a_full_snapshot_raises_no_error(name, caplog):
    chosen = backend(name)
    with (
        warnings.catch_warnings(action="error", category=LabdriverWarning),
        chosen.open_player(twin_of(chosen)) as player,
    ):
        assert player.driver.ch2.snapshot(update=False)["parameters"]["offset"]["value"] == 0
        player.driver.snapshot(update=True)
        player.check_errors()
    assert not [record for record in caplog.records if record.levelname != "INFO"]


@both
def test_an_upload_is_repeated_once_and_playback_never(name):
    chosen = backend(name)
    with pytest.warns(LabdriverWarning, match="repeating the upload"):
        assert measure(chosen, twin=twin_of(chosen, "drop@upload")) == measure(chosen)
    for faults in (["drop@upload", "drop@upload:2"], ["drop@play"], ["error@upload"]):
        twin = twin_of(chosen, *faults)
        with warnings.catch_warnings(action="ignore"), pytest.raises(InstrumentError):
            measure(chosen, twin=twin)
        assert twin.timeline is None
        assert not twin.outputs_on


@both
def test_an_instrument_that_gives_no_identity_is_named_with_its_address(name):
    chosen = backend(name)
    with pytest.raises(InstrumentError, match=f"no {chosen.profile.model} answered at TCPIP::127"):
        measure(chosen, twin=twin_of(chosen, "garble@connect"))


@both
def test_a_driver_that_fails_to_start_lets_go_of_the_instrument(name, monkeypatch):
    chosen, links, connect = backend(name), [], socket.socket.connect_ex
    monkeypatch.setattr(
        socket.socket, "connect_ex", lambda link, to: links.append(link) or connect(link, to)
    )
    # A notebook keeps the last error like this, and with it the half-built driver.
    with pytest.raises(InstrumentError) as kept:
        measure(chosen, twin=twin_of(chosen, "garble@connect"))
    assert [link.fileno() for link in links] == [-1], kept


@both
def test_outputs_that_cannot_be_switched_off_are_reported(name):
    chosen = backend(name)
    twin = twin_of(chosen, *(f"drop@stop:{visit}" for visit in range(1, 9)))
    with chosen.open_player(twin) as player:
        player.upload(selection(chosen)[0].code)
        player.start()
        with pytest.raises(InstrumentError, match="could not be confirmed"):
            player.switch_off()
        assert twin.outputs_on


@both
def test_outputs_go_off_after_an_interrupt_in_the_middle_of_a_block(name):
    chosen = backend(name)
    twin = twin_of(chosen)

    def interrupted(player):
        with player.stage("uploading"):
            player.driver.visa_handle.write_raw(b"DATA:SEQ #6100000")
            raise KeyboardInterrupt

    with chosen.open_player(twin) as player:
        player.upload(selection(chosen)[0].code)
        player.start()
        with pytest.raises(KeyboardInterrupt):
            interrupted(player)
        player.switch_off()
        assert not twin.outputs_on


def test_a_transfer_to_an_instrument_that_has_stopped_reading_times_out(monkeypatch):
    chosen, released = backend(TEKTRONIX, timeout="0.5 s"), threading.Event()
    with chosen.open_player(twin_of(chosen)) as player:
        with monkeypatch.context() as patch:
            patch.setattr(Device, "execute", lambda *arguments: released.wait(30) and None)
            stalled = pytest.raises(InstrumentError, match="the transfer did not end within 1 s")
            with stalled, player.stage("uploading", 1):
                player.driver.visa_handle.write_raw(b"*WAI\n" + bytes(64 * 2**20))
        released.set()


@both
def test_a_long_sweep_holds_memory_threads_and_files_flat(name):
    chosen = backend(name, sample_rate="10 MS/s")
    twin, process = twin_of(chosen), psutil.Process()

    def after(points, player):
        for point in points:
            player.upload(selection(chosen, 1e-3 + 1.3e-6 * point)[0].code)
            player.start()
            player.stop()
        gc.collect()
        handles = process.num_handles() if sys.platform == "win32" else process.num_fds()
        return sys.getallocatedblocks(), set(threading.enumerate()), handles

    with chosen.open_player(twin) as player:
        # Keysight's memory is cleared every 32 points, so these are at the same stage.
        early, late = after(range(10), player), after(range(10, 106), player)
    # The count wanders by some 200 as caches turn over, so a leak is judged over many points.
    assert (late[0] - early[0]) / 96 < 9
    # A call that an earlier test left hanging on purpose may end meanwhile.
    assert not late[1] - early[1]
    assert late[2] <= early[2]


def test_the_back_ends_import_without_qcodes():
    modules = ", ".join(f"labdriver.backends.{make}.backend" for make in ("tektronix", "keysight"))
    script = f"import sys, {modules}; print('qcodes' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
