"""Map tiles for a screen, in a job's own grid: pictures of rasters, and the strokes of features."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import shapely
from rasterio.windows import Window

from control.geodesy.grid import Grid
from mapping.dem.foreign import is_picture, opened, read_heights
from mapping.dem.terrain import hillshade
from mapping.dlg.features import Catalogue, Feature, geometries
from mapping.dlg.plotting import labels_of, ornaments
from mapping.dlg.symbols import SYMBOLS, Symbol

_TINTS = np.array([(134, 176, 140), (190, 206, 156), (236, 224, 172), (222, 186, 146), (244, 236, 228)])
# Pixels to a millimetre of the map: symbols are never drawn larger, and they and labels are left out when smaller.
_LARGEST, _LEAST_FOR_MARKS, _LEAST_FOR_LABELS = 5.0, 1.5, 3.5
MARGIN = 96
"""Features this many pixels outside a tile may still reach into it."""


def tile_grid(zoom: int, column: int, row: int, size: int) -> Grid:
    """Zoom 0 has pixels of one metre. Rows count southwards from the system's origin."""
    return Grid(2.0**-zoom, column * size, -row * size, size, size)


def raster_facts(path: Path) -> dict[str, Any]:
    """Its bounds and cell; for heights, also their usual range."""
    with opened(path) as source:
        facts = {"bounds": list(source.bounds), "cell": source.res[0]}
        if not is_picture(source):
            heights = read_heights(source, out_shape=(min(source.height, 128), min(source.width, 128)))
            facts["heights"] = np.nanpercentile(heights, (1, 99)).tolist() if np.isfinite(heights).any() else [0, 1]
        return facts


def raster_tile(path: Path, tile: Grid, heights: Sequence[float] = (0, 1)) -> np.ndarray:
    """RGBA bytes of a north-up raster. Heights are shaded, and tinted over the given range."""
    wide = tile.grown(1)
    with opened(path) as source:
        values = _read(source, wide)
    if values.ndim == 3:
        return values[1:-1, 1:-1]
    share = np.nan_to_num((values - heights[0]) / max(heights[1] - heights[0], 1e-3))
    tint = np.dstack([np.interp(share, np.linspace(0, 1, len(_TINTS)), band) for band in _TINTS.T])
    light = 0.3 + 0.9 * np.nan_to_num(hillshade(values, tile.cell), nan=0.7)
    return np.dstack([(tint * light[..., None]).clip(0, 255), 255 * np.isfinite(values)]).astype(np.uint8)[1:-1, 1:-1]


def _read(source: Any, grid: Grid) -> np.ndarray:
    """From the overview that suits the grid, so that the cost does not depend on the zoom."""
    west, south, east, north = grid.bounds
    corners = np.array([~source.transform * (west, north), ~source.transform * (east, south)])
    ratio, is_colour = grid.cell / source.res[0], is_picture(source)
    step = 2 ** max(0, math.floor(math.log2(ratio)))
    low = ((corners[0] // step - 2) * step).clip(0).astype(int)
    high = np.minimum((corners[1] // step + 3) * step, (source.width, source.height)).astype(int)
    if (high <= low).any():
        return np.zeros((*grid.shape, 4), np.uint8) if is_colour else np.full(grid.shape, np.nan)
    window, size = Window(*low, *(high - low)), -((low - high) // step)
    how = {"window": window, "out_shape": (size[1], size[0])}
    if is_colour:
        bands = source.read([1, 2, 3] if source.count > 2 else [1, 1, 1], **how)
        values = np.dstack([*(bands >> 8 * (bands.itemsize - 1)), source.read_masks(1, **how)]).astype(np.uint8)
    else:
        values = read_heights(source, **how)
    shrink = size / (high - low)
    across, down = (
        ((corners[0, axis] - low[axis] + (np.arange(count) + 0.5) * ratio) * shrink[axis] - 0.5).astype(np.float32)
        for axis, count in enumerate((grid.columns, grid.rows))
    )
    empty = 0 if is_colour else np.nan
    return cv2.remap(values, *np.meshgrid(across, down), cv2.INTER_LINEAR, borderValue=empty)


def feature_tile(features: Sequence[Feature], catalogue: Catalogue, scale: int, tile: Grid) -> dict[str, Any]:
    """Pens with their lines, and labels, in pixels from the tile's top left."""
    size = min(scale / 1000 / tile.cell, _LARGEST)
    millimetre, (west, _, _, north) = size * tile.cell, tile.bounds
    shapes = geometries(features)
    is_line = shapely.get_dimensions(shapes) == 1
    shapes[is_line] = shapely.clip_by_rect(shapes[is_line], *tile.grown(MARGIN).bounds)
    shapes = shapely.simplify(shapes, tile.cell / 2, preserve_topology=False)

    def pixels(points: Any) -> list[float]:
        return ((np.asarray(points) - (west, north)) / (tile.cell, -tile.cell)).round(1).ravel().tolist()

    symbols = [SYMBOLS[catalogue[feature.kind].symbol] for feature in features]
    pens: dict[tuple, list[list[float]]] = defaultdict(list)
    parts, owners = shapely.get_parts(shapes, return_index=True)
    rings, of_part = shapely.get_rings(parts, return_index=True)
    is_open = shapely.get_dimensions(parts) == 1
    for line, at in zip([*parts[is_open], *rings], [*owners[is_open], *owners[of_part]], strict=True):
        one = symbols[at]
        pens[one.colour, one.width, one.dashes, one.fill].append(pixels(shapely.get_coordinates(line)))
    labels = []
    for feature, symbol in zip(features, symbols, strict=True) if size >= _LEAST_FOR_MARKS else ():
        for stroke in _marks(feature.geometry, symbol, millimetre, tile.grown(MARGIN)):
            pens[symbol.colour, max(symbol.width, 0.2), (), None].append(pixels(stroke))
        if size >= _LEAST_FOR_LABELS:
            labels += labels_of(feature, catalogue[feature.kind], millimetre)
    return {
        "millimetre": size,
        "pens": [
            dict(zip(("colour", "width", "dashes", "fill"), pen, strict=True), lines=lines)
            for pen, lines in pens.items()
        ],
        "labels": [vars(label) | {"place": pixels(label.place)} for label in labels],
    }


def _marks(shape: shapely.Geometry, symbol: Symbol, millimetre: float, within: Grid) -> list[np.ndarray]:
    """Those of points and along lines. A pattern over an area would hide the photo under it."""
    if not symbol.mark or shape.area:
        return []
    places = ornaments(shape, symbol, millimetre) if shape.length else shapely.get_coordinates(shape) @ np.eye(2, 3)
    return [
        (east, north) + millimetre * line @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
        for east, north, turn in places[within.contains(places)]
        for line in symbol.mark
    ]
