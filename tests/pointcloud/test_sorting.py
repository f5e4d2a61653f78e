import numpy as np
import pytest

from pointcloud.sorting import groups, order_of


@pytest.mark.parametrize(
    ("count", "low", "high", "step"), [(0, 0, 1, 1), (9, 4, 5, 1), (5000, -40, 40, 1 << 33), (5000, -(2**63), 2**63, 1)]
)
def test_keys_sort_and_group_as_numpy_has_them(count, low, high, step):
    keys = np.random.default_rng(0).integers(low, high, count) * step
    assert np.array_equal(order_of(keys), np.argsort(keys, kind="stable"))
    expected = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)[1:]
    assert all(map(np.array_equal, groups(keys), expected))
