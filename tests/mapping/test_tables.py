"""Every cell of the accuracy tables, typed here from the texts, decides a check."""

from itertools import product

import numpy as np
import pytest

from control import Text
from control.standards import Check, load_standard
from mapping.inspection.statistics import assess
from mapping.specification import Specification

TERRAINS = ("flat", "hilly", "mountain", "alpine")
# GB/T 50537 tables 5.1.4, 5.1.5, 5.1.6 and 9.7.3.
INTERVALS = {500: (0.5, 0.5, 1, 1), 1000: (0.5, 0.5, 1, 2), 2000: (0.5, 1, 2, 2), 5000: (1, 2, 5, 5)}
PLAN = {"open": 0.8, "built-up": 0.6, "water": 1.5}
ON_LAND, UNDER_WATER = (1 / 3, 1 / 2, 2 / 3, 1), (1 / 2, 2 / 3, 1, 3 / 2)
CLOUD = {
    500: (0.15, 0.25, 0.35, 0.5),
    1000: (0.15, 0.35, 0.5, 1),
    2000: (0.25, 0.35, 0.85, 1),
    5000: (0.35, 0.85, 1.75, 2.8),
}
# GB/T 18341 §3.3.3, §3.3.4 and table 46.
GEOLOGICAL_INTERVALS = {1000: (0.5, 1, 1, 2), 2000: (1, 1, 2, 2), 5000: (1, 2, 5, 5)}
TIE_HEIGHTS = {1000: (None, 0.4, 0.5, 1), 2000: (None, 0.4, 0.9, 1.4), 5000: (None, 1, 2.4, 3.5)}


def decides(key, scale, at, area, name, metres):
    limit = Specification.of(load_standard(key), scale, TERRAINS[at], area, None).limit(name)
    found = [assess(np.full((20, 1), share * (metres or 1)), None).rmse for share in (0.999, 1.001)]
    statuses = [Check.at_most("", Text("", ""), value, limit).status for value in found]
    return statuses == (["pass", "fail"] if metres else ["not_checked"] * 2)


@pytest.mark.parametrize("scale", INTERVALS)
def test_gbt_50537(scale):
    for at, area in product(range(4), PLAN):
        height = (UNDER_WATER if area == "water" else ON_LAND)[at] * INTERVALS[scale][at]
        assert decides("gbt50537", scale, at, area, "feature_plan_rmse", PLAN[area] * scale / 1000)
        assert decides("gbt50537", scale, at, area, "height_rmse", height)
        assert decides("gbt50537", scale, at, area, "cloud_height_rmse", CLOUD[scale][at])


@pytest.mark.parametrize("scale", GEOLOGICAL_INTERVALS)
def test_gbt_18341(scale):
    for at, interval in enumerate(GEOLOGICAL_INTERVALS[scale]):
        assert decides("gbt18341", scale, at, "open", "feature_plan_rmse", (0.6, 0.6, 0.8, 0.8)[at] * scale / 1000)
        assert decides(
            "gbt18341", scale, at, "open", "height_rmse", 0.25 if interval == 0.5 else ON_LAND[at] * interval
        )
        assert decides("gbt18341", scale, at, "open", "tie_plan", (0.4, 0.4, 0.55, 0.6)[at] * scale / 1000)
        assert decides("gbt18341", scale, at, "open", "tie_height", TIE_HEIGHTS[scale][at])
