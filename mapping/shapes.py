"""Read the lines and areas that users draw: boundaries, no-go areas and breaklines."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from control.formats.axes import Axes
from control.formats.points import read_points
from control.geodesy.crs import LOCAL, CoordinateSystem, convert
from control.messages import InputError, Notice, Text
from mapping.dlg.features import geometries, load_catalogue
from mapping.dlg.files import SUFFIXES, read_map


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
    if path.suffix.lower() not in SUFFIXES:
        points = read_points(path, crs or LOCAL, axes, partial=True, repeated=True)
        ring = shapely.LineString(np.nan_to_num(np.vstack([points.coordinates, points.coordinates[:1]])))
        return Shapes(path, np.array([ring]), points.system, points.notices)
    drawn = read_map(path, load_catalogue(), crs)
    features = [feature for feature in drawn.features if not feature.geometry.is_empty]
    return Shapes(path, geometries(features), drawn.system, drawn.notices)


def off_site(path: Path | None, shapes: Sequence[shapely.Geometry], site: shapely.Geometry) -> list[Notice]:
    """A warning if a drawing misses the site, as one in another system does."""
    if path is None or shapely.intersects(shapes, site).any():
        return []
    gap = shapely.distance(shapes, site).min()
    cause = Text(
        f"Nothing in it touches the site, so it has no effect. Its nearest shape is {gap:.0f} m away.",
        f"其中的图形都不在测区内，未起作用。最近的相距 {gap:.0f} m。",
    )
    return [Notice(cause, Text("Check its system against --crs.", "请核对其坐标系与 --crs 是否一致。"), path)]
