import pytest

from labdriver.pulses.composite import composite, in_plane
from labdriver.spins.timeline import Rotation
from tests.support.playback import distance, product, rotation


@pytest.mark.parametrize("style", ["plain", "alternating", "bb1", "knill"])
@pytest.mark.parametrize("angle", [37, 90, 180, 360, 900])
@pytest.mark.parametrize("phase", [0, 90, 211])
def test_a_composite_pulse_is_the_rotation_asked_for(style, angle, phase):
    pulses = composite(Rotation(angle, phase), style)
    assert distance(product(pulses), rotation(angle, phase)) < 1e-12


@pytest.mark.parametrize(
    ("style", "angle", "order"),
    [("plain", 180, 1), ("knill", 180, 2), ("bb1", 90, 3), ("bb1", 180, 3)],
)
def test_the_order_to_which_an_amplitude_error_remains(style, angle, order):
    pulses = composite(Rotation(angle, 40), style)
    small, large = (distance(product(pulses, s), rotation(angle, 40)) for s in (1.01, 1.02))
    assert large / small == pytest.approx(2**order, rel=0.02)


@pytest.mark.parametrize("real_z", [False, True])
@pytest.mark.parametrize("angle", [-270, -90, 0, 45, 180, 360])
@pytest.mark.parametrize("phase", [None, -90, 0, 300])
def test_any_rotation_is_played_with_positive_angles(real_z, angle, phase):
    pulses = in_plane(Rotation(angle, phase), real_z)
    assert distance(product(pulses), rotation(angle, phase)) < 1e-12
    assert all(p.angle > 0 and (p.phase is not None or not real_z) for p in pulses)
