"""A sloping site of 200 m, with 36 check points and errors of a known size."""

import numpy as np
import pytest

ORIGIN = np.array([500_000.0, 4_100_000.0, 0.0])


def ground(east, north):
    return 50 + 0.01 * (east - ORIGIN[0]) + 0.02 * (north - ORIGIN[1])


def scatter(size, columns, seed=0):
    """Errors whose RMS is exactly `size`, and none of which is gross."""
    random = np.random.default_rng(seed)
    ways = random.normal(size=(36, columns))
    errors = ways / np.linalg.norm(ways, axis=1, keepdims=True) * random.uniform(0.3, 1, (36, 1))
    return errors * size / np.sqrt((errors**2).sum() / 36)


@pytest.fixture
def places():
    plan = ORIGIN[:2] + 20.3 + 32 * np.mgrid[:6, :6].reshape(2, -1).T
    return np.column_stack([plan, ground(*plan.T)])


@pytest.fixture
def listed(write):
    def save(points, name="points.csv", names=None):
        names = names or [f"P{n}" for n in range(len(points))]
        rows = [",".join([own, *(f"{v:.5f}" for v in row)]) for own, row in zip(names, points, strict=True)]
        return write("\n".join([",".join(("name", "east", "north", "height")[: 1 + points.shape[1]]), *rows]), name)

    return save


@pytest.fixture
def dem(save_raster):
    def save(name="dem.tif", change=lambda heights: heights, west=0, size=(200, 200), **more):
        east, north = np.meshgrid(west + np.arange(0.25, size[0], 0.5), np.arange(0.25, size[1], 0.5)[::-1])
        heights = change(ground(east + ORIGIN[0], north + ORIGIN[1]).astype("f4"))
        return save_raster(name, heights, ORIGIN[0] + west, ORIGIN[1] + size[1], 0.5, **more)

    return save


@pytest.fixture
def inspect(command):
    return lambda *arguments: command("inspect --scale 500 --terrain flat --workers 1", *arguments)
