"""Rasters that are read by window, resampled, and written as cloud-optimised GeoTIFFs."""

import errno
from pathlib import Path
from typing import Protocol

import cv2
import numpy as np
import rasterio
import rasterio.features
import rasterio.shutil
import shapely
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.transform import Affine
from rasterio.windows import Window

from control.formats.text import native_name
from control.geodesy.crs import CoordinateSystem
from control.geodesy.grid import Grid

NO_HEIGHT = -9999.0
_WRITING_TILE = 2048
_CACHE_MB = 128


class Raster(Protocol):
    @property
    def grid(self) -> Grid: ...

    def read(self, window: Grid) -> np.ndarray:
        """The cells of any window of the raster's lattice, empty beyond its edges."""


def resampled(values: np.ndarray, source: Grid, target: Grid, interpolation: int = cv2.INTER_LINEAR) -> np.ndarray:
    """The values at the centres of another grid's cells."""
    if source == target:
        return values
    row, column = source.locate(np.array([target.eastings[0], target.northings[0]]))
    ratio = target.cell / source.cell
    source_from_target = np.array([[ratio, 0, column], [0, ratio, row]])
    flags = interpolation | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(values, source_from_target, target.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)


def read_on(raster: Raster, target: Grid, interpolation: int = cv2.INTER_LINEAR) -> np.ndarray:
    """A raster's values on a grid of any cell size, read a piece at a time."""
    if target.cell == raster.grid.cell:
        return raster.read(target)
    result = None
    for tile in target.tiles(max(1, int(_WRITING_TILE * min(1, raster.grid.cell / target.cell)))):
        window = Grid.covering(tile.bounds, raster.grid.cell).grown(1)
        values = raster.read(window)
        values = values.view(np.uint8) if values.dtype == bool else values
        if values.dtype == np.uint8 and interpolation == cv2.INTER_LINEAR and target.cell > 2 * window.cell:
            values = cv2.blur(values, (round(target.cell / window.cell) | 1,) * 2)
        if result is None:
            result = np.empty((*target.shape, *values.shape[2:]), values.dtype)
        result[target.slices(tile)] = resampled(values, window, tile, interpolation)
    assert result is not None
    return result


def transform_of(grid: Grid) -> Affine:
    west, _, _, north = grid.bounds
    return Affine(grid.cell, 0, west, 0, -grid.cell, north)


def cells_inside(outline: shapely.Geometry, grid: Grid) -> np.ndarray:
    part = shapely.clip_by_rect(outline, *grid.grown(2).bounds)
    if part.is_empty:
        return np.zeros(grid.shape, bool)
    return rasterio.features.geometry_mask([part], grid.shape, transform_of(grid), invert=True)


def write_cog(raster: Raster, system: CoordinateSystem, path: Path) -> None:
    """Heights as float32 with NaN written as `NO_HEIGHT`, or colours as RGBA bytes."""
    grid, plain = raster.grid, path.with_suffix(".plain.tif")
    is_colour = raster.read(grid.tiles(1 + max(grid.shape) // 64)[0]).ndim == 3
    profile = (
        {"count": 4, "dtype": "uint8", "photometric": "RGB", "alpha": "YES"}
        if is_colour
        else {"count": 1, "dtype": "float32", "nodata": NO_HEIGHT}
    )
    profile |= {"crs": system.wkt, "transform": transform_of(grid), "tiled": True, "BIGTIFF": "IF_SAFER"}
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_MB << 20):
            with rasterio.open(native_name(plain), "w", "GTiff", grid.columns, grid.rows, **profile) as target:
                for tile in grid.tiles(_WRITING_TILE):
                    values = raster.read(tile)
                    bands = values.transpose(2, 0, 1) if is_colour else np.nan_to_num(values, nan=NO_HEIGHT)[None]
                    target.write(bands, window=Window.from_slices(*grid.slices(tile)))
            _require_whole(plain)
            options = {"compress": "DEFLATE", "level": 3, "predictor": "YES", "overview_resampling": "AVERAGE"}
            rasterio.shutil.copy(plain, path, driver="COG", BIGTIFF="IF_SAFER", **options)
            _require_whole(path)
    except (RasterioError, CPLE_BaseError) as error:
        raise OSError(errno.ENOSPC, str(error.__cause__ or error), str(path)) from error
    finally:
        plain.unlink(missing_ok=True)


def _require_whole(path: Path) -> None:
    """A block that fails to be written as the file closes is only logged. Asking for its size then raises."""
    with rasterio.open(path) as raster:
        for (row, column), _ in raster.block_windows(1):
            start = int(raster.get_tag_item(f"BLOCK_OFFSET_{column}_{row}", "TIFF", 1) or 0)
            if start + raster.block_size(1, row, column) > path.stat().st_size:
                raise RasterioError("the file is cut short")
