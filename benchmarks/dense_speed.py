"""Dense matching of one rendered block, beside OpenCV's SGBM on each photo and the next.

uv run python -m benchmarks.dense_speed

Both start from our adjusted block and end with heights on one grid. SGBM is told the true range of heights, and its
pairs are fused by their median.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
import shapely
from scipy import ndimage

from control.geodesy.grid import Grid
from control.standards import load_standard
from photogram.block import View
from photogram.dense.stereo import Rectified, match_stereo
from tribrach.demo.flight import CRS, ORIGIN, Flight, fly
from tribrach.lines.aerial import AerialOptions
from tribrach.lines.aerial.inputs import read_survey
from tribrach.lines.aerial.sizes import choose_sizes
from tribrach.lines.aerial.surfaces import match_densely, store_pyramids
from tribrach.lines.aerial.ties import find_ties
from tribrach.lines.aerial.triangulation import triangulate
from tribrach.stages.workspace import open_workspace


def sgbm_points(views: list[View], paths: list[Path], heights: tuple[float, float]) -> np.ndarray:
    camera, base = views[0].camera, views[1].centre - views[0].centre
    across = base / np.linalg.norm(base)
    down = np.cross([0, 0, -1.0], across) / np.linalg.norm(across[:2])
    level_from_world = np.array([across, down, np.cross(across, down)])
    lens = np.array([[camera.focal, 0, camera.cx], [0, camera.focal, camera.cy], [0, 0, 1]])
    distortion = np.array([camera.k1, camera.k2, camera.p1, camera.p2, camera.k3])
    turned = np.abs(level_from_world @ views[0].camera_from_world.T)[:2, :2] @ (camera.width, camera.height)
    size, images = turned.astype(int).tolist(), []
    level = np.array([[camera.focal, 0, size[0] / 2], [0, camera.focal, size[1] / 2], [0, 0, 1]])
    for view, path in zip(views, paths, strict=True):
        maps = cv2.initUndistortRectifyMap(
            lens, distortion, level_from_world @ view.camera_from_world.T, level, size, cv2.CV_16SC2
        )
        images.append(cv2.remap(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), *maps, cv2.INTER_LINEAR))
    least, most = camera.focal * np.linalg.norm(base) / (views[0].centre[2] - np.array(heights)) + (-8, 8)
    matcher = cv2.StereoSGBM.create(int(least), 16 * int((most - least) / 16 + 1), 5, 200, 800, 1, 0, 10, 100, 2)
    disparity = matcher.compute(*images) / 16
    rows, columns = np.nonzero((disparity >= int(least)) & (images[0] > 0))
    rays = np.column_stack([columns - size[0] / 2, rows - size[1] / 2, np.full(len(rows), camera.focal)])
    return views[0].centre + rays * (np.linalg.norm(base) / disparity[rows, columns])[:, None] @ level_from_world


def sgbm_surface(
    views: list[View], paths: list[Path], heights: tuple[float, float], grid: Grid, flight: Flight
) -> np.ndarray:
    layers = []
    for at in (at for at in range(len(views) - 1) if (at + 1) % flight.photos_per_strip):
        points = sgbm_points(views[at : at + 2], paths[at : at + 2], heights)
        points = points[grid.contains(points)]
        layers.append(np.full(grid.shape, np.nan, np.float32))
        layers[-1][grid.cell_of(points)] = points[:, 2]
    ordered = np.sort(layers, axis=0)
    count = np.isfinite(ordered).sum(axis=0, keepdims=True)
    return sum(np.take_along_axis(ordered, at, 0)[0] for at in (count // 2, (count - 1) // 2)) / 2


def compare(folder: Path) -> None:
    flown = fly(flight := Flight(), folder)
    files = {"photos": folder / "photos", "gcp": folder / "points.csv", "marks": folder / "marks.csv"}
    options = AerialOptions(**files, crs=CRS, workers=1)
    with open_workspace(folder / "out", options) as space:
        survey = read_survey(options, space.out)
        block = triangulate(space, survey, find_ties(space, survey))
        # Once beforehand, so that compiling is not timed.
        match_stereo(*[Rectified(np.zeros((64, 64), np.uint8), np.ones((64, 64), bool))] * 2, 0, 8)
        sizes, start = choose_sizes(options, load_standard(options.standard), block), time.process_time()
        matched = match_densely(space, block, store_pyramids(space, block, sizes.matching, sizes.matching), sizes)
        cost = time.process_time() - start
    # Where the photos' centres are, both have stereo.
    grid = Grid.covering(shapely.multipoints(flown.centres + ORIGIN).bounds, matched.grid.cell)
    truth = flown.scene.surface(*(grid.centres() - ORIGIN[:2]).transpose(2, 0, 1))
    results = {"Tribrach": (matched.read(grid), cost)}
    views, start = list(block.views_over(matched.grid).values()), time.process_time()
    surface = sgbm_surface(views, [photo.path for photo in block.photos], (truth.min(), truth.max()), grid, flight)
    results["SGBM"] = surface, time.process_time() - start
    is_smooth = ndimage.maximum_filter(truth, 19) - ndimage.minimum_filter(truth, 19) < 1
    for name, (heights, cost) in results.items():
        errors = np.abs(heights - truth) / flight.ground_pixel
        print(
            f"{name:9}{cost / len(views):5.2f} CPU s a photo, "
            f"{len(views) * 0.75 * flight.width**2 / cost / 1e6:4.2f} MP a CPU s. "
            f"In ground pixels: median {np.nanmedian(errors):.2f}, "
            f"RMSE away from edges {np.nanmean(errors[is_smooth] ** 2) ** 0.5:.2f}. "
            f"Within 2: {np.mean(errors < 2):.1%} of all cells"
        )


def main() -> None:
    with TemporaryDirectory() as folder:
        compare(Path(folder))


if __name__ == "__main__":
    main()
