"""Names of isotopes and ions."""

from __future__ import annotations

import re
import unicodedata

from labdriver.inputs.units import plain_characters

_PERIODIC_TABLE = (
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se "
    "Br Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy "
    "Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U"
)
_ELEMENTS = frozenset(_PERIODIC_TABLE.split())
_MASS, _SYMBOL, _CHARGE = (
    r"(?P<mass>[1-9]\d{0,2})",
    r"(?P<symbol>[A-Za-z]{1,2})",
    r" ?(?P<charge>\+?)",
)
_SPELLINGS = (
    re.compile(f"{_MASS}[- ]?{_SYMBOL}{_CHARGE}"),
    re.compile(f"{_SYMBOL}[- ]?{_MASS}{_CHARGE}"),
)


def normal_species(label: str) -> str:
    """Mass number, symbol and charge, in that order. A label that is no isotope stays as it is.

    >>> [normal_species(label) for label in ("C13", "c-13", "¹³C", "Yb171+", "transmon")]
    ['13C', '13C', '13C', '171Yb+', 'transmon']
    """
    text = plain_characters(unicodedata.normalize("NFKC", label))
    for spelling in _SPELLINGS:
        match = spelling.fullmatch(text)
        if match and match["symbol"].capitalize() in _ELEMENTS:
            return match["mass"] + match["symbol"].capitalize() + match["charge"]
    return label.strip()
