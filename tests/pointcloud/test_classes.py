"""Against the labels of the data's producers."""

import laspy
import numpy as np
import pytest

from pointcloud import classify_points
from pointcloud.cells import grid_over
from pointcloud.tin import Tin


def labelled(folder, pattern="*.laz"):
    clouds = [laspy.read(path) for path in sorted(folder.glob(pattern))]
    points, pierced = (
        np.vstack([one.xyz for one in clouds]),
        [np.less(c.return_number, c.number_of_returns) for c in clouds],
    )
    return (
        points,
        classify_points(points, np.concatenate(pierced)),
        np.concatenate([one.classification for one in clouds]),
    )


def f1(found, truth, kinds):
    found, truth = np.isin(found, kinds), np.isin(truth, kinds)
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


def terrain_rmse(points, found, truth):
    """Between the two TINs, at every square metre. The producer's has no triangle with a side of over 10 m."""
    grid = grid_over(points, 1.0)
    ours, theirs = (Tin.of(points[np.isin(kinds, (2, 9))]) for kinds in (found, truth))
    return np.sqrt(np.nanmean((ours.raster(grid) - theirs.raster(grid, 10)) ** 2))


def test_the_isprs_samples(data):
    results = [labelled(data("cloud/isprs"), path.name)[1:] for path in sorted(data("cloud/isprs").iterdir())]
    errors = [np.mean((found == 2) != (truth == 2)) for found, truth in results]
    assert len(errors) >= 8
    assert np.mean(errors) <= 0.045


def test_a_dense_town(data):
    _, found, truth = labelled(data("cloud/als_ign_urban"))
    assert np.greater_equal([f1(found, truth, kinds) for kinds in (2, 6, (3, 4, 5))], (0.97, 0.92, 0.90)).all()


@pytest.mark.parametrize(("name", "limit"), [("bcts_1.laz", 0.15), ("Topography.laz", 0.3)])
def test_the_terrain_under_forest(data, name, limit):
    points, found, truth = labelled(data("cloud/als_forest"), name)
    errors = Tin.of(points[found == 2]).heights(points[truth == 2]) - points[truth == 2, 2]
    assert np.sqrt(np.nanmean(errors**2)) < limit
    # That shows only lost ground. Undergrowth that is taken for ground shows between the producer's points.
    assert terrain_rmse(points, found, truth) < limit + 0.1


def test_a_bridge_a_cliff_and_a_roof_wider_than_any_opening():
    random = np.random.default_rng(0)
    east, north = random.uniform(0, 300, (2, 250_000))
    height = 12.0 * (north > 260) - np.clip((25 - np.abs(east - 50)) / 2, 0, 6) * (north < 260)
    on_bridge, on_roof = (
        (np.abs(north - 100) < 5) & (height < -2.5),
        (np.abs(east - 190) < 70) & (np.abs(north - 120) < 60),
    )
    height = np.select([np.abs(north - 100) < 5, on_roof], [6.0 * on_roof, 6], height) + random.normal(
        0, 0.02, len(east)
    )
    found = classify_points(np.column_stack([east, north, height]))
    assert np.mean(found[on_bridge] == 17) > 0.8
    assert np.mean(found[on_roof] == 6) > 0.99
    assert np.mean(found[~on_roof & (np.abs(north - 100) > 5)] == 2) > 0.99
