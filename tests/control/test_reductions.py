"""Against the classical series and plain geometry, which share nothing with the code."""

import cmath
import math

import numpy as np
import pytest

from control.formats.angles import ARCSECOND, format_angle, parse_angle
from control.geodesy import resolve_crs
from control.geodesy.reductions import centred, to_grid, weather_ppm
from control.traverse.geometry import arc_section, forward, intersection, inverse, resection


def test_distance_and_direction_reach_the_grid():
    start, end = np.array([[620_000.0, 4_100_000, 800]]), np.array([[622_000.0, 4_103_000, 800]])
    (scale,), (turn,) = to_grid(start, end, resolve_crs("EPSG:4548"))
    radius, offset = 6_372_200, 121_000
    assert scale - 1 == pytest.approx(offset**2 / (2 * radius**2) - 800 / radius, abs=3e-7)
    assert turn / ARCSECOND == pytest.approx(-3000 * (2 * 120_000 + 122_000) / (6 * radius**2) / ARCSECOND, abs=0.005)


def test_weather_agrees_with_the_makers_formula():
    """Leica's for infrared: 281.8 - 0.29065 p / (1 + t / 273.16)."""
    assert weather_ppm(30, 900, 281.8) == pytest.approx(281.8 - 0.29065 * 900 / (1 + 30 / 273.16), abs=0.1)


def test_an_eccentric_station_is_brought_to_its_mark():
    instrument, mark, target = 0j, 0.4 + 0.3j, -200 + 700j
    angle = cmath.phase(target - instrument) - cmath.phase(mark - instrument)
    distance, turn = centred(abs(target), abs(mark), angle)
    assert (distance, cmath.phase(target) + turn) == pytest.approx(cmath.polar(target - mark), abs=1e-9)


def test_intersection_and_resection():
    a, b, c, point = 0j, 100j, 150 + 40j, 50 + 50j
    assert inverse(b, point) == pytest.approx((math.radians(315), 50 * 2**0.5))
    assert forward(a, math.radians(45), 50 * 2**0.5) == pytest.approx(point)
    assert intersection(a, math.radians(45), b, math.radians(315)) == pytest.approx(point)
    assert intersection(a, 1.0, b, 1.0) is None
    assert arc_section(a, abs(point), b, abs(point - b))[1] == pytest.approx(point)
    assert resection([a, b, c], [cmath.phase(t - point) + 1 for t in (a, b, c)]) == pytest.approx(point)
    on_a_circle = [cmath.rect(100, angle) for angle in (0, 1, 2.5, 4)]
    assert resection(on_a_circle[:3], [cmath.phase(t - on_a_circle[3]) for t in on_a_circle[:3]]) is None


def test_packed_angles_and_their_printing():
    assert format_angle(parse_angle("20.2", packed=True)) == "20°20′00″"
    assert format_angle(np.radians(10 + 59 / 60 + 59.96 / 3600), 1) == "11°00′00.0″"
    assert format_angle(math.tau - 1e-9) == format_angle(-1e-9) == "0°00′00″"
    assert format_angle(np.float64(-30 * ARCSECOND)) == "-0°00′30″"
