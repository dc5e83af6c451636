"""Numbers and quantities as people type them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Context, Decimal
from numbers import Real

from labdriver.errors import InputError
from labdriver.inputs import limits
from labdriver.inputs.wording import show

DECIMALS = Context(prec=2 * limits.NUMBER_LENGTH)
"""Arithmetic in which typed numbers stay exact, whatever the caller's own decimal context."""

_LOOKALIKES = str.maketrans(
    {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63", "-")
    | dict.fromkeys("\t\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {"\u00b5": "u", "\u03bc": "u", "\u00ba": "°", "\u02da": "°", "\u2019": "'"}
)
_QUANTITY = re.compile(
    r"(?P<number>[+-]?(?:(?:[1-9]\d{0,2}(?:[ _']\d{3})+|\d+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?)"
    r" *(?P<unit>(?:[^\W\d_]|[%°]).*)?",
    re.ASCII,
)
_SIMPLE = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,20})?(?:e[+-]?[0-9]{1,2})?")
_WITH_COMMA = re.compile(r"[+-]?[\d.]*,[\d.,]*\d")
_GROUPING = str.maketrans("", "", " _'")
_POWERS = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity. `units` gives each spelling's size in the unit of a bare number."""

    name: str
    unit: str
    example: str
    units: Mapping[str, Decimal]


def _prefixed(prefixes: str, *spellings: str) -> dict[str, Decimal]:
    return {
        prefix + spelling: Decimal(f"1e{_POWERS[prefix]}")
        for spelling in spellings
        for prefix in ("", *prefixes)
    }


# A lower-case "mhz" is left out: people who type it mean mega, and it says milli.
_HERTZ = (
    _prefixed("pnumkKMGT", "Hz")
    | _prefixed("kKMG", "hz", "HZ")
    | {"ghz": Decimal("1e9"), "hertz": Decimal(1)}
)
_RADIAN = DECIMALS.divide(180, Decimal("3.14159265358979323846264338327950288"))

NUMBER = Dimension("a plain number", "", "2.5 or 1e-6", {})
TIME = Dimension(
    "a time",
    "s",
    "10 us, 5 ms or 2 s",
    _prefixed("pnum", "s", "sec")
    | {"second": Decimal(1), "seconds": Decimal(1), "min": Decimal(60), "h": Decimal(3600)},
)
FREQUENCY = Dimension("a frequency", "Hz", "15 Hz, 2.5 kHz or 3 MHz", _HERTZ)
SAMPLE_RATE = Dimension(
    "a sample rate",
    "S/s",
    "2.5 GS/s, 250 MSa/s or 1 GHz",
    _prefixed("kMG", "S/s", "Sa/s", "SPS", "sps") | _HERTZ,
)
VOLTAGE = Dimension("a voltage", "V", "0.5 V or 250 mV", _prefixed("umk", "V", "Vpp"))
POWER = Dimension("a power", "W", "20 W or 5 mW", _prefixed("numk", "W"))
ANGLE = Dimension(
    "an angle",
    "deg",
    "90, 90 deg or 1.57 rad",
    dict.fromkeys(("deg", "°", "degree", "degrees"), Decimal(1))
    | {"rad": _RADIAN, "mrad": DECIMALS.divide(_RADIAN, 1000)},
)
RATIO = Dimension("a ratio", "", "0.03 or 3%", {"%": Decimal("0.01")})
FREQUENCY_PER_VOLT = Dimension(
    "a frequency per volt",
    "Hz/V",
    "200 kHz/V or 1 MHz/V",
    {
        f"{hertz}/{volt}": DECIMALS.divide(top, bottom)
        for hertz, top in _prefixed("kMG", "Hz").items()
        for volt, bottom in _prefixed("m", "V").items()
    },
)
SHIFT = Dimension("a chemical shift", "ppm", "7.26 ppm", dict.fromkeys(("ppm", "PPM"), Decimal(1)))
_DIMENSIONS = (
    TIME,
    FREQUENCY,
    SAMPLE_RATE,
    VOLTAGE,
    POWER,
    ANGLE,
    RATIO,
    FREQUENCY_PER_VOLT,
    SHIFT,
)


def plain_characters(text: str) -> str:
    """Trim, and replace the minus signs, spaces and micro signs of word processors by ASCII."""
    return (text if text.isascii() and "\t" not in text else text.translate(_LOOKALIKES)).strip()


