import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddlab._units import format_quantity, parse_angle, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("50ns", "s", 50e-9),
        ("2\N{MICRO SIGN}s", "s", 2e-6),
        ("2 \N{GREEK SMALL LETTER MU}s", "s", 2e-6),
        ("2us", "s", 2e-6),
        ("5e-8", "s", 5e-8),
        (" 20 MHz ", "Hz", 20e6),
        ("20 mHz", "Hz", 20e-3),
        ("1.2GS/s", "S/s", 1.2e9),
        ("250 MSa/s", "S/s", 250e6),
        ("\N{MINUS SIGN}.5mV", "V", -5e-4),
    ],
)
def test_quantities_read_as_people_type_them(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "50ns", "20mhz", "1,2 MHz", "20 M"])
def test_anything_else_is_refused_with_an_example(text):
    with pytest.raises(ValueError, match="Write it like 20MHz"):
        parse_quantity(text, "Hz")


@pytest.mark.parametrize(
    ("text", "half_turns"),
    [
        ("pi/2", 0.5),
        ("-3pi/4", -0.75),
        ("2*PI", 2),
        ("π", 1),
        ("90deg", 0.5),
        ("-45°", -0.25),
        ("0", 0),
        ("90rad", 90 / math.pi),
        ("12pi", 12),
    ],
)
def test_angles(text, half_turns):
    assert parse_angle(text) == pytest.approx(half_turns * math.pi, rel=1e-15, abs=1e-15)


@pytest.mark.parametrize("text", ["", "deg", "pi/0", "pi deg", "nan", "1e999", "half"])
def test_bad_angles(text):
    with pytest.raises(ValueError, match="pi/2, 90deg"):
        parse_angle(text)


@given(st.floats(1e-15, 1e14))
def test_what_is_printed_reads_back(value):
    text = format_quantity(value, "Hz")
    assert text.isascii()
    assert parse_quantity(text, "Hz") == pytest.approx(value, rel=6e-4, abs=0)
