"""Read Metashape's XML of markers. It puts the corner of the top-left pixel at (0, 0), and we its centre."""

from pathlib import Path

import numpy as np

from control.formats.axes import AxisOrder
from control.formats.points import PointList
from control.formats.xml import Element, read_xml
from control.geodesy.crs import LOCAL, CoordinateSystem, recognise_crs
from control.messages import Text

MarkRow = tuple[str, str, tuple[float, float], int]


def read_markers(path: Path, crs: CoordinateSystem | None) -> tuple[PointList, list[MarkRow]]:
    """Markers that are switched off are check points. Projections that nobody pinned are only predictions."""
    root = read_xml(path)
    if len(root.all("chunk")) != 1:
        raise root.error(
            Text("These are not the markers of one Metashape chunk.", "这不是单个 Metashape 堆块的标记文件。")
        )
    chunk = root.all("chunk")[0]
    photos = {camera.get("id"): camera.get("label") for camera in _below(chunk, "cameras", "camera")}
    markers = _below(chunk, "markers", "marker")
    names = {marker.get("id"): marker.get("label") for marker in markers}
    marks = []
    for marker in (one for frame in _below(chunk, "frames", "frame") for one in _below(frame, "markers", "marker")):
        for place in marker.all("location"):
            if marker.get("marker_id") not in names or place.get("camera_id") not in photos:
                raise place.error(Text("Its marker or its camera is not listed.", "其标记或像片未在文件中列出。"))
            if place.get("pinned", "") in ("true", "1"):
                pixel = (place.number("x") - 0.5, place.number("y") - 0.5)
                marks.append((names[marker.get("marker_id")], photos[place.get("camera_id")], pixel, place.line))

    system = recognise_crs(chunk.get("reference", "")) or crs or LOCAL
    surveyed = [
        (marker.get("label"), at) for marker in markers for at in marker.all("reference") if "x" in at.attributes
    ]
    coordinates = np.array([[at.number(axis, np.nan) for axis in "xyz"] for _, at in surveyed]).reshape(-1, 3)
    deviations = [[at.number(f"s{axis}", at.number("sxyz", np.nan)) for axis in "xyz"] for _, at in surveyed]
    points = PointList(
        path,
        tuple(name for name, _ in surveyed),
        tuple(at.line for _, at in surveyed),
        coordinates * (system.metres_per_unit, system.metres_per_unit, system.metres_per_height_unit),
        np.array(deviations).reshape(-1, 3),
        frozenset(name for name, at in surveyed if at.get("enabled", "true") in ("false", "0")),
        system.in_metres(),
        AxisOrder("en", "format"),
        (),
    )
    return points.without_repeats(), marks


def _below(element: Element, folder: str, tag: str) -> list[Element]:
    """Metashape may gather items into groups."""
    holders = [holder for outer in element.all(folder) for holder in (outer, *outer.all("group"))]
    return [item for holder in holders for item in holder.all(tag)]
