import numpy as np
import pytest

from control import Text
from control.standards import load_standard
from mapping.inspection.accuracy import accuracy_checks
from mapping.specification import Specification, scale_for, terrain_for

STANDARD = load_standard("gbt50537")


@pytest.mark.parametrize(
    ("errors", "statuses"),
    [
        ([0.25, -0.25, 0.25], ["pass", "pass"]),
        ([0.25, -0.25, 0.251], ["fail", "pass"]),
        ([0.51] + [0.0] * 9, ["pass", "fail"]),
        ([0.0, 0.0], ["not_checked"] * 2),
        ([0.0, 0.0, 0.0, np.nan], ["not_checked"] * 2),
        ([], ["not_checked"] * 2),
    ],
)
def test_heights_on_hilly_ground_with_half_metre_contours(errors, statuses):
    limit = Specification.of(STANDARD, 500, "hilly", "open", None).limit
    names = [f"P{index}" for index in range(len(errors))]
    checks = accuracy_checks("dem", Text("", ""), names, np.array(errors), limit("height_rmse"), limit("largest_error"))
    assert [check.status for check in checks] == statuses


@pytest.mark.parametrize(
    ("interval", "check", "dem"), [(None, 0.15, 0.25), (1, 0.28, 0.5), (0.25, 0.15, 0.125), (5, 0.15, 0.25)]
)
def test_an_odd_interval_never_loosens_a_limit(interval, check, dem):
    limit = Specification.of(STANDARD, 500, "hilly", "open", interval).limit
    assert (limit("check_height").value, limit("height_rmse").value) == (check, dem)


def test_each_standard_keeps_its_own_classes_and_scales():
    other = load_standard("gbt18341")
    assert [terrain_for(STANDARD, slope) for slope in (None, 2.9, 3, 10, 25)] == [
        "flat",
        "flat",
        "hilly",
        "mountain",
        "alpine",
    ]
    assert [terrain_for(other, slope) for slope in (2.9, 7)] == ["hilly", "mountain"]
    assert [scale_for(STANDARD, pixel) for pixel in (0.05, 0.051, 9)] == [500, 1000, 5000]
    assert scale_for(other, 0.03) == 1000
