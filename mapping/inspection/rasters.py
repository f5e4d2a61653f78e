"""Look through a foreign raster, a window at a time, for what needs no field points."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import shapely
from rasterio.windows import Window

from control.geodesy.grid import Grid
from mapping.correlation import find_patch
from mapping.dem.foreign import ForeignDem, ForeignRaster, is_picture, opened, read_heights
from mapping.dlg.tracing import areas_of, joined_areas, points_along
from photogram.targets import MARGIN, find_targets

_WINDOW, _MOST_SPIKES = 1024, 1000
# In pixels: a smaller gap in a picture is a shadow that took the no-data value.
_LEAST_GAP = 25
_EDGE_SAMPLES, _PATCH = 60, 12


@dataclass(frozen=True)
class Flaws:
    """Their places, in the raster's own coordinates."""

    holes: np.ndarray
    spikes: np.ndarray


def find_flaws(path: Path, spike: float) -> Flaws:
    """A hole is enclosed by data. A spike stands this far above or below all its neighbours."""
    gaps, spikes, ring = [], [np.zeros((0, 2))], np.pad([[0]], 1, constant_values=1).astype(np.uint8)
    with opened(path) as source:
        whole = Grid(1.0, 0, 0, source.width, source.height)
        for tile in whole.tiles(_WINDOW):
            wide = tile.grown(1).overlap(whole) or tile
            window, inner = Window.from_slices(*whole.slices(wide)), wide.slices(tile)
            if is_picture(source):
                is_empty = source.dataset_mask(window=window) == 0
            else:
                heights = read_heights(source, window).astype(np.float32)
                is_empty = np.isnan(heights)
                stands = np.fmax(
                    heights - cv2.dilate(np.nan_to_num(heights, nan=1e9), ring),
                    cv2.erode(np.nan_to_num(heights, nan=-1e9), ring) - heights,
                )
                rows, columns = np.nonzero(stands[inner] > spike)
                spikes.append(np.column_stack([tile.eastings[columns], tile.northings[rows]])[:_MOST_SPIKES])
            gaps += [areas_of(is_empty[inner], tile)] if is_empty.any() else []
        frame, least = shapely.box(*whole.bounds).exterior, _LEAST_GAP if is_picture(source) else 0
        # Gaps that touch at a corner are one, so a ragged rim has no holes.
        joined = shapely.get_parts(shapely.union_all(shapely.buffer(joined_areas(gaps), 0.01, join_style="mitre")))
        holes = [gap.representative_point() for gap in joined if gap.area > least and not gap.intersects(frame)]
        places = (shapely.get_coordinates(holes), np.vstack(spikes))
        return Flaws(*(np.column_stack(source.transform * (at[:, 0], -at[:, 1])) for at in places))


def height_steps(first: ForeignRaster, second: ForeignRaster) -> np.ndarray:
    """East, north and step along the edge that two DEMs share. Each is carried on to it by its own slope."""
    places, across = _shared_edge(first, second)
    heights = []
    for raster, way in ((first, -across), (second, across)):
        near, far = (
            ForeignDem(raster.path, raster.system)(places + steps * raster.grid.cell * way) for steps in (0.5, 1.5)
        )
        heights.append(1.5 * near - 0.5 * far)
    steps = heights[1] - heights[0]
    # A wall on the edge is a step at one place, and a mismatch is one at several in a row.
    return np.column_stack([places, np.median([np.roll(steps, shift) for shift in range(-2, 3)], axis=0)])


def picture_steps(first: ForeignRaster, second: ForeignRaster) -> np.ndarray:
    """East, north and mismatch in pixels. It can be measured only where the two overlap."""
    places, steps = _shared_edge(first, second)[0], []
    for east, north in places:
        window = Grid.covering((east, north, east, north), first.grid.cell).grown(2 * _PATCH)
        a, b = first.read(window), second.read(window)
        shift = (
            find_patch(a[..., 1], b[_PATCH:-_PATCH, _PATCH:-_PATCH, 1]) if a[..., 3].all() and b[..., 3].all() else None
        )
        steps.append(np.nan if shift is None else np.hypot(*shift))
    return np.column_stack([places, steps])


def found_targets(orthophoto: ForeignRaster, plan: np.ndarray, reach: float) -> np.ndarray:
    """The clearest cross, checker or disc within reach of each place; NaN for none."""
    found, pixels = np.full((len(plan), 2), np.nan), min(max(reach / orthophoto.grid.cell, 4), 150)
    for row, (east, north) in enumerate(plan[:, :2]):
        window = Grid.covering((east, north, east, north), orthophoto.grid.cell).grown(int(pixels) + MARGIN)
        grey = cv2.cvtColor(orthophoto.read(window), cv2.COLOR_RGBA2GRAY)
        for sighting in find_targets(grey, np.array(window.locate(plan[row])[::-1]), pixels)[:1]:
            found[row] = (window.eastings[0], window.northings[0]) + sighting.pixel * (1, -1) * window.cell
    return found


def _shared_edge(first: ForeignRaster, second: ForeignRaster) -> tuple[np.ndarray, np.ndarray]:
    """Places along the middle of what two rasters share, and the way from the first to the second."""
    a, b = np.reshape(first.grid.bounds, (2, 2)), np.reshape(second.grid.bounds, (2, 2))
    low, high = np.maximum(a[0], b[0]), np.minimum(a[1], b[1])
    along = np.eye(2)[(high - low).argmax()]
    across, length = (1 - along) * np.sign(b.sum(axis=0) - a.sum(axis=0) + 1e-9), float((high - low).max())
    if (high - low).min() < -first.grid.cell / 2 or length < 10 * first.grid.cell:
        return np.zeros((0, 2)), across
    line = shapely.LineString((low + high) / 2 + np.outer([-0.5, 0.5], along * length))
    return points_along(line, (np.arange(_EDGE_SAMPLES) + 0.5) * length / _EDGE_SAMPLES), across
