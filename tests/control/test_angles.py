import math

import pytest

from control.formats.angles import parse_angle


@pytest.mark.parametrize(
    ("text", "packed", "degrees"),
    [
        ("20.2", True, 20 + 20 / 60),
        ("-0.0030", True, -30 / 3600),
        ("359.595999", True, 360 - 0.01 / 3600),
        ("20.2", False, 20.2),
        ("31°12′05.4″", False, 31.2015),
        ("31度12分5.4秒", False, 31.2015),
        ("92:30:00 W", False, -92.5),
    ],
)
def test_angles(text, packed, degrees):
    assert math.degrees(parse_angle(text, packed=packed)) == pytest.approx(degrees, abs=1e-12)


@pytest.mark.parametrize("text", ["20.61", "20.2060", "20°60′", "", "abc", "-20 S"])
def test_what_is_no_angle(text):
    assert parse_angle(text, packed=True) is None
