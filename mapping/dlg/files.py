"""Write relief as GeoPackage and as DXF."""

import math
import warnings
from pathlib import Path

import ezdxf
import numpy as np
import pyogrio.raw
import shapely
from ezdxf.enums import TextEntityAlignment

from control.geodesy.crs import CoordinateSystem
from mapping.dlg.relief import Relief

# National (GB/T 13923) and CASS feature codes.
_CONTOUR_CODES = {False: ("710101", "201101"), True: ("710102", "201102")}
_SPOT_CODES = ("720100", "202101")
_SPOT_LABEL_CODE = "202111"
# In millimetres on the map.
_TEXT_HEIGHT, _DOT_RADIUS, _LABEL_SPACING, _LEAST_LABELLED = 2.0, 0.25, 150.0, 30.0


def write_geopackage(relief: Relief, system: CoordinateSystem, path: Path) -> None:
    contours, spots = relief.contours, relief.spot_heights.round(3)
    lines = [shapely.force_3d(shapely.LineString(contour.line), contour.height) for contour in contours]
    contour_fields = {
        "height": np.array([contour.height for contour in contours], float),
        "is_index": np.array([contour.is_index for contour in contours], bool),
        "code": np.array([_CONTOUR_CODES[contour.is_index][0] for contour in contours], object),
    }
    spot_fields = {"height": spots[:, 2].round(2), "code": np.full(len(spots), _SPOT_CODES[0], object)}
    for layer, kind, shapes, fields in (
        ("contours", "LineString Z", lines, contour_fields),
        ("spot_heights", "Point Z", shapely.points(spots), spot_fields),
    ):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            geometry = shapely.to_wkb(np.array(shapes, object))
            pyogrio.raw.write(
                path,
                geometry,
                list(fields.values()),
                list(fields),
                layer=layer,
                driver="GPKG",
                geometry_type=kind,
                crs=system.wkt,
            )


def write_dxf(relief: Relief, scale: int, path: Path) -> None:
    """East is the drawing's x. Layers, the spot-height block and the codes are those that CASS uses."""
    millimetre = scale / 1000
    drawing = ezdxf.new("R2010", units=ezdxf.units.M)
    drawing.appids.add("SOUTH")
    drawing.layers.add("DGX", color=2)
    drawing.layers.add("GCD", color=1)
    drawing.blocks.new("GC200").add_circle((0, 0), _DOT_RADIUS)
    sheet = drawing.modelspace()
    for contour in relief.contours:
        closed = bool((contour.line[0] == contour.line[-1]).all())
        style = {"layer": "DGX", "elevation": contour.height, "lineweight": 30 if contour.is_index else 15}
        line = sheet.add_lwpolyline(
            contour.line[: -1 if closed else None].tolist(), "xy", close=closed, dxfattribs=style
        )
        line.set_xdata("SOUTH", [(1000, _CONTOUR_CODES[contour.is_index][1])])
        for place, angle in _label_places(contour.line, millimetre) if contour.is_index else []:
            text = sheet.add_text(
                f"{contour.height:g}", height=_TEXT_HEIGHT * millimetre, rotation=angle, dxfattribs={"layer": "DGX"}
            )
            text.set_placement((*place, contour.height), align=TextEntityAlignment.BOTTOM_CENTER)
    for east, north, height in relief.spot_heights.round(3).tolist():
        dot = sheet.add_blockref("GC200", (east, north, height), {"layer": "GCD"}).set_scale(millimetre)
        dot.set_xdata("SOUTH", [(1000, _SPOT_CODES[1])])
        beside = (east + millimetre, north - _TEXT_HEIGHT * millimetre / 2, height)
        label = dot.add_attrib("height", f"{height:.2f}", beside, {"layer": "GCD", "height": _TEXT_HEIGHT * millimetre})
        label.set_xdata("SOUTH", [(1000, _SPOT_LABEL_CODE)])
    plan = np.vstack([relief.spot_heights[:, :2], *(contour.line for contour in relief.contours)])
    if len(plan):
        middle = (plan.min(axis=0) + plan.max(axis=0)) / 2
        drawing.set_modelspace_vport(1.1 * float(np.ptp(plan, axis=0).max()) + 1, middle.tolist())
    drawing.saveas(path)


def _label_places(vertices: np.ndarray, millimetre: float) -> list[tuple[tuple[float, float], float]]:
    """Places along a contour with its direction there, in degrees. Text so turned has its top uphill."""
    line = shapely.LineString(vertices)
    count = math.ceil(line.length / (_LABEL_SPACING * millimetre)) if line.length > _LEAST_LABELLED * millimetre else 0
    places = []
    for along in (np.arange(count) + 0.5) * line.length / max(count, 1):
        before, here, after = (line.interpolate(along + step * millimetre) for step in (-3, 0, 3))
        places.append(((here.x, here.y), math.degrees(math.atan2(after.y - before.y, after.x - before.x))))
    return places
