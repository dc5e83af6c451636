"""Chemical shifts: offset = (shift - carrier) × base / 10⁶, with shift and carrier in ppm."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

from labdriver.config.values import frequency
from labdriver.errors import InputError, Key
from labdriver.inputs import limits
from labdriver.inputs.reader import Reader
from labdriver.inputs.species import normal_species
from labdriver.inputs.wording import listing, show, suggestion
from labdriver.spins.system import Carrier, Qubit

T = TypeVar("T")

# The IUPAC frequency ratios Ξ in percent (Harris et al., Pure Appl. Chem. 73, 1795), as the spin
# table of M.-A. Delsuc's NPK gives them.
FREQUENCY_RATIOS = {
    "1H": "100",
    "3H": "106.663974",
    "3He": "76.179437",
    "13C": "25.145020",
    "15N": "10.136767",
    "19F": "94.094011",
    "29Si": "19.867187",
    "31P": "40.480742",
    "77Se": "19.071513",
    "119Sn": "37.290632",
    "129Xe": "27.810186",
    "195Pt": "21.496784",
}


def as_typed(value: float) -> Fraction:
    """The shortest decimal that gives this float, so that arithmetic on it stays clean."""
    return Fraction(repr(value))


def place_on_scale(
    qubits: Sequence[Qubit],
    shifts: Mapping[str, float],
    spectrometer: object,
    centres: Mapping[str, float],
    key: Key,
    reader: Reader,
) -> tuple[tuple[Qubit, ...], dict[str, Carrier]]:
    """The qubits with their `shifts` as offsets, and the carrier of each species that has one."""
    if spectrometer is None:
        if shifts or centres:
            message = "this is missing; values in ppm need the 1H frequency, such as 500.13 MHz"
            reader.report(message, (*key, "spectrometer"))
        return tuple(qubits), {}
    before = len(reader.problems)
    bases = _base_frequencies(spectrometer, (*key, "spectrometer"), reader)
    if len(reader.problems) > before:
        return tuple(qubits), {}
    groups: dict[str, list[Qubit]] = {}
    for qubit in qubits:
        groups.setdefault(qubit.species, []).append(qubit)
    for written in centres:
        if normal_species(written) not in groups:
            reader.report(
                f"no qubit is of the species {show(written)}{suggestion(written, groups)}",
                (*key, "carriers", written),
            )
    centres = _by_species(centres, (*key, "carriers"), reader)

    carriers = {}
    for species, members in groups.items():
        shifted = [qubit.name for qubit in members if qubit.name in shifts]
        if species not in bases:
            if shifted or species in centres:
                place = (*key, "qubits", (shifted or [members[0].name])[0], "species")
                reader.report(
                    f"a shift needs a species of known frequency, not {show(species)}; use "
                    f"{listing(bases)}, or give spectrometer as {{species: frequency}}",
                    place,
                )
            continue
        if species not in centres and 0 < len(shifted) < len(members):
            other = next(qubit.name for qubit in members if qubit.name not in shifts)
            reader.report(
                f"{shifted[0]} has a shift in ppm and {other} has none; give every {species} "
                "qubit one, or set carriers",
                (*key, "qubits", other),
            )
        ppm = [as_typed(shifts[name]) for name in shifted] or [Fraction(0)]
        carriers[species] = Carrier(
            bases[species], centres.get(species, float((min(ppm) + max(ppm)) / 2))
        )

    def placed(qubit: Qubit) -> Qubit:
        if qubit.name not in shifts or qubit.species not in carriers:
            return qubit
        carrier = carriers[qubit.species]
        distance = as_typed(shifts[qubit.name]) - as_typed(carrier.ppm)
        return replace(qubit, offset=float(distance * as_typed(carrier.base) / 10**6))

    return tuple(map(placed, qubits)), carriers


def _by_species(written: Mapping[str, T], key: Key, reader: Reader) -> dict[str, T]:
    values: dict[str, T] = {}
    for label, value in written.items():
        if normal_species(label) in values:
            reader.report(f"{normal_species(label)} is given twice; keep one", (*key, label))
        values[normal_species(label)] = value
    return values


def _base_frequencies(value: object, key: Key, reader: Reader) -> dict[str, float]:
    if isinstance(value, Mapping):
        read = {str(s): reader.attempt((*key, str(s)), _base, item) for s, item in value.items()}
    else:
        read = {"1H": reader.attempt(key, _base, value)}
    given = {species: base for species, base in _by_species(read, key, reader).items() if base}
    if "1H" not in given:
        return given
    proton = as_typed(given["1H"])
    return {s: float(proton * Fraction(xi) / 100) for s, xi in FREQUENCY_RATIOS.items()} | given


def _base(value: object) -> float:
    hertz = frequency(value)
    if hertz < limits.LOWEST_SPECTROMETER:
        raise InputError(
            f"{show(value)} is below 100 kHz; give the frequency with its unit, such as 500.13 MHz"
        )
    return hertz
