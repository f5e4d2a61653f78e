"""Every edit that the page can make. Each is one step in the log, saved before it is answered."""

import json
import secrets
from typing import Annotated, Any, Literal

import numpy as np
import shapely
import shapely.geometry
from pydantic import Field

from control.messages import InputError, Text
from mapping.dem.measuring import draped
from mapping.dlg import editing
from mapping.dlg.features import CONTOURS, Feature
from tribrach.lines.maps.drafting import feature_json
from tribrach.stages.edits import Change, StaleEditError
from tribrach.workbench.api import Bench, Metres, endpoint
from tribrach.workbench.folder import JobFolder
from tribrach.workbench.linemap import line_map
from tribrach.workbench.marking import marking_of
from tribrach.workbench.places import stored_block
from tribrach.workbench.shapes import Geometry, Sent

Class = Annotated[int, Field(ge=0, le=255)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
# In millimetres on the map: how far squaring may move a wall.
_SQUARING = 1.0
# The lines that obey each kind of edit. Any other would ignore it without a word.
_OBEYED_BY = {
    "feature": ("aerial", "lidar", "map contours"),
    "class": ("lidar", "map dem"),
    "breakline": ("aerial", "lidar", "map dem"),
    "seamline": ("aerial", "map dom"),
    "mark": ("aerial", "at adjust"),
    "role": ("aerial", "at adjust"),
}


class Drawn(Sent):
    kind: str
    geometry: Geometry
    height: Metres | None = None
    text: str = Field(default="", max_length=250)
    attributes: dict[str, str | float | int | bool | None] = Field(default_factory=dict)


class Marked(Sent):
    point: str
    photo: str
    pixel: tuple[float, float] | None


@endpoint("GET", "/api/edit/kinds")
def kinds(bench: Bench) -> list[str]:
    """Those that this job's line obeys."""
    return [kind for kind, lines in _OBEYED_BY.items() if bench.folder.job and bench.folder.job[0] in lines]


@endpoint("POST", "/api/edit/feature")
def feature(
    bench: Bench, revision: int, now: Drawn | None, key: str | None = None, square: bool = False, drape: bool = False
) -> dict[str, Any]:
    """Add a feature, or change or remove the one with this key."""
    change = _replacing(bench.folder, key, _finished(bench.folder, now, square, drape) if now else None)
    return _applied(bench, revision, [change]) | {"key": change[1]}


@endpoint("POST", "/api/edit/split")
def split(bench: Bench, revision: int, key: str, geometry: Geometry) -> dict[str, Any]:
    """Cut a feature along a line. Each piece keeps what is known of it."""
    whole, blade = _feature(bench.folder, key), shapely.force_2d(geometry.shape(1))
    flat = _flat(whole)
    # A line cannot be cut where the blade runs along it.
    crosses = flat.geometry.is_valid and (flat.geometry.area or not flat.geometry.intersection(blade).length)
    pieces = editing.split(flat, blade) if flat.geometry.length and crosses else []
    if len(pieces) < 2:
        cause = Text("The line does not cut the feature in two.", "该线未将要素分开。")
        raise InputError(cause, Text("Draw it right across.", "请使其完全穿过要素。"))
    changes = [_replacing(bench.folder, None if at else key, _lifted(one, [whole])) for at, one in enumerate(pieces)]
    return _applied(bench, revision, changes) | {"key": key}


@endpoint("POST", "/api/edit/merge")
def merge(bench: Bench, revision: int, key: str, other: str) -> dict[str, Any]:
    """The whole keeps the direction of the first, and what is known of it."""
    first, second = parts = [_feature(bench.folder, one) for one in (key, other)]
    is_alike = first.kind == second.kind and (first.kind not in CONTOURS or first.height == second.height)
    is_sound = key != other and all(one.geometry.is_valid and one.geometry.length for one in parts)
    joined = editing.merge([*map(_flat, parts)]) if is_alike and is_sound else []
    if len(joined) != 1 or first.geometry.has_z != second.geometry.has_z:
        cause = Text("These two do not make one feature.", "这两个要素不能合并。")
        remedy = Text(
            "Choose two of one kind that share an end or a side, both with heights or both without.",
            "请选择端点或边相接的两个同类要素，且均带高程或均不带高程。",
        )
        raise InputError(cause, remedy)
    whole = joined[0]
    # Scarps and contours have their high side on the left.
    if not whole.geometry.area and shapely.shared_paths(whole.geometry, _flat(first).geometry).geoms[1].length:
        whole = whole.shaped(whole.geometry.reverse())
    changes = [_replacing(bench.folder, key, _lifted(whole, parts)), _replacing(bench.folder, other, None)]
    return _applied(bench, revision, changes) | {"key": key}


@endpoint("POST", "/api/edit/breakline")
def breakline(bench: Bench, revision: int, geometry: Geometry, key: str | None = None) -> dict[str, Any]:
    """One with no heights takes those of the DEM."""
    line = geometry.shape(1)
    value = {"geometry": shapely.geometry.mapping(line if line.has_z else _on_ground(bench.folder, line))}
    key = key or _new_key()
    return _applied(bench, revision, [("breakline", key, value)]) | {"key": key}


@endpoint("POST", "/api/edit/seamline")
def seamline(bench: Bench, revision: int, geometry: Geometry, photo: str) -> dict[str, Any]:
    """The DOM is to show this photo inside the area."""
    if photo not in stored_block(bench.folder).photo_names:
        raise InputError(
            Text("The block has no such photo.", "区域网中没有该像片。"), Text("Choose another.", "请另选一张。"), photo
        )
    value = {"geometry": shapely.geometry.mapping(geometry.shape(2)), "photo": photo}
    return _applied(bench, revision, [("seamline", _new_key(), value)])


@endpoint("POST", "/api/edit/class")
def reclassify(
    bench: Bench,
    revision: int,
    geometry: Geometry,
    to: Class,
    only: list[Class],
    heights: tuple[Metres, Metres] | None = None,
) -> dict[str, Any]:
    area = shapely.geometry.mapping(shapely.force_2d(geometry.shape(2)))
    value = {"geometry": area, "class": to, "from": only, "heights": heights and sorted(heights)}
    return _applied(bench, revision, [("class", _new_key(), value)])


@endpoint("POST", "/api/edit/marks")
def marks(bench: Bench, revision: int, marks: Annotated[list[Marked], Field(min_length=1)]) -> dict[str, Any]:
    marking, changes = marking_of(bench.folder), list[Change]()
    for one in marks:
        value = one.model_dump() | {"pixel": marking.as_in_file(one.point, one.photo, one.pixel)}
        changes.append(("mark", json.dumps([one.point, one.photo]), value))
    return _applied(bench, revision, changes)


@endpoint("POST", "/api/edit/role")
def role(bench: Bench, revision: int, point: str, role: Literal["control", "check"]) -> dict[str, Any]:
    marking_of(bench.folder).require(point)
    return _applied(bench, revision, [("role", point, role)])


@endpoint("POST", "/api/edit/pick")
def pick(bench: Bench, revision: int, name: Name, east: Metres, north: Metres) -> dict[str, Any]:
    bench.folder.product("dom.tif")
    return _applied(bench, revision, [("pick", name, {"east": round(east, 3), "north": round(north, 3)})])


@endpoint("POST", "/api/edit/remove")
def remove(
    bench: Bench, revision: int, kind: Literal["breakline", "seamline", "class", "pick"], key: str
) -> dict[str, Any]:
    return _applied(bench, revision, [(kind, key, None)])


@endpoint("POST", "/api/edit/undo")
def undo(bench: Bench, revision: int) -> dict[str, Any]:
    return {"revision": bench.folder.edits.undo(revision)}


@endpoint("POST", "/api/edit/redo")
def redo(bench: Bench, revision: int) -> dict[str, Any]:
    return {"revision": bench.folder.edits.redo(revision)}


def _applied(bench: Bench, revision: int, changes: list[Change]) -> dict[str, Any]:
    if any(kind in _OBEYED_BY and kind not in kinds(bench) for kind, _, _ in changes):
        cause = Text("This job's line does not use such edits.", "本任务的流程不使用此类编辑。")
        raise InputError(cause, Text("Make it in a job that does.", "请在相应的任务中编辑。"))
    return {"revision": bench.folder.edits.apply(revision, changes)}


def _new_key() -> str:
    return secrets.token_hex(8)


def _feature(folder: JobFolder, key: str) -> Feature:
    if (found := line_map(folder).features.get(key)) is None:
        raise StaleEditError
    return found


def _replacing(folder: JobFolder, key: str | None, now: Feature | None) -> Change:
    """With no key, the feature is a new one."""
    was = key and folder.edits.current("feature").get(key, {"was": feature_json(_feature(folder, key))})["was"]
    return "feature", key or _new_key(), {"was": was, "now": now and feature_json(now)}


def _flat(feature: Feature) -> Feature:
    return feature.shaped(shapely.force_2d(feature.geometry))


def _lifted(feature: Feature, sources: list[Feature]) -> Feature:
    """Each vertex takes the height of the nearest place on the lines that it came from."""
    if not sources[0].geometry.has_z:
        return feature
    lines = shapely.get_parts([one.geometry.boundary if one.geometry.area else one.geometry for one in sources])

    def lift(vertices: np.ndarray) -> np.ndarray:
        points = shapely.points(vertices[:, :2])
        nearest = lines[shapely.distance(points[:, None], lines).argmin(axis=1)]
        feet = shapely.line_interpolate_point(nearest, shapely.line_locate_point(nearest, points))
        return np.column_stack([vertices[:, :2], shapely.get_z(feet)])

    return feature.shaped(shapely.transform(shapely.force_3d(feature.geometry), lift, include_z=True))


def _finished(folder: JobFolder, drawn: Drawn, square: bool, drape: bool) -> Feature:
    if drawn.kind not in folder.catalogue.kinds:
        cause = Text(f"The catalogue has no kind “{drawn.kind}”.", f"要素目录中没有“{drawn.kind}”。")
        raise InputError(cause, Text("Choose one from the list.", "请从列表中选择。"))
    shape, height = drawn.geometry.shape(), drawn.height
    if square and isinstance(shape, shapely.Polygon):
        tolerance, level = _SQUARING * folder.scale / 1000, shapely.get_coordinates(shape, include_z=True)[:, 2].mean()
        # Squaring fits walls to a traced outline, so it needs vertices all along them.
        traced = shapely.segmentize(shapely.force_2d(shape), max(tolerance / 2, shape.length / 5000))
        squared = editing.square(Feature(drawn.kind, traced), tolerance).geometry
        shape = shapely.force_3d(squared, level) if shape.has_z else squared
    if drape:
        shape = _on_ground(folder, shape)
    is_level = drawn.kind in (*CONTOURS, "spot_height") or folder.catalogue[drawn.kind].group == "control_points"
    if is_level and shape.has_z and (height is None or drape):
        height = round(float(shapely.get_coordinates(shape, include_z=True)[:, 2].mean()), 2)
    # The map's writers lift these to their height, which must not disagree with the vertices.
    return Feature(
        drawn.kind,
        shapely.force_2d(shape) if is_level else shape,
        height,
        drawn.text,
        "workbench",
        1.0,
        drawn.attributes,
    )


def _on_ground(folder: JobFolder, shape: shapely.Geometry) -> shapely.Geometry:
    shape = draped(shape, folder.heights())
    if np.isnan(shapely.get_coordinates(shape, include_z=True)).any():
        cause = Text("The DEM has no height at one of the vertices.", "有的顶点处 DEM 没有高程。")
        raise InputError(
            cause, Text("Keep inside the DEM, or do without its heights.", "请在 DEM 范围内绘制，或不取 DEM 高程。")
        )
    return shape
