import os
from pathlib import Path

import numpy as np
import pytest
import rasterio


@pytest.fixture(scope="session")
def data():
    """Find a file of the reference data. Without it a test is skipped, except in CI."""
    root = Path(os.environ.get("TRIBRACH_DATA") or Path(__file__).parents[2] / "shared" / "data")

    def find(name):
        if not (root / name).exists():
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{root / name} is absent; set TRIBRACH_DATA")
        return root / name

    return find


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="points.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write_file


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests that share the rendered block go to one process, so that it is made once."""
    for item in items:
        if "site" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("site"))


@pytest.fixture
def save_raster(tmp_path):
    """North is up. A picture has its bands last."""

    def save(name, values, west, north, cell, crs="EPSG:4548", driver="GTiff", **more):
        bands, path = np.atleast_3d(values).transpose(2, 0, 1), tmp_path / name
        path.parent.mkdir(exist_ok=True)
        place = rasterio.transform.from_origin(west, north, cell, cell)
        with rasterio.open(path, "w", driver, *bands.shape[::-1], crs, place, bands.dtype, **more) as raster:
            raster.write(bands)
        return path

    return save
