import numpy as np
import pytest

from labdriver.backends.twin import Twin
from labdriver.errors import InputError, InstrumentError
from tests.support.nmr import CHLOROFORM, compiled, largest_miss, plan, profile

pypulseq = pytest.importorskip("pypulseq")

from labdriver.backends.pulseq.emulator import play  # noqa: E402

ONE = {"qubits": {"A": {"species": "1H", "offset": 900}}, "terms": {"A.z": 50}}
TWO = {
    "qubits": {"A": {"species": "1H", "offset": -1500}, "B": {"species": "1H", "offset": 1700}},
    "J": {"A-B": 12},
}


def pulseq(system, changes=(), **keys):
    return plan(system, profile("pulseq-1h", **dict(changes)), **{"prepare": {"A": "+x"}, **keys})


def written(planned, folder):
    path = folder / "sequence.seq"
    path.write_bytes(compiled(planned).program.files()["sequence.seq"])
    return path


@pytest.mark.parametrize("system", [ONE, TWO])
def test_the_file_passes_pypulseqs_timing_check_and_holds_the_table(system, tmp_path):
    planned = pulseq(system, steps=[{"task": "decouple", "cycles": 2}], duration=0.0123457, shots=1)
    limits = pypulseq.Opts(rf_dead_time=1e-5, rf_ringdown_time=1e-5, adc_dead_time=1e-5)
    sequence = pypulseq.Sequence(limits)
    sequence.read(str(written(planned, tmp_path)))
    assert sequence.check_timing() == (True, [])

    begins = np.cumsum([0, *sequence.block_durations.values()])
    blocks = map(sequence.get_block, sequence.block_events)
    starts = [begin + b.rf.delay for begin, b in zip(begins, blocks, strict=False) if b.rf]
    table = compiled(planned).table
    wanted = sorted({table.seconds(pulse.start - table.start) for pulse in table})
    assert np.array(starts) - starts[0] == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize(
    ("system", "steps", "measure"),
    [
        (ONE, [{"task": "free"}, {"task": "decouple", "robust": "bb1"}], ["A.x", "A.y", "A.z"]),
        (ONE | {"terms": {"A.y": 11}}, [{"task": "free"}], ["A.x", "A.y", "A.z"]),
        (TWO, [{"task": "reverse"}], ["A.x", "A.y*B.z", "B.z"]),
        (TWO | {"initial": "thermal"}, [{"task": "decouple"}], ["A.x", "A.y*B.z"]),
    ],
)
def test_values_from_the_file_as_read_back(system, steps, measure, tmp_path):
    planned = pulseq(system, steps=steps, measure=measure, duration=0.0213)
    assert largest_miss(planned, tmp_path) < 0.02


def test_the_emulator_plays_the_file_and_nothing_else(tmp_path):
    planned = pulseq(ONE, shots=1)
    path, backend = written(planned, tmp_path), planned.backend
    text = path.read_text()

    def signal(old, new):
        assert old in text
        path.write_text(text.replace(old, new))
        return abs(play(path, backend.probe(Twin(backend.system)), backend.hardware)[0])

    amplitude = text.partition("[RF]\n")[2].split()[1]
    assert signal(amplitude, amplitude) == pytest.approx(1, abs=1e-3)
    assert signal(amplitude, str(float(amplitude) / 3)) == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(InstrumentError, match="over the limit"):
        signal(amplitude, "500000")
    with pytest.raises(InstrumentError, match="cannot be read"):
        signal("[BLOCKS]", "[BLOCKS]\nnonsense")


@pytest.mark.parametrize(
    ("system", "changes", "message"),
    [
        (CHLOROFORM, {}, "drives one isotope, and the system has 1H and 13C"),
        ({"qubits": {"A": {"species": "13C"}}}, {}, "no channel drives A"),
        (ONE, {"channel": {"max_amplitude": 5000}}, "max_amplitude"),
        (ONE, {"limits": {"blocks": 16}, "acquisition": {"scans": 8}}, "fewer cycles or shots"),
        (ONE, {"limits": {"block_raster": 2.5e-6}}, "multiple of rf_raster"),
        (ONE, {"safety": {"duty_cycle": 1e-7}}, "duty cycle"),
    ],
)
def test_refusals(system, changes, message):
    with pytest.raises(InputError, match=message):
        compiled(pulseq(system, changes, prepare={}))


def test_there_is_no_hardware_to_drive():
    with pytest.raises(InputError, match="labdriver export"):
        pulseq(ONE).backend.addresses(None)


def test_further_scans_unpack_no_further_shapes(tmp_path, monkeypatch):
    unpack, calls = pypulseq.Sequence.rf_from_lib_data, []
    monkeypatch.setattr(
        pypulseq.Sequence, "rf_from_lib_data", lambda *given: calls.append(0) or unpack(*given)
    )
    system = {"qubits": {"H": {"species": "1H"}}}
    planned = plan(system, profile("pulseq-1h"), prepare={"H": "+x"}, shots=100)
    assert largest_miss(planned, tmp_path) < 0.01
    assert 0 < len(calls) < 20
