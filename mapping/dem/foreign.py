"""Rasters that other programs made, read a window at a time in their own pixels."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import RasterioError
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window
from scipy.ndimage import map_coordinates

from control.formats.capacity import CELLS, NUMBER
from control.formats.text import native_name
from control.geodesy.crs import LOCAL, CoordinateSystem, convert
from control.geodesy.grid import Grid
from control.messages import InputError, Text
from mapping.rasters import transform_of

RASTER_SUFFIXES = (".tif", ".tiff", ".img", ".asc", ".jpg", ".png", ".jp2")
_WINDOW, _MOST_UNDER, _CACHE_MB = 256, 1024, 32
# GDAL resamples only between systems, so a raster that names none is given this on both sides.
_ANY_GRID = "EPSG:3857"
# Heights beyond these, in metres, are a no-data value that the file does not declare.
_LOWEST, _HIGHEST = -1000.0, 9000.0


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=_CACHE_MB << 20),
            warnings.catch_warnings(action="ignore"),
            rasterio.open(native_name(path)) as source,
        ):
            CELLS.require(source.width * source.height, path)
            yield source
    except RasterioError as error:
        cause = Text(f"The raster is absent, damaged or cut off ({error}).", f"栅格不存在、已损坏或不完整（{error}）。")
        raise InputError(
            cause, Text("Check the path, or export it again.", "请检查路径，或重新导出。"), path
        ) from error


def declared_system(source: Any) -> CoordinateSystem | None:
    crs = CRS.from_wkt(source.crs.to_wkt()) if source.crs else None
    return CoordinateSystem(crs.to_wkt()) if crs and (crs.is_projected or crs.is_geographic) else None


def read_heights(source: Any, window: Window | None = None, **options: Any) -> np.ndarray:
    """In metres, with NaN for no data."""
    return _in_metres(source.read(1, window=window, masked=True, **options).astype(float).filled(np.nan), source)


def _in_metres(values: np.ndarray, source: Any) -> np.ndarray:
    system = declared_system(source)
    values = (values * source.scales[0] + source.offsets[0]) * (system.metres_per_height_unit if system else 1)
    return np.where((values > _LOWEST) & (values < _HIGHEST), values, np.nan)


@dataclass(frozen=True)
class ForeignDem:
    path: Path
    system: CoordinateSystem
    """That of the points asked for, and of a raster that names none."""

    def __call__(self, plan: np.ndarray) -> np.ndarray:
        """Bilinear heights; NaN outside the raster and beside its holes."""
        heights = np.full(len(plan), np.nan)
        with opened(self.path) as source:
            place = self.pixels(source, plan)
            size = np.array([source.width, source.height])
            inside = np.flatnonzero(((place >= -0.5) & (place <= size - 0.5)).all(axis=1))
            place = place.clip(0, size - 1)
            corners, window_of = np.unique(place[inside] // _WINDOW @ (1, 1j), return_inverse=True)
            for index in range(len(corners)):
                rows = inside[window_of == index]
                low, high = np.floor(place[rows].min(axis=0)), np.ceil(place[rows].max(axis=0))
                values = read_heights(source, Window(*low, *(high - low + 1)))
                at = (place[rows] - low).T[::-1]
                known = map_coordinates(np.isfinite(values).astype(float), at, order=1, mode="nearest")
                found = map_coordinates(np.nan_to_num(values), at, order=1, mode="nearest")
                heights[rows] = np.where(known > 1 - 1e-9, found, np.nan)
        return heights

    def pixels(self, source: Any, plan: np.ndarray) -> np.ndarray:
        """Column and row. The centre of the top-left pixel is (0, 0)."""
        own = declared_system(source)
        if own and not self.system.is_local:
            plan = convert(plan[:, :2], self.system, own, self.path, rough=True)[0]
        elif own:
            plan = plan / own.metres_per_unit
        return np.column_stack(~source.transform * (plan[:, 0], plan[:, 1])) - 0.5


@dataclass(frozen=True)
class ForeignRaster:
    """Heights or colours, resampled onto our lattice in a job's system."""

    path: Path
    system: CoordinateSystem
    grid: Grid
    is_colour: bool

    @classmethod
    def open(cls, path: Path, crs: CoordinateSystem | None, cell: float | None = None) -> "ForeignRaster":
        """In `crs`, or else in its own system. Its cell is its own unless one is given."""
        with opened(path) as source:
            own = declared_system(source)
            system = (crs or own or LOCAL).in_metres()
            if source.transform.is_identity or system.is_geographic:
                cause = Text("The raster is not placed in a grid.", "栅格没有平面坐标定位信息。")
                raise InputError(
                    cause,
                    Text("Keep its world file beside it, or give --crs.", "请附上其定位文件，或给出 --crs。"),
                    path,
                )
            corners = np.array([source.transform * (c, r) for c in (0, source.width) for r in (0, source.height)])
            if own and not system.is_local:
                corners = convert(corners, own, system, path)[0]
            else:
                corners *= own.metres_per_unit if own else 1
            cell = cell or float(f"{np.linalg.norm(corners[2] - corners[0]) / source.width:.4g}")
            NUMBER.require(np.abs(corners).max(), path)
            CELLS.require(np.prod(np.ptp(corners, axis=0) / cell), path)
            grid = Grid.covering((*corners.min(axis=0), *corners.max(axis=0)), cell)
            return cls(path, system, grid, is_picture(source))

    def read(self, window: Grid) -> np.ndarray:
        # GDAL holds all the cells under a coarse window at once.
        parts = window.tiles(max(1, int(_MOST_UNDER * self.grid.cell / window.cell)))
        if len(parts) == 1:
            return self._resampled(window)
        values = np.zeros((*window.shape, 4), np.uint8) if self.is_colour else np.zeros(window.shape, np.float32)
        for part in parts:
            values[window.slices(part)] = self._resampled(part)
        return values

    def _resampled(self, window: Grid) -> np.ndarray:
        with opened(self.path) as source:
            own = declared_system(source)
            target = own.in_metres() if own and self.system.is_local else self.system
            crs = (
                {"src_crs": own.crs.to_wkt(), "crs": target.crs.to_wkt()}
                if own
                else dict.fromkeys(("src_crs", "crs"), _ANY_GRID)
            )
            place = {"transform": transform_of(window), "width": window.columns, "height": window.rows}
            has_alpha = ColorInterp.alpha in source.colorinterp
            kind = {"add_alpha": not has_alpha} if self.is_colour else {"dtype": "float32", "nodata": np.nan}
            with WarpedVRT(source, resampling=Resampling.bilinear, tolerance=1e-3, **crs, **place, **kind) as warped:
                if self.is_colour:
                    bands = warped.read([1, 2, 3] if source.count > 2 else [1, 1, 1])
                    return np.dstack([*(bands >> 8 * (bands.itemsize - 1)), warped.dataset_mask()]).astype(np.uint8)
                return _in_metres(warped.read(1), source).astype(np.float32)


def is_picture(source: Any) -> bool:
    return bool(source.dtypes[0] == "uint8" or (source.count > 2 and source.dtypes[0] == "uint16"))
