from pathlib import Path

import pytest

from labdriver.config.load import load_profile
from labdriver.errors import InputError


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("awg5208-ions", "sample_rate: 250 MS/s", "sample_rate: 5 GS/s"),
        ("awg70002-ions", "  amplitude: 250 mV", "  amplitude: 300 mV"),
        ("keysight-33622a-ions", "  shortest_waveform: 32", "  shortest_waveform: 4"),
        ("qblox-ions", "  grid: 1 ns", "  grid: 3 ns"),
    ],
)
def test_profile_keys_that_conflict_are_reported_at_the_line_to_change(write, name, old, new):
    text = (Path(__file__).parents[2] / "instruments" / f"{name}.yaml").read_text("utf-8")
    with pytest.raises(InputError) as refusal:
        load_profile(write("mine.yaml", text.replace(old, new)))
    assert [p.line for p in refusal.value.problems] == [text[: text.index(old)].count("\n") + 1]


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("p90: ", "p90: 8 #", r"at most 0\.1 s"),
        ("frequency: ", "frequency: 500.13 #", "Hz or more"),
    ],
)
def test_a_number_without_its_unit_is_told_the_unit_of_the_bound(write, old, new, advice):
    text = (Path(__file__).parents[2] / "instruments" / "bruker-neo.yaml").read_text("utf-8")
    with pytest.raises(InputError, match=advice):
        load_profile(write("mine.yaml", text.replace(old, new)))
