"""The map: its layers and tiles, what lies at a place, and measuring."""

from typing import Annotated, Any, Literal

import numpy as np
import shapely
from pydantic import Field
from starlette.responses import JSONResponse, Response

from control.messages import Text
from mapping import screen
from mapping.dem.measuring import profile, volume
from mapping.dlg import editing
from mapping.dlg.features import DOUBTFUL, Feature
from tribrach.lines.maps.drafting import feature_json
from tribrach.workbench.api import Bench, Length, Metres, endpoint, picture
from tribrach.workbench.folder import JobFolder
from tribrach.workbench.linemap import line_map
from tribrach.workbench.places import ground_points
from tribrach.workbench.shapes import Geometry

Zoom = Annotated[int, Field(ge=-12, le=12)]
Index = Annotated[int, Field(gt=-(2**34), lt=2**34)]
_RASTERS, _TILE = ("dom", "dem", "dsm"), 512
# In millimetres on the map: the least that shows.
_VISIBLE = 0.2


@endpoint("GET", "/api/map")
def layers(bench: Bench) -> dict[str, Any]:
    folder, report = bench.folder, bench.folder.report
    return {
        "tile": _TILE,
        "rasters": {name: _facts(folder, name) for name in _RASTERS if folder.has(f"{name}.tif")},
        "photos": [{key: one[key] for key in ("photo", "east", "north")} for one in report.get("orientations", ())],
        "points": ground_points(folder),
        "predicted": report.get("predicted", {}).get("places", []),
        "kinds": {
            key: {"name": one.name, "code": one.cass or one.code, "shape": one.shape}
            for key, one in folder.catalogue.kinds.items()
        },
        "bounds": _bounds(folder),
    }


@endpoint("GET", "/api/drawn")
def drawn(bench: Bench) -> dict[str, Any]:
    """The edits that have a place on the map and are no features."""
    return {kind: bench.folder.edits.current(kind) for kind in ("breakline", "seamline", "class", "pick")}


@endpoint("GET", "/tiles/dlg/{zoom}/{column}/{row}")
def feature_tile(bench: Bench, zoom: Zoom, column: Index, row: Index) -> Response:
    folder, tile = bench.folder, screen.tile_grid(zoom, column, row, _TILE)
    features = line_map(folder).over(tile.grown(screen.MARGIN).bounds)
    return JSONResponse(screen.feature_tile(features, folder.catalogue, folder.scale, tile))


@endpoint("GET", "/tiles/{name}/{zoom}/{column}/{row}")
def raster_tile(
    bench: Bench, name: Literal["dom", "dem", "dsm"], zoom: Zoom, column: Index, row: Index, v: str = ""
) -> Response:
    """`v` only makes the browser ask again after a run."""
    path, tile = bench.folder.product(f"{name}.tif"), screen.tile_grid(zoom, column, row, _TILE)
    return picture(screen.raster_tile(path, tile, _facts(bench.folder, name).get("heights", (0, 1))))


@endpoint("GET", "/api/place")
def place(bench: Bench, east: Metres, north: Metres, reach: Length | None = None, without: str = "") -> dict[str, Any]:
    """The height there. With a `reach`, the place first snaps to any feature but the one named."""
    folder, point = bench.folder, shapely.Point(east, north)
    others = [one for key, one in line_map(folder).near(point, reach).items() if key != without] if reach else []
    if others and reach:
        point = editing.snap(Feature("unknown", point), others, reach).geometry
    height = folder.heights()(np.array([[point.x, point.y]]))[0] if folder.has("dem.tif") else None
    return {"east": point.x, "north": point.y, "height": height, "snapped": bool(others)}


@endpoint("GET", "/api/feature")
def feature(
    bench: Bench, key: str = "", east: Metres = 0, north: Metres = 0, reach: Length = 1
) -> dict[str, Any] | None:
    """By its key; or the one whose line is nearest, or else the smallest area round the place."""
    whole, point = line_map(bench.folder), shapely.Point(east, north)
    near = whole.near(point, reach)

    def remoteness(key: str) -> tuple[float, float]:
        shape = near[key].geometry
        return min((shape.boundary if shape.area else shape).distance(point), reach), shape.area

    key = key or min(near, key=remoteness, default="")
    return {"key": key} | feature_json(whole.features[key]) if key in whole.features else None


@endpoint("GET", "/api/review")
def review(bench: Bench) -> list[dict[str, Any]]:
    """Topology faults first, then the doubtful features."""
    folder, whole = bench.folder, line_map(bench.folder)
    features, doubt = list(whole.features.values()), Text("Doubtful", "存疑")
    faults = editing.find_faults(features, folder.catalogue, _VISIBLE * folder.scale / 1000) if features else []
    return [
        {"key": whole.keys[fault.feature], "why": editing.FAULTS[fault.kind], "place": fault.place} for fault in faults
    ] + [{"key": key, "why": doubt, "place": None} for key, one in whole.features.items() if one.confidence < DOUBTFUL]


@endpoint("POST", "/api/measure")
def measure(
    bench: Bench, geometry: Geometry, surface: Literal["dem", "dsm"] = "dem", level: Metres | None = None
) -> dict[str, Any]:
    """Lengths and areas are in the grid. A line has a profile, and an area has volumes."""
    shape = geometry.shape()
    found: dict[str, Any] = {"length": shape.length, "area": shape.area}
    if shape.length and bench.folder.has(f"{surface}.tif"):
        heights = bench.folder.heights(surface)
        found |= {"volume": vars(volume(shape, heights, level))} if shape.area else {"profile": profile(shape, heights)}
    return found


def _facts(folder: JobFolder, name: str) -> dict[str, Any]:
    file = f"{name}.tif"
    return folder.remembered(file, folder.stamps([file]), lambda: screen.raster_facts(folder.product(file)))


def _bounds(folder: JobFolder) -> list[float] | None:
    if name := next((name for name in _RASTERS if folder.has(f"{name}.tif")), None):
        return list(_facts(folder, name)["bounds"])
    placed = [*folder.report.get("orientations", ()), *ground_points(folder)]
    shapes = [*(shapely.Point(one["east"], one["north"]) for one in placed), *line_map(folder).tree.geometries]
    return shapely.total_bounds(shapes).tolist() if shapes else None