def parse_decimal(value: object, dimension: Dimension = NUMBER) -> Decimal:
    """The exact value of a number or a quantity, in the dimension's own unit."""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            value = repr(float(value))
        except OverflowError:
            raise InputError(f"{show(value)} is too large for {dimension.name}") from None
    if not isinstance(value, str) or len(value) > limits.NUMBER_LENGTH:
        raise InputError(f"{show(value)} is not {dimension.name}; write it as {dimension.example}")
    text = plain_characters(value)
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise InputError(f"{show(value)} {_why_no_number(text, dimension)}")
    number = Decimal(match["number"].translate(_GROUPING))
    if match["unit"]:
        unit = match["unit"].replace(" ", "")
        if unit not in dimension.units:
            raise InputError(f"{show(value)} {_why_no_unit(unit, dimension)}")
        number = DECIMALS.multiply(number, dimension.units[unit])
    nearest = float(number)
    if math.isinf(nearest) or (number and not nearest):
        raise InputError(f"{show(value)} is too {'large' if nearest else 'small'} to compute with")
    return number


def parse_quantity(value: object, dimension: Dimension = NUMBER) -> float:
    """The float nearest to what was typed. A bare number is in the dimension's own unit.

    >>> parse_quantity("10 µs", TIME), parse_quantity("−3.06MHz", FREQUENCY)
    (1e-05, -3060000.0)
    """
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, str) and _SIMPLE.fullmatch(value):
        return float(value)
    return float(parse_decimal(value, dimension))


def parse_integer(value: object) -> int:
    """A whole number, always decimal.

    >>> parse_integer("010"), parse_integer("1e3")
    (10, 1000)
    """
    if type(value) is int:
        return value
    if isinstance(value, str) and re.fullmatch(r"[+-]?[1-9]\d{0,2}\.000", value.strip()):
        whole = value.strip().removesuffix(".000")
        raise InputError(f"{show(value)} is ambiguous; write {whole} or {whole}000")
    number = parse_decimal(value, _WHOLE)
    if number != int(number):
        raise InputError(f"{show(value)} is not {_WHOLE.name}; write it as {_WHOLE.example}")
    return int(number)


_WHOLE = Dimension("a whole number", "", "1 or 200", {})


def _why_no_number(text: str, dimension: Dimension) -> str:
    if _WITH_COMMA.match(text):
        if text.count(",") == 1 and "." not in text:
            readings = text.replace(",", ".")
            if re.match(r"[+-]?[1-9]\d{0,2},\d{3}(?!\d)", text):
                readings += f" or {text.replace(',', '')}"
            return f"is ambiguous because of its comma; write {readings}"
        return "is ambiguous; write a decimal point and no separator of thousands"
    if re.fullmatch(r"[+-]?\.?(nan|inf|infinity)\b.*", text, re.IGNORECASE):
        return f"is not finite; write {dimension.name} such as {dimension.example}"
    return f"is not {dimension.name}; write it as {dimension.example}"


def _why_no_unit(unit: str, dimension: Dimension) -> str:
    if "Hz" in dimension.units and unit.lower() == "mhz":
        return "is ambiguous; write MHz for megahertz or mHz for millihertz"
    if "Hz" in dimension.units and unit.endswith("rad/s"):
        return "is an angular frequency; divide it by 2π and write it in Hz"
    wanted = f"{dimension.name} is needed, such as {dimension.example}"
    for other in _DIMENSIONS:
        if unit in other.units:
            return f"is {other.name}, but {wanted}"
    return f"has the unknown unit {show(unit)}; {wanted}"


def format_quantity(value: float, unit: str, digits: int = 6) -> str:
    """A value with the SI prefix that suits it, to `digits` significant figures.

    >>> format_quantity(1.25e-5, "s"), format_quantity(-3.06e6, "Hz"), format_quantity(1800, "s")
    ('12.5 µs', '-3.06 MHz', '1800 s')
    """
    if unit in ("", "%", "deg", "°", "ppm", "dB", "dBm") or not value or not math.isfinite(value):
        return f"{value + 0:.{digits}g} {unit}".rstrip()
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    power = min(max(exponent // 3 * 3, -12), 0 if unit == "s" else 9)
    prefix = ("p", "n", "µ", "m", "", "k", "M", "G")[power // 3 + 4]
    return f"{value / 10.0**power:.{max(digits, 3)}g} {prefix}{unit}"
