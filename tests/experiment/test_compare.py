from pathlib import Path

import numpy as np
import pytest

import labdriver
from tests.support.protocols import ions, protocol

CONFIGS = Path(__file__).parents[2] / "configs"


def by_name(comparison):
    return {variant.name: variant for variant in comparison.variants}


@pytest.mark.parametrize("example", ["ions-robust", "general-robust"])
def test_robust_pulses_have_a_tenth_of_the_infidelity_through_the_awg(tmp_path, example):
    found = by_name(labdriver.compare(CONFIGS / f"{example}.yaml", tmp_path))
    plain = 1 - found["as written"].fidelity
    for option in ("alternating", "bb1", "knill", "eulerian"):
        assert 1 - found[f"robust: {option}"].fidelity < plain / 10
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_the_fidelity_of_an_echo_is_the_closed_form(tmp_path):
    document = protocol(
        system={"qubits": ["A"]},
        prepare={},
        steps=[{"task": "decouple", "cycles": 3}],
        measure=["A.z"],
        sweep={"amplitude_error": [0.01, 0.03]},
    )
    found = by_name(labdriver.compare(document, tmp_path))
    assert found["as written"].pulses == 6
    assert found["as written"].fidelity == pytest.approx(np.cos(6 * 0.03 * np.pi / 2) ** 2)
    assert found["robust: alternating"].fidelity == pytest.approx(1)


def test_noise_is_averaged_over(tmp_path):
    document = protocol(
        system={"qubits": ["A"]},
        prepare={},
        steps=[{"task": "free"}],
        measure=["A.z"],
        sample={"noise": 40, "ensemble": 400},
    )
    (free,) = labdriver.compare(document, tmp_path).variants
    coherence = np.exp(-((2 * np.pi * 40 * 4e-3) ** 2) / 2)
    assert free.fidelity == pytest.approx((1 + coherence) / 2, abs=0.03)


def test_frames_that_the_compiler_tracks_are_no_error_and_refusals_are_listed(tmp_path):
    steps = [{"task": "rotate", "qubits": "A", "axis": "z", "angle": 70}, {"task": "reverse"}]
    document = protocol(instrument="awg5208-ions", steps=steps, duration=30e-6)
    comparison = labdriver.compare(document, tmp_path)
    assert by_name(comparison)["as written"].fidelity > 0.999
    assert by_name(comparison)["as written"].time == pytest.approx(90e-6)
    assert "too short" in comparison.refused["robust: bb1"]


def test_a_large_system_is_refused(tmp_path):
    system = {"qubits": [*ions(8)["qubits"], "I"]}
    with pytest.raises(labdriver.InputError, match="up to 8 qubits"):
        labdriver.compare(protocol(system=system), tmp_path)


def test_an_nmr_gate_is_compared_and_its_played_rows_are_the_certified_ones(tmp_path):
    document = labdriver.load_protocol(CONFIGS / "crotonic-gate.yaml").resolved()
    assert by_name(labdriver.compare(document, tmp_path))["as written"].fidelity > 0.995
    (scheme,) = labdriver.check(document).schemes
    assert scheme.frames[:2] == ("IIII", "IIII")
    assert scheme.certificate.factor("C1.z") == 1
    assert scheme.pulse_count == labdriver.pulse_table(document).pulse_count
