"""The pulses that a scheme's frames call for, before they have times."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress, repeat

import numpy as np

from labdriver.pulses.composite import composite, in_plane
from labdriver.pulses.sequence import PulseStyle
from labdriver.schemes.frames import LETTERS
from labdriver.schemes.scheme import Scheme
from labdriver.spins.timeline import Rotation

Layer = Mapping[str, tuple[Rotation, ...]]
"""For each pulsed qubit, the rotations that it takes one after another."""

# Up to a phase, the product of two frames is the XOR of their codes.
_X, _Y, _Z = map(LETTERS.index, "XYZ")
FLIPS = {_X: Rotation(180, 0), _Y: Rotation(180, 90), _Z: Rotation(180, None)}


@dataclass(frozen=True)
class Boundaries:
    """The layers of one scheme: into its first frame, between intervals, and back to I.

    `wrap` leads from the last interval of a cycle straight into the first of the next.
    """

    opening: Layer
    inner: tuple[Layer, ...]
    wrap: Layer
    closing: Layer


def rotation_layer(
    rotations: Mapping[str, Rotation], style: PulseStyle, real_z: frozenset[str]
) -> Layer:
    layer = {
        qubit: _styled(in_plane(rotation, qubit in real_z), style)
        for qubit, rotation in rotations.items()
    }
    return {qubit: pulses for qubit, pulses in layer.items() if pulses}


def scheme_boundaries(scheme: Scheme, style: PulseStyle, real_z: frozenset[str]) -> Boundaries:
    layers: list[dict[str, tuple[Rotation, ...]]] = [{} for _ in range(len(scheme.weights) + 2)]
    flips = {
        real: {code: _styled(in_plane(flip, real), style) for code, flip in FLIPS.items()}
        for real in (False, True)
    }
    # The last two changes, into the next cycle and back to I, both leave the last frame.
    codes, identity = scheme.codes, np.zeros_like(scheme.codes[:, :1])
    leaving = np.hstack([identity, codes, codes[:, -1:]])
    changes = leaving ^ np.hstack([codes, codes[:, :1], identity])
    for qubit, frames, row in zip(scheme.qubits, leaving.tolist(), changes.tolist(), strict=True):
        pulses = list(map(flips[qubit in real_z].get, row, repeat(())))
        if style == "alternating":
            pulses = _alternate(pulses, frames)
        for layer, rotations in compress(zip(layers, pulses, strict=True), pulses):
            layer[qubit] = rotations
    return Boundaries(layers[0], tuple(layers[1:-2]), layers[-2], layers[-1])


def _styled(rotations: tuple[Rotation, ...], style: PulseStyle) -> tuple[Rotation, ...]:
    return tuple(part for rotation in rotations for part in composite(rotation, style))


def _alternate(pulses: list[tuple[Rotation, ...]], frames: list[int]) -> list[tuple[Rotation, ...]]:
    """Give each π pulse the sense in which its amplitude error, seen from the toggling frame,
    undoes that of the last pulse about the same axis.
    """
    played: Counter[int] = Counter()

    def signed(rotations: tuple[Rotation, ...], frame: int) -> Iterator[Rotation]:
        for rotation in rotations:
            if rotation.phase is None:
                yield rotation
                continue
            axis = _X if rotation.phase == 0 else _Y
            inverted = frame not in (0, axis)
            yield Rotation(180, rotation.phase + 180 * ((played[axis] + inverted) % 2))
            played[axis] += 1
            frame ^= axis

    *cycle, wrap, closing = zip(pulses, frames, strict=True)
    alternated = [tuple(signed(*change)) for change in cycle]
    # The wrap and the closing pulse are two ways to go on from the same place.
    at_cycle_end = played.copy()
    alternated.append(tuple(signed(*wrap)))
    played = at_cycle_end
    return [*alternated, tuple(signed(*closing))]
