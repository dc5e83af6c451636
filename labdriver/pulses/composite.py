"""From one wanted rotation to the pulses that play it."""

from __future__ import annotations

import math

from labdriver.pulses.sequence import PulseStyle
from labdriver.spins.timeline import Rotation

_KNILL_PHASES = (30, 0, 90, 0, 30)


def in_plane(rotation: Rotation, real_z: bool) -> tuple[Rotation, ...]:
    """Rotations by positive angles. R_{θ/2}(π) R_0(π) is Rz(θ), where a frame shift will not do.

    >>> in_plane(Rotation(180, None), real_z=True)
    (Rotation(angle=180, phase=0), Rotation(angle=180, phase=90.0))
    >>> in_plane(Rotation(-90, 0), real_z=True)
    (Rotation(angle=90, phase=180),)
    """
    if rotation.phase is None:
        angle = rotation.angle % 360
        if angle == 0:
            return ()
        return (Rotation(180, 0), Rotation(180, angle / 2)) if real_z else (Rotation(angle, None),)
    if rotation.angle == 0:
        return ()
    return (Rotation(abs(rotation.angle), (rotation.phase + 180 * (rotation.angle < 0)) % 360),)


def composite(rotation: Rotation, style: PulseStyle) -> tuple[Rotation, ...]:
    """Pulses whose product is `rotation`, and in which an amplitude error cancels.

    BB1 is θ/2, then π, 2π, π at phases φ, 3φ, φ with cos φ = -θ/4π, then θ/2: the symmetric
    order keeps the flip at the centre. Knill's five π pulses at 30°, 0, 90°, 0, 30° are together a
    π pulse at -30°, so they are turned by 30°. They exist for π only; other angles take BB1.
    """
    angle, phase = rotation.angle, rotation.phase
    if phase is None or style not in ("bb1", "knill"):
        return (rotation,)
    if style == "knill" and angle == 180:
        return tuple(Rotation(180, (phase + 30 + step) % 360) for step in _KNILL_PHASES)
    if angle > 720:
        return composite(Rotation(720, phase), style) + composite(
            Rotation(angle - 720, phase), style
        )
    turn = math.degrees(math.acos(-angle / 720))
    half, outer = Rotation(angle / 2, phase), Rotation(180, (phase + turn) % 360)
    return half, outer, Rotation(360, (phase + 3 * turn) % 360), outer, half
