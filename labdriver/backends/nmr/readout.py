"""Which acquisitions a set of observables needs.

A spectrum shows one spin's x or y, times the z of spins that split its lines. Readout pulses bring
each observable into that form.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from labdriver.backends.nmr.lines import PERIODS, WIDEST_GAP, Multiplet, gap
from labdriver.backends.nmr.transmitters import Transmitter
from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity
from labdriver.pulses.readout import TO_Z
from labdriver.pulses.sequence import Readout
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Rotation

Z_TO_X = Rotation(90, 90)

_AMPLE_GAP = 5.0


@dataclass(frozen=True)
class Reading:
    """An observable as the real or imaginary part of one spin's lines, signed by its partners."""

    term: Term
    spin: str
    partners: frozenset[str]
    is_imaginary: bool


@dataclass(frozen=True)
class Detection(Readout):
    """A readout, with the species that is observed and the seconds of signal that it needs.

    Attributes:
        view: For tomography, which of `views` acquisitions this is. The last gives the values.
    """

    species: str = ""
    seconds: float = PERIODS / WIDEST_GAP
    readings: tuple[Reading, ...] = ()
    view: int = 0
    views: int = 0


def detections(
    observables: Iterable[Term],
    channels: Mapping[str, Transmitter],
    multiplets: Mapping[str, Mapping[str, Multiplet]],
    longest: Mapping[str, float],
) -> list[Detection]:
    """Give each observable to the first acquisition whose pulses suit it.

    Args:
        channels: By spin.
        multiplets: By species and spin.
        longest: By species, the seconds for which a signal can be acquired.
    """
    planned: list[Detection] = []
    for term in observables:
        new = _alone(term, channels, multiplets, longest)
        for place, old in enumerate(planned):
            if old.species == new.species and _agree(old, new, channels):
                planned[place] = replace(
                    old,
                    observables=(*old.observables, term),
                    rotations={**old.rotations, **new.rotations},
                    seconds=max(old.seconds, new.seconds),
                    readings=old.readings + new.readings,
                )
                break
        else:
            planned.append(new)
    return planned


def _agree(old: Detection, new: Detection, channels: Mapping[str, Transmitter]) -> bool:
    """A further hard pulse on a bystander does no harm, but a long selective one does."""
    theirs, ours = ({q for term in d.observables for q in term.qubits} for d in (old, new))
    slow = {name for name, channel in channels.items() if channel.is_shared}
    return all(old.rotations.get(q) == new.rotations.get(q) for q in (theirs & ours) | slow)


def _alone(
    term: Term,
    channels: Mapping[str, Transmitter],
    multiplets: Mapping[str, Mapping[str, Multiplet]],
    longest: Mapping[str, float],
) -> Detection:
    options = []
    for spin, axis in term.factors:
        species, partners = channels[spin].species, frozenset(term.qubits) - {spin}
        width = gap(multiplets[species], spin, partners)
        lines = multiplets[species][spin]
        # The signal must last for about a period of the gap, and the receiver for several.
        if width * longest[species] > PERIODS and width > lines.decay / 2:
            rotations = {q: TO_Z[a] for q, a in term.factors if q != spin and a != "z"}
            rotations |= {spin: Z_TO_X} if axis == "z" else {}
            reading = Reading(term, spin, partners, axis == "y")
            detection = Detection((term,), rotations, species, PERIODS / width, (reading,))
            options.append(((min(width, _AMPLE_GAP), -len(rotations), width), detection))
    if options:
        return max(options, key=lambda option: option[0])[1]
    widest = max(
        gap(multiplets[channels[q].species], q, frozenset(term.qubits) - {q}) for q in term.qubits
    )
    cause = (
        f"the lines that would show it are only {format_quantity(widest, 'Hz', 3)} apart, too "
        "close for their width or for acquisition.max_points"
        if widest > 1e-9
        else "that needs one of its spins to be coupled to all the others, in lines that "
        "coincide with no others"
    )
    raise InputError(
        f"no spectrum shows {term}: {cause}; measure terms on spins whose coupling is resolved",
        ("measure",),
    )
