import numpy as np
import pytest

import labdriver
from labdriver.backends.awg.profile import Detection
from labdriver.backends.awg.reading import values_of
from labdriver.spins.terms import Term
from tests.support.protocols import measured, profile, protocol

A, B, AB = map(Term.parse, ["A.x", "B.z", "A.x*B.z"])


def test_counts_are_thresholded_shot_by_shot():
    detection = Detection(up=0.2, down=12, threshold=2.5)
    counts = [[0, 9], [14, 3], [11, 2], [8, 20]]
    assert values_of(counts, detection, ("B", "A"), [A, B, AB], 4) == {A: -0.5, B: -0.5, AB: 0}


def test_means_are_scaled_between_the_two_levels():
    detection = Detection(reading="means", up=0.9, down=0.1)
    values = values_of([0.7, 0.1], detection, ("A", "B"), [A, B], 10)
    assert values == pytest.approx({A: 0.5, B: -1})


@pytest.mark.parametrize("reading", [[[0, 1]], [[0, 1], [np.nan, 0]], "busy", None])
def test_a_short_or_garbled_reading_is_no_point(reading):
    with pytest.raises(labdriver.InstrumentError, match="the detector gave"):
        values_of(reading, Detection(), ("A", "B"), [A], 2)


@pytest.mark.parametrize("shots", [None, 20_000])
@pytest.mark.parametrize("reading", ["shots", "means", "histogram"])
def test_the_simulated_detector_reads_as_the_profile_says(tmp_path, reading, shots):
    readout = {"reading": reading, "order": ["C", "A"], "up": 30, "down": 1}
    document = protocol(
        instrument=profile("awg5208-ions", readout=readout), measure=["A.x", "C.x"], shots=shots
    )
    point = measured(document, tmp_path)
    assert point.values == pytest.approx(point.target, abs=0.02)


@pytest.mark.parametrize(
    ("readout", "message"),
    [({"reading": "means"}, "correlation"), ({"order": ["A", "C"]}, "leaves out")],
)
def test_what_the_detector_cannot_give_is_refused(readout, message):
    with pytest.raises(labdriver.InputError, match=message):
        labdriver.check(protocol(instrument=profile("awg5208-ions", readout=readout)))
