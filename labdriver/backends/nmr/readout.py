"""Which acquisitions a set of observables needs.

A spectrum shows one spin's x or y, times the z of spins that split its lines. Readout pulses bring
each observable into that form.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from labdriver.backends.nmr.lines import PERIODS, WIDEST_GAP, Multiplet, gap
from labdriver.backends.nmr.relay import Z_TO_X, Relay
from labdriver.backends.nmr.transmitters import Transmitter
from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity
from labdriver.pulses.readout import TO_Z
from labdriver.pulses.sequence import Readout
from labdriver.spins.terms import Term

_AMPLE_GAP = 5.0


@dataclass(frozen=True)
class Reading:
    """An observable as the real or imaginary part of one spin's lines, signed by its partners."""

    term: Term
    spin: str
    partners: frozenset[str]
    is_imaginary: bool
    sign: int = 1


@dataclass(frozen=True)
class Detection(Readout):
    """A readout, with the species that is observed and the seconds of signal that it needs.

    Attributes:
        view: For tomography, which of `views` acquisitions this is. The last gives the values.
        relay: What is played between the steps and the readout pulses.
    """

    species: str = ""
    seconds: float = PERIODS / WIDEST_GAP
    readings: tuple[Reading, ...] = ()
    view: int = 0
    views: int = 0
    relay: Relay | None = None


def detections(
    observables: Iterable[Term],
    channels: Mapping[str, Transmitter],
    multiplets: Mapping[str, Mapping[str, Multiplet]],
    longest: Mapping[str, float],
    relays: Callable[[Term], Iterable[Relay]],
) -> list[Detection]:
    """Give each observable to the first acquisition whose pulses suit it.

    Args:
        channels: By spin.
        multiplets: By species and spin.
        longest: By species, the seconds for which a signal can be acquired.
        relays: The ways round for a product that no spectrum shows.
    """
    planned: list[Detection] = []
    for term in observables:
        new = _alone(term, channels, multiplets, longest) or _relayed(
            term, ((way, _alone(way.term, channels, multiplets, longest)) for way in relays(term))
        )
        if new is None:
            raise _refusal(term, channels, multiplets)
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
    if old.relay or new.relay:
        return False
    theirs, ours = ({q for term in d.observables for q in term.qubits} for d in (old, new))
    slow = {name for name, channel in channels.items() if channel.is_shared}
    return all(old.rotations.get(q) == new.rotations.get(q) for q in (theirs & ours) | slow)


def _alone(
    term: Term,
    channels: Mapping[str, Transmitter],
    multiplets: Mapping[str, Mapping[str, Multiplet]],
    longest: Mapping[str, float],
) -> Detection | None:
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
    return max(options, key=lambda option: option[0])[1] if options else None


def _relayed(term: Term, ways: Iterable[tuple[Relay, Detection | None]]) -> Detection | None:
    """The way that is over soonest."""
    shown = [(relay, detection) for relay, detection in ways if detection]
    if not shown:
        return None
    relay, detection = min(shown, key=lambda way: way[0].transfer.duration + way[1].seconds)
    reading = replace(detection.readings[0], term=term, sign=relay.sign)
    return replace(detection, observables=(term,), readings=(reading,), relay=relay)


def _refusal(
    term: Term,
    channels: Mapping[str, Transmitter],
    multiplets: Mapping[str, Mapping[str, Multiplet]],
) -> InputError:
    widest = max(
        gap(multiplets[channels[q].species], q, frozenset(term.qubits) - {q}) for q in term.qubits
    )
    cause = (
        f"the lines that would show it are only {format_quantity(widest, 'Hz', 3)} apart, too "
        "close for their width or for acquisition.max_points"
        if widest > 1e-9
        else "that needs one spin of the system to be coupled to all of its others, in lines that "
        "coincide with no others"
    )
    return InputError(
        f"no spectrum shows {term}: {cause}; measure terms on spins whose coupling is resolved",
        ("measure",),
    )
