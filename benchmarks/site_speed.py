"""Time `tribrach site route` on sections every 20 m along a DEM, beside rasterio's own sampling of the same points.

uv run python -m benchmarks.site_speed [KILOMETRES]
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from benchmarks.measure import measured

EAST, NORTH, CELL, HALF_WIDTH = 450_000, 4_000_000, 1.0, 512
PEER = """
import sys, numpy, rasterio
points = numpy.loadtxt(sys.argv[2], delimiter=",", skiprows=1, usecols=(2, 3))
with rasterio.open(sys.argv[1]) as dem:
    numpy.savetxt(sys.argv[3], numpy.concatenate(list(dem.sample(points))), "%.3f")
"""


def height(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return 200 + 30 * np.sin(east / 900) + 8 * np.sin(east / 130) * np.cos(north / 170)


def make(folder: Path, length: int) -> None:
    """A strip of DEM a kilometre wide, and a route that bends every kilometre."""
    columns, rows = length + 2 * HALF_WIDTH, 2 * HALF_WIDTH
    place = rasterio.Affine(CELL, 0, EAST - HALF_WIDTH, 0, -CELL, NORTH + HALF_WIDTH)
    shape = {"width": columns, "height": rows, "count": 1, "dtype": "float32", "tiled": True, "compress": "deflate"}
    with rasterio.open(
        folder / "dem.tif", "w", transform=place, crs="EPSG:4548", predictor=3, zlevel=1, **shape
    ) as dem:
        for first in range(0, columns, 2048):
            east = np.arange(first, min(first + 2048, columns)) + 0.5 - HALF_WIDTH
            north = HALF_WIDTH - 0.5 - np.arange(rows)[:, None]
            dem.write(height(east, north).astype("float32"), 1, window=Window(first, 0, len(east), rows))
    corners = [
        f"JD{n},{EAST + east},{NORTH + 80 * (-1) ** n}" + (",1000,120" if 0 < east < length else "")
        for n, east in enumerate(range(0, length + 1, 1000))
    ]
    (folder / "route.csv").write_text("\n".join(["name,east,north,radius,spiral", *corners]))


def main(kilometres: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make(folder, 1000 * kilometres)
        dem, out = folder / "dem.tif", folder / "out"
        flags = ("--ground", dem, "--crs", "EPSG:4548", "-o", out)
        ours = measured(sys.executable, "-m", "tribrach", "site", "route", folder / "route.csv", *flags)
        peer = measured(sys.executable, "-c", PEER, dem, out / "sections.csv", folder / "peer.txt")
        route = json.loads((out / "report.json").read_text("utf-8"))["route"]
        east, north, found = np.loadtxt(out / "sections.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4)).T
        truth = height(east - EAST, north - NORTH)
        print(f"{route['length'] / 1000:.1f} km, {route['sections']} sections, {len(found)} heights")
        for label, cost, heights in (
            ("tribrach, with its sheets and report", ours, found),
            ("rasterio's sample, the heights alone", peer, np.loadtxt(folder / "peer.txt")),
        ):
            print(f"{label:38}{cost}  worst height {np.abs(heights - truth).max():.3f} m")
        print(f"{'ratio':38}{ours.over(peer)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
