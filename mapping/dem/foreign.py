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
from rasterio.errors import RasterioError
from rasterio.windows import Window
from scipy.ndimage import map_coordinates

from control.geodesy.crs import CoordinateSystem, convert
from control.messages import InputError, Text

_WINDOW, _CACHE_MB = 256, 64
# Heights beyond these, in metres, are a no-data value that the file does not declare.
_LOWEST, _HIGHEST = -1000.0, 9000.0


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=_CACHE_MB << 20),
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path) as source,
        ):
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
    values = source.read(1, window=window, masked=True, **options).astype(float).filled(np.nan)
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
