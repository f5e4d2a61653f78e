import laspy
import numpy as np
import pytest

from pointcloud import GroundOptions, find_ground

TERRAINS = {
    "steep hills": lambda e, n: (
        30 * np.exp(-((e - 60) ** 2 + (n - 50) ** 2) / 1250) + 9 * np.sin(e / 14) * np.cos(n / 19)
    ),
    "ridge": lambda e, n: -0.7 * np.hypot(e - 55 + 10 * np.sin(n / 20), 1.5),
    "embankment": lambda e, n: np.clip((14 - abs(n - 20 - 0.1 * e)) / 1.5, 0, 5),
}


@pytest.mark.parametrize("name", TERRAINS)
def test_ground_is_kept_and_roofs_crowns_and_low_noise_are_not(name):
    random = np.random.default_rng(0)
    east, north = random.uniform(0, 110, (2, 200_000))
    terrain = TERRAINS[name](east, north)
    height = terrain + random.normal(0, 0.03, len(east))
    for e, n in ((25, 85), (90, 70)):
        roofed = (abs(east - e) < 9) & (abs(north - n) < 6)
        height[roofed] = terrain[roofed].max() + 3.5
    for e, n in random.uniform(0, 110, (20, 2)):
        height[np.hypot(east - e, north - n) < 2.5] += 5
    height[:20] -= 12
    is_ground = np.abs(height - terrain) < 0.5
    found = find_ground(np.column_stack([east + 39_500_000, north + 4_000_000, height]), GroundOptions(cell=0.5))
    assert found[is_ground].mean() > 0.985
    assert found[~is_ground].mean() < 0.005


def test_a_wide_low_warehouse_is_no_ground():
    east, north = np.random.default_rng(0).uniform(0, 130, (2, 100_000))
    roofed = (abs(east - 65) < 40) & (abs(north - 65) < 30)
    assert np.mean(find_ground(np.column_stack([east, north, 3.5 * roofed])) == roofed) < 0.01


def test_a_real_town_against_its_producers_labels(data):
    clouds = [laspy.read(path) for path in sorted(data("cloud/als_ign_urban").glob("*.laz"))]
    truth = np.concatenate([np.asarray(cloud.classification) == 2 for cloud in clouds])
    found = find_ground(np.vstack([cloud.xyz for cloud in clouds]))
    assert 2 * (found & truth).sum() / (found.sum() + truth.sum()) > 0.95


def test_next_to_no_points():
    assert find_ground(np.zeros((0, 3))).tolist() == []
    assert find_ground(np.array([[1.0, 2, 3]])).tolist() == [True]
