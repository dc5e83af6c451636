"""The pulses that a scheme's frames call for, before they have times."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from labdriver.pulses.composite import composite, in_plane
from labdriver.pulses.sequence import PulseStyle
from labdriver.schemes.scheme import Scheme
from labdriver.spins.timeline import Rotation

Layer = Mapping[str, tuple[Rotation, ...]]
"""For each pulsed qubit, the rotations that it takes one after another."""

# Up to a phase, the product of two frames is the XOR of their codes.
_CODES = {"I": 0, "X": 1, "Y": 2, "Z": 3}
FLIPS = {1: Rotation(180, 0), 2: Rotation(180, 90), 3: Rotation(180, None)}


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
    for qubit, letters in zip(scheme.qubits, scheme.frames, strict=True):
        frames = [_CODES[letter] for letter in letters]
        changes = [*pairwise([0, *frames]), (frames[-1], frames[0]), (frames[-1], 0)]
        pulses = [flips[qubit in real_z].get(before ^ after, ()) for before, after in changes]
        if style == "alternating":
            pulses = _alternate(pulses, [before for before, _ in changes])
        for layer, rotations in zip(layers, pulses, strict=True):
            if rotations:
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
            axis = _CODES["X" if rotation.phase == 0 else "Y"]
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
