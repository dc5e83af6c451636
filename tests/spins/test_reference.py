"""The references against each other and against closed forms, since all else rests on them."""

import numpy as np
import pytest

from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.timeline import Delay, Drive, Field, Kick, Repeat, Rotation
from tests.support.reference import dense_unitary, dense_values, qutip_unitary, qutip_values
from tests.support.spins import hann_pulse, random_kick, random_system, some_terms


@pytest.mark.parametrize("axes", ["z", "xyz"])
@pytest.mark.parametrize("initial", ["ground", "thermal"])
def test_dense_and_qutip_agree(axes, initial):
    rng = np.random.default_rng(0)
    system = random_system(rng, 2, axes, 2000, relaxing=True, initial=initial)
    pulse = hann_pulse(system, ["q0"], 2e-4, 5)
    timeline = (random_kick(rng, system), Repeat(2, (Delay(2e-4), pulse)))
    terms = some_terms(system, 6)
    assert qutip_values(system, timeline, terms, True) == pytest.approx(
        dense_values(system, timeline, terms, True), abs=1e-7
    )
    assert qutip_unitary(system, timeline, True) == pytest.approx(
        dense_unitary(system, timeline, True), abs=1e-7
    )


@pytest.mark.parametrize("values", [dense_values, qutip_values])
def test_a_tone_at_the_offset_turns_the_qubit_about_x(values):
    system = SpinSystem((Qubit("A", offset=1000.0),))
    times = 1e-3 + 1e-6 * (np.arange(250) + 0.5)
    pulse = Drive(1e-6, (Field(("A",), 1000 * np.exp(2j * np.pi * 1000 * times)),))
    found = values(system, (Delay(1e-3), pulse), ["A.x", "A.y", "A.z"])
    assert found == pytest.approx([0, -1, 0], abs=1e-5)


@pytest.mark.parametrize("values", [dense_values, qutip_values])
@pytest.mark.parametrize("initial", ["ground", "thermal"])
def test_relaxation_follows_bloch(values, initial):
    system = SpinSystem((Qubit("A", t1=2.0, t2=0.5),), initial=initial)
    found = values(system, (Kick({"A": Rotation(90, 90)}), Delay(1.0)), ["A.x", "A.z"])
    assert found == pytest.approx([np.exp(-2), 1 - np.exp(-0.5)])
