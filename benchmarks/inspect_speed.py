"""Check 1,000 points against a DEM of 10⁹ cells, beside one bare pass of rasterio over it.

uv run python -m benchmarks.inspect_speed
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
from rasterio.transform import from_origin

from benchmarks.measure import measured, tribrach

_SIDE, _CELL, _WEST, _NORTH = 31_744, 0.5, 500_000, 4_120_000
_PEER = """
import sys, rasterio
with rasterio.Env(GDAL_CACHEMAX=64 << 20), rasterio.open(sys.argv[1]) as dem:
    max(dem.read(1, window=window).max() for _, window in dem.block_windows(1))
"""


def ground(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return 100 + 5 * np.sin(east / 300) + 5 * np.cos(north / 400)


def main(folder: Path) -> None:
    layout = {"tiled": True, "blockxsize": 512, "blockysize": 512, "compress": "zstd", "zstd_level": 1, "predictor": 3}
    place, random = from_origin(_WEST, _NORTH, _CELL, _CELL), np.random.default_rng(0)
    with rasterio.open(
        folder / "dem.tif", "w", "GTiff", _SIDE, _SIDE, 1, "EPSG:4548", place, "float32", bigtiff="yes", **layout
    ) as dem:
        for _, window in dem.block_windows(1):
            rows, columns = (_CELL * (np.arange(*span) + 0.5) for span in window.toranges())
            dem.write(ground(_WEST + columns, _NORTH - rows[:, None]).astype("f4"), 1, window=window)
    plan, errors = (
        (_WEST, _NORTH) + random.uniform(5, _SIDE * _CELL - 5, (1000, 2)) * (1, -1),
        random.normal(0, 0.05, 1000),
    )
    table = np.column_stack([range(1000), plan, ground(*plan.T) - errors])
    np.savetxt(folder / "points.csv", table, "P%d,%.4f,%.4f,%.4f", header="name,east,north,height", comments="")
    ours = tribrach("inspect", folder / "dem.tif", "--points", folder / "points.csv", "-o", folder / "out")
    peer = measured(sys.executable, "-c", _PEER, folder / "dem.tif")
    found = json.loads((folder / "out/report.json").read_text("utf-8"))["accuracy"]["rmse_height"]
    print(f"Tribrach  {ours}  RMSE {found:.4f} m, planted {np.mean(errors**2) ** 0.5:.4f} m")
    print(f"One pass  {peer}\nRatio     {ours.over(peer)}")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
