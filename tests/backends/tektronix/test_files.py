"""The emulator's reader, against files that QCoDeS writes."""

import io
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qcodes.instrument_drivers.tektronix import TektronixAWG70000Base as Stock

from labdriver.backends.scpi.emulator.parser import ScpiError
from labdriver.backends.tektronix.emulator_files import SequenceStep, read_seqx, read_wfmx
from tests.support.sequencers import rezipped

RAMP = np.linspace(-0.25, 0.25, 2400)
MARKERS = np.array([RAMP > 0, RAMP > 0.1])
WAVEFORMS = [[np.vstack([RAMP, MARKERS]), -RAMP]]
SEQX = Stock.makeSEQXFile([1, 0], [7, 0], [0, 0], [0, 0], [0, 1], WAVEFORMS, [1.0], "ramps")


def test_what_qcodes_writes_is_read_back():
    sequences, waveforms = read_seqx(SEQX)
    assert sequences["ramps"].steps == (
        SequenceStep(("wfmch1pos1",), nested=False, count=7, waits=True, go_to=1),
        SequenceStep(("wfmch1pos2",), nested=False, count=None, waits=False, go_to=0),
    )
    assert waveforms["wfmch1pos1"].samples == pytest.approx(2 * RAMP, abs=1e-7)
    assert np.array_equal(waveforms["wfmch1pos1"].markers, MARKERS[0] + 2 * MARKERS[1])
    assert not waveforms["wfmch1pos2"].markers.any()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"<RepeatCount>7", b"<RepeatCount>0"),
        (b"wfmch1pos2", b"wfmch1pos3"),
        (b'StepCount="2"', b'StepCount="3"'),
        (b'TrackCount="1"', b'TrackCount="2"'),
        (b"<GoToStep>1", b"<GoToStep>9"),
        (b"<NumberSamples>2400", b"<NumberSamples>2401"),
        (b"Little", b"Middle"),
        (b"<DataFile ", b"<!DOCTYPE a><DataFile "),
    ],
)
def test_an_inconsistent_file_is_refused(old, new):
    with pytest.raises(ScpiError):
        read_seqx(rezipped(SEQX, lambda name, content: content.replace(old, new)))


def test_a_nan_sample_is_refused():
    with pytest.raises(ScpiError, match="not a finite number"):
        read_wfmx(Stock.makeWFMXFile(RAMP * np.nan, 1.0))


def edits(size):
    edit = st.tuples(st.integers(0, size), st.binary(min_size=1, max_size=3))
    return st.lists(edit, min_size=1, max_size=3)


def edited(content, changes):
    for place, new in changes:
        content = content[:place] + new + content[place + len(new) :]
    return content


def is_read_or_refused(data):
    with suppress(ScpiError):
        sequences, waveforms = read_seqx(data)
        assert all(np.isfinite(waveform.samples).all() for waveform in waveforms.values())
        for sequence in sequences.values():
            assert all(0 <= step.go_to <= len(sequence.steps) for step in sequence.steps)


@given(edits(3000))
def test_damaged_members_give_a_sequence_or_our_error(changes):
    is_read_or_refused(rezipped(SEQX, lambda name, content: edited(content, changes)))


@given(edits(350), st.sampled_from([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_LZMA]))
def test_a_damaged_archive_gives_a_sequence_or_our_error(changes, method):
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(SEQX)) as source,
        zipfile.ZipFile(packed, "w", method) as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name))
    is_read_or_refused(edited(packed.getvalue(), changes))
    # The directory is at the end.
    is_read_or_refused(edited(packed.getvalue()[::-1], changes)[::-1])
