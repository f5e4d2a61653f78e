"""Time the workbench on a large job: until the map and the cloud show, and the server's peak memory.

The job is made up, in the files that a line writes. The cloud has no index yet, as when a job is first opened.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import cv2
import laspy
import numpy as np
import psutil
import shapely
from playwright.sync_api import Page, sync_playwright

from control.geodesy.crs import resolve_crs
from control.geodesy.grid import Grid
from mapping.dlg.features import Feature, load_catalogue
from mapping.dlg.geopackage import write_geopackage
from mapping.rasters import write_cog
from tribrach.demo.strips import CRS, ORIGIN, terrain

STRIPS, CHUNK = 4, 1_000_000
# For each square kilometre, as in a town.
BUILDINGS, CONTOURS, SPOTS = 3000, 4000, 12_000


@dataclass(frozen=True)
class Ground:
    grid: Grid
    texture: np.ndarray | None = None

    def read(self, window: Grid) -> np.ndarray:
        if self.texture is None:
            return terrain(window.eastings, window.northings[:, None]).astype(np.float32)
        return self.texture[: window.rows, : window.columns]


def make_map(out: Path, side: float, pixel: float) -> None:
    random, system = np.random.default_rng(0), resolve_crs(CRS)
    bounds = (*ORIGIN[:2], *(ORIGIN[:2] + side))
    texture = cv2.resize(random.integers(60, 200, (128, 128, 4), np.uint8), (2048, 2048))
    texture[..., 3] = 255
    write_cog(Ground(Grid.covering(bounds, pixel), texture), system, out / "dom.tif")
    write_cog(Ground(Grid.covering(bounds, 0.5)), system, out / "dem.tif")

    def places(density: int) -> np.ndarray:
        return ORIGIN[:2] + random.uniform(0, side, (int(density * side**2 / 1e6), 2))

    wave = np.column_stack([np.linspace(-30, 30, 100), 3 * np.sin(np.linspace(0, 9, 100))])
    features = [Feature("building", shapely.box(*at, *(at + np.array([12, 8]))), 6.0) for at in places(BUILDINGS)]
    features += [Feature("contour", shapely.LineString(at + wave), 50.0) for at in places(CONTOURS)]
    features += [Feature("spot_height", shapely.Point(at), 50.0) for at in places(SPOTS)]
    write_geopackage(features, load_catalogue(), system, out / "dlg.gpkg")


def make_cloud(folder: Path, side: float, count: int) -> None:
    """Strips in the order of their scan lines."""
    folder.mkdir()
    random, each = np.random.default_rng(0), count // STRIPS
    for strip in range(STRIPS):
        header = laspy.LasHeader(point_format=6)
        header.offsets, header.scales = ORIGIN, np.full(3, 0.001)
        with laspy.open(folder / f"{strip}.laz", "w", header=header) as writer:
            for first in range(0, each, CHUNK):
                turn = np.arange(first, min(first + CHUNK, each))
                east, north = side * turn / each, side / STRIPS * (strip + turn / np.sqrt(each / STRIPS) % 1)
                is_roof = (east % 40 < 14) & (north % 30 < 9)
                record = laspy.ScaleAwarePointRecord.zeros(len(turn), header=header)
                record.x, record.y = ORIGIN[0] + east, ORIGIN[1] + north
                record.z = terrain(east, north) + 7 * is_roof + random.normal(0, 0.02, len(turn))
                record.classification, record.intensity = 2 + 4 * is_roof, random.integers(0, 4000, len(turn))
                writer.write_points(record)


def time_views(page: Page, address: str) -> None:
    def until(what: str, condition: str) -> None:
        page.wait_for_function(f"() => {condition}", polling=50, timeout=600_000)
        print(f"{what:42}{time.perf_counter() - start:6.1f} s", flush=True)

    start = time.perf_counter()
    page.goto(f"{address}?lang=en#map", wait_until="commit")
    until("Map: first tile shown", "document.querySelector('img.leaflet-tile-loaded')")
    until("Map: all tiles and the line map", "!document.querySelector('.leaflet-tile:not(.leaflet-tile-loaded)')")
    page.goto("about:blank")
    start, readout = time.perf_counter(), "document.querySelector('.readout')?.textContent"
    page.goto(f"{address}?lang=en#cloud", wait_until="commit")
    until("Cloud: first points drawn", readout)
    until("Cloud: indexed, and drawn in full detail", rf"Number({readout}.split(' of ')[0].replaceAll(',', '')) > 4e5")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=float, default=1000, help="Of the square site, in metres.")
    parser.add_argument("--pixel", type=float, default=0.1, help="Of the DOM, in metres.")
    parser.add_argument("--points", type=float, default=40, help="In millions; at least one.")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        make_map(Path(folder), asked.side, asked.pixel)
        make_cloud(Path(folder) / "classified", asked.side, int(1e6 * asked.points))
        print(f"{asked.side**2 / 1e6:g} km², DOM of {asked.pixel} m, {asked.points:g} million points")
        path = shutil.which(os.environ.get("TRIBRACH_BROWSER", "chromium"))
        browser = playwright.chromium.launch(executable_path=path, args=["--enable-unsafe-swiftshader"])
        page, peak = browser.new_page(viewport={"width": 1400, "height": 800}), [0]

        start, words = time.perf_counter(), [sys.executable, "-m", "tribrach", "open", folder, "--no-browser"]
        server = psutil.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)

        def watch() -> None:
            with suppress(psutil.NoSuchProcess):
                while not time.sleep(0.02):
                    peak[0] = max(peak[0], server.memory_info().rss)

        threading.Thread(target=watch, daemon=True).start()
        try:
            address = server.stdout.readline().strip()
            print(f"{'Server: address printed':42}{time.perf_counter() - start:6.1f} s")
            time_views(page, address)
            print(f"{'Server: peak memory':42}{peak[0] / 1e9:6.2f} GB")
        finally:
            browser.close()
            server.terminate()
            server.wait()


if __name__ == "__main__":
    main()
