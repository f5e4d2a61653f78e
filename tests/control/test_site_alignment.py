import math

import numpy as np
import pytest
from scipy.special import fresnel

from control import InputError
from control.site import Alignment, Corner
from control.site.alignment import format_chainage
from control.site.earthwork import Grade

EAST, NORTH = 39_500_000.0, 4_000_000.0


def bend(degrees, *curve):
    """North for 3 km, and then a turn to the right."""
    turn = math.radians(degrees)
    end = Corner("EP", EAST + 3000 * math.sin(turn), NORTH + 3000 * math.cos(turn))
    return Alignment.through([Corner("BP", EAST, NORTH - 3000), Corner("JD1", EAST, NORTH, *curve), end])


def clothoid(radius, length, run):
    """Across and along, by Fresnel's integrals."""
    size = math.sqrt(math.pi * radius * length)
    return size * np.array(fresnel(run / size))


@pytest.mark.parametrize(
    ("degrees", "radius", "first", "second"), [(40, 600, 120, 120), (-75, 250, 60, 140), (170, 30, 85, 85)]
)
def test_transition_curves_agree_with_fresnel_integrals(degrees, radius, first, second):
    line, turn, side = bend(degrees, radius, first, second), math.radians(abs(degrees)), math.copysign(1, degrees)
    (p1, q1), (p2, q2) = (
        clothoid(radius, size, size) - radius * np.array([1 - math.cos(size / 2 / radius), math.sin(size / 2 / radius)])
        for size in (first, second)
    )
    before = q1 + (radius + p2 - (radius + p1) * math.cos(turn)) / math.sin(turn)
    after = q2 + (radius + p1 - (radius + p2) * math.cos(turn)) / math.sin(turn)
    start, length = 3000 - before, radius * turn + (first + second) / 2
    assert line.end == pytest.approx(6000 - before - after + length, abs=1e-6)

    run = np.linspace(0, first, 50)
    across, along = clothoid(radius, first, run)
    assert line.place(start + run) - (EAST, NORTH) == pytest.approx(
        np.column_stack([side * across, along - before]), abs=1e-6
    )
    run = np.linspace(0, second, 50)
    across, along = clothoid(radius, second, run)
    leaving = (after - along + 1j * across) * np.exp(1j * turn)
    expected = np.column_stack([side * leaving.imag, leaving.real])
    assert line.place(start + length - run) - (EAST, NORTH) == pytest.approx(expected, abs=1e-6)
    arc = line.place(np.linspace(start + first, start + length - second, 20)) - (EAST, NORTH)
    assert np.hypot(*(arc - (side * (radius + p1), q1 - before)).T) == pytest.approx(radius, abs=1e-6)


def test_station_and_offset_undo_staking():
    line, random = bend(-75, 250, 60, 140), np.random.default_rng(0)
    chainages, offsets = random.uniform(2600, 3300, 500), random.uniform(-150, 150, 500)
    assert np.array(line.locate(line.place(chainages, offsets))) == pytest.approx(
        np.array([chainages, offsets]), abs=1e-5
    )


def test_offsets_at_a_bare_corner_and_beyond_the_ends():
    found = bend(90).locate(
        np.array([(7, -100), (-3, 4), (10, -10.2), (0, -3001), (3001, 0)]) + np.array([EAST, NORTH])
    )
    expected = [[2900, 3000, 2989.8, np.nan, np.nan], [7, -5, 10, np.nan, np.nan]]
    assert np.array(found) == pytest.approx(np.array(expected), abs=1e-6, nan_ok=True)


def test_overlapping_curves_are_named():
    corners = [Corner("A", 0, 0), Corner("JD1", 0, 500, 200), Corner("JD2", 300, 500, 150), Corner("B", 300, 1000)]
    with pytest.raises(InputError, match=r"curves at JD1 and JD2 overlap by 50\.000 m"):
        Alignment.through(corners)
    with pytest.raises(InputError, match="transition curves at JD1 overlap"):
        bend(10, 200, 60, 60)
    with pytest.raises(InputError, match=r"JD1 runs 1000\.000 m past BP"):
        bend(90, 4000)


def test_a_vertical_curve_and_no_grade_beyond_the_ends():
    grade = Grade(np.array([0, 500, 1000.0]), np.array([100, 115, 105.0]), np.array([0, 4000, 0.0]))
    # T = R·ω/2 = 100 m, and E = T²/2R = 1.25 m.
    assert grade(np.array([400, 500, 550, 1001.0])) == pytest.approx([112, 113.75, 113.6875, np.nan], nan_ok=True)


def test_a_chainage_carries_when_it_is_rounded():
    assert [format_chainage(at) for at in (999.96, 12_005.24)] == ["K1+000.0", "K12+005.2"]
