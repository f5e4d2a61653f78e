"""Read the lines and areas that users draw: boundaries, no-go areas and breaklines."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyogrio
import pyogrio.raw
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from control.formats.axes import Axes, match_prefix
from control.formats.points import read_points
from control.formats.text import read_bytes
from control.geodesy.crs import LOCAL, CoordinateSystem, convert
from control.messages import InputError, Notice, Text

_DRAWN = (".kml", ".kmz", ".geojson", ".json", ".shp", ".gpkg", ".dxf")


@dataclass(frozen=True)
class Shapes:
    path: Path
    geometries: np.ndarray
    system: CoordinateSystem
    notices: tuple[Notice, ...] = ()

    def converted(self, target: CoordinateSystem) -> "Shapes":
        plan, notices = convert(shapely.get_coordinates(self.geometries), self.system, target, self.path, rough=True)
        heights = shapely.get_coordinates(self.geometries, include_z=True)[:, 2]
        moved = shapely.set_coordinates(self.geometries.copy(), np.column_stack([plan, heights]))
        return Shapes(self.path, moved, target, (*self.notices, *notices))

    def areas(self) -> list[shapely.Polygon]:
        """Its polygons, and its closed lines as polygons."""
        parts = shapely.get_parts(self.geometries)
        closed = [shapely.Polygon(part.coords) for part in parts if part.is_closed and len(part.coords) > 3]
        found = [part for part in parts if isinstance(part, shapely.Polygon)] + closed
        if not found:
            cause = Text("The file holds no area.", "文件中没有面状范围。")
            raise InputError(cause, Text("Draw a polygon or a closed line.", "请绘制多边形或闭合线。"), self.path)
        for area in (area for area in found if not area.is_valid):
            reason = shapely.is_valid_reason(area)
            cause = Text(f"An outline crosses itself ({reason}).", f"范围线自相交（{reason}）。")
            raise InputError(cause, Text("Put its corners in order.", "请按顺序排列各拐点。"), self.path)
        return found

    def area(self) -> shapely.Geometry:
        return shapely.force_2d(shapely.union_all(self.areas()))


def read_shapes(path: Path, crs: CoordinateSystem | None, axes: Axes | None = None) -> Shapes:
    """`crs` applies when the file names no system. A point table is the corners of one area."""
    if path.suffix.lower() not in _DRAWN:
        points = read_points(path, crs or LOCAL, axes, partial=True, repeated=True)
        ring = shapely.LineString(np.nan_to_num(np.vstack([points.coordinates, points.coordinates[:1]])))
        return Shapes(path, np.array([ring]), points.system, points.notices)
    read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [
                pyogrio.raw.read(path, layer=at, columns=[])
                for at, (_, kind) in enumerate(pyogrio.list_layers(path))
                if kind
            ]
        geometries = np.concatenate([np.zeros(0, object), *(shapely.from_wkb(layer[2]) for layer in layers)])
    except (DataLayerError, DataSourceError, shapely.errors.GEOSException) as error:
        cause = Text(f"The drawing cannot be read ({error}).", f"无法读取图形（{error}）。")
        raise InputError(cause, Text("Export it again.", "请重新导出。"), path) from error
    geometries = geometries[~shapely.is_missing(geometries) & ~shapely.is_empty(geometries)]
    if not len(geometries):
        raise InputError(Text("The drawing is empty.", "图形为空。"), Text("Export it again.", "请重新导出。"), path)
    declared = next((CRS.from_user_input(layer[0]["crs"]) for layer in layers if layer[0]["crs"]), None)
    at = shapely.get_coordinates(geometries, include_z=True)
    # GeoJSON is taken for degrees whatever it holds.
    is_named = declared and not declared.is_engineering and (declared.is_projected or np.abs(at[:, :2]).max() <= 180)
    system = CoordinateSystem(declared.to_wkt()) if declared and is_named else crs or LOCAL
    at[:, :2] = match_prefix(at[:, :2], system)
    at *= (system.metres_per_unit, system.metres_per_unit, system.metres_per_height_unit)
    return Shapes(path, shapely.set_coordinates(geometries, at), system.in_metres())
