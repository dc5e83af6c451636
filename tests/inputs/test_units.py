import decimal
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labdriver.errors import InputError
from labdriver.inputs import units
from labdriver.inputs.species import normal_species
from labdriver.inputs.units import FREQUENCY, TIME, format_quantity, parse_integer, parse_quantity


@pytest.mark.parametrize(
    "text",
    [
        *("10 us", "10us", "10 \u00b5s", "10 \u03bcs", "10\u00a0us", "10\u202fµs", " 10  usec "),
        *("1e-5", "1E-05 s", "1e\u22125", "0.01 ms", ".01ms", "10 000 ns", "+10. us", "１０ us"),
    ],
)
def test_spellings_of_ten_microseconds(text):
    assert parse_quantity(text, TIME) == 1e-5


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        ("2.4e9", FREQUENCY, 2.4e9),
        ("\u22123.06 MHz", FREQUENCY, -3.06e6),
        ("\u201368.2 Hz", FREQUENCY, -68.2),
        ("3 mHz", FREQUENCY, 0.003),
        ("3 KHz", FREQUENCY, 3000),
        ("010", FREQUENCY, 10),
        ("2 min", TIME, 120),
        ("2.5 GS/s", units.SAMPLE_RATE, 2.5e9),
        ("250 MSa/s", units.SAMPLE_RATE, 2.5e8),
        ("1 GHz", units.SAMPLE_RATE, 1e9),
        ("250 mVpp", units.VOLTAGE, 0.25),
        ("5 mW", units.POWER, 0.005),
        ("90°", units.ANGLE, 90),
        ("1 rad", units.ANGLE, math.degrees(1)),
        ("7 %", units.RATIO, 0.07),
        ("1.1 MHz / V", units.FREQUENCY_PER_VOLT, 1.1e6),
        ("2 kHz/mV", units.FREQUENCY_PER_VOLT, 2e6),
    ],
)
def test_units(text, dimension, expected):
    assert parse_quantity(text, dimension) == expected


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("5 ms", "is a time, but a frequency is needed"),
        ("5 mhz", "MHz for megahertz or mHz for millihertz"),
        ("1,000 Hz", "write 1.000 Hz or 1000 Hz"),
        ("1,5 kHz", "write 1.5 kHz"),
        ("1.234,5", "ambiguous"),
        ("6.28 rad/s", "angular frequency"),
        ("5 k", "unknown unit 'k'"),
        ("1:30", "is not a frequency"),
        ("10³ Hz", "is not a frequency"),
        ("1 5 Hz", "is not a frequency"),
        (".nan", "not finite"),
        (math.inf, "not finite"),
        ("1e999", "too large"),
        pytest.param(10**400, "too large", id="huge"),
        ("1e-999", "too small"),
        (True, "true is not a frequency"),
        (None, "an empty value"),
    ],
)
def test_refusals_name_their_cause(value, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(value, FREQUENCY)


@pytest.mark.parametrize("value", ["1.5", "1.000", "1,000", "2 s", True, 0.5])
def test_not_whole_numbers(value):
    with pytest.raises(InputError):
        parse_integer(value)


def test_the_callers_decimal_context_has_no_say():
    with decimal.localcontext(prec=2):
        assert parse_quantity("12.642812 GHz", FREQUENCY) == 12642812000


@given(
    st.integers(-(10**18), 10**18),
    st.integers(-20, 20),
    st.sampled_from([("u", -6), ("m", -3), ("", 0), ("k", 3), ("M", 6), ("G", 9)]),
)
def test_the_result_is_the_float_nearest_to_what_was_typed(digits, exponent, prefix):
    typed = f"{digits}e{exponent} {prefix[0]}Hz"
    assert parse_quantity(typed, FREQUENCY) == float(f"{digits}e{exponent + prefix[1]}")


@given(st.text("0123456789.,eE+-\u2212 _'µmMkHzs%٣²") | st.text() | st.floats() | st.integers())
def test_anything_gives_a_finite_number_or_our_error(value):
    try:
        result = parse_quantity(value, FREQUENCY)
    except InputError:
        return
    assert math.isfinite(result)


@given(st.floats(1e-12, 1e12), st.sampled_from([TIME, FREQUENCY]))
def test_a_formatted_quantity_reads_back(value, dimension):
    text = format_quantity(value, dimension.unit)
    assert parse_quantity(text, dimension) == pytest.approx(value, rel=1e-5, abs=0)


def test_rounding_moves_to_the_next_prefix():
    assert format_quantity(0.0009999999, "s") == "1 ms"
    assert format_quantity(-0.0, "Hz") == "0 Hz"


def test_species():
    assert set(map(normal_species, ["13C", "C13", "c-13", "13c", "13-C", "¹³C"])) == {"13C"}
    assert set(map(normal_species, ["171Yb+", "Yb171+", "171YB +", "¹⁷¹Yb⁺"])) == {"171Yb+"}
    assert [normal_species(label) for label in ("NV", "q1", "")] == ["NV", "q1", ""]
