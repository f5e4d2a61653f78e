"""Edit features, and check and repair their topology."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
import shapely.ops

from control.messages import Text
from mapping.dlg.features import CONTOURS, Catalogue, Feature, geometries
from mapping.dlg.outlines import squared

FAULTS = {
    "invalid": Text("Invalid shape", "几何无效"),
    "shape": Text("Wrong shape for its kind", "几何类型与要素不符"),
    "unknown": Text("Unknown code", "编码未知"),
    "repeated": Text("Drawn twice", "重复要素"),
    "overlap": Text("Buildings overlap", "房屋相互压盖"),
    "crossing": Text("Contours cross", "等高线相交"),
    "no_height": Text("No height", "缺少高程"),
    "gap": Text("A line stops just short of another", "线端悬挂"),
}
_DIMENSIONS = {"point": 0, "line": 1, "area": 2}
_BUILT = ("building", "shed", "tank")


@dataclass(frozen=True)
class Fault:
    kind: str
    feature: int
    place: tuple[float, float]


def snap(feature: Feature, others: Sequence[Feature], tolerance: float) -> Feature:
    """Each vertex goes to a near vertex of the others, or else onto a near edge."""
    shapes = geometries(others)
    edges = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    targets = [shapely.STRtree(edges), shapely.STRtree(shapely.points(shapely.get_coordinates(shapes)))]

    def moved(vertices: np.ndarray) -> np.ndarray:
        points, result = shapely.points(vertices[:, :2]), vertices.copy()
        for tree in targets:
            own, near = tree.query_nearest(points, tolerance, all_matches=False)
            result[own, :2] = shapely.get_coordinates(shapely.shortest_line(points[own], tree.geometries[near]))[1::2]
        return result

    return feature.shaped(shapely.transform(feature.geometry, moved, include_z=None))


def square(feature: Feature, tolerance: float) -> Feature:
    return (
        feature.shaped(squared(feature.geometry, tolerance))
        if isinstance(feature.geometry, shapely.Polygon)
        else feature
    )


def split(feature: Feature, blade: shapely.Geometry) -> list[Feature]:
    return feature.pieces(shapely.ops.split(feature.geometry, blade))


def merge(features: Sequence[Feature]) -> list[Feature]:
    """Those that touch become one, with what is known of the first."""
    whole = shapely.union_all(geometries(features))
    return features[0].pieces(shapely.line_merge(whole) if shapely.get_dimensions(whole) == 1 else whole)


def generalise(features: Sequence[Feature], tolerance: float, least: float = 0) -> list[Feature]:
    """Simplify them together, so that none comes to cross another, and drop lines and areas smaller than `least`."""
    simple = shapely.simplify(shapely.geometrycollections(geometries(features)), tolerance).geoms
    kept = (feature.shaped(shape) for feature, shape in zip(features, simple, strict=True))
    return [f for f in kept if not f.geometry.length or (f.geometry.area**0.5 or f.geometry.length) >= least]


def find_faults(features: Sequence[Feature], catalogue: Catalogue, tolerance: float) -> list[Fault]:
    """`tolerance` is the least that shows on the map, in metres."""
    shapes, kinds = shapely.force_2d(geometries(features)), np.array([feature.kind for feature in features])
    is_valid, dimensions = shapely.is_valid(shapes) & ~shapely.is_empty(shapes), shapely.get_dimensions(shapes)
    heights = np.array([feature.height for feature in features], float)
    is_contour, faults = np.isin(kinds, CONTOURS), list[Fault]()

    def add(kind: str, rows: np.ndarray, places: np.ndarray | None = None) -> None:
        for row, shape in zip(rows.tolist(), shapes[rows] if places is None else places, strict=True):
            east, north = np.vstack([shapely.get_coordinates(shape), (np.nan, np.nan)])[0].tolist()
            faults.append(Fault(kind, row, (east, north)))

    add("invalid", np.flatnonzero(~is_valid))
    add(
        "shape",
        np.flatnonzero(
            [_DIMENSIONS.get(catalogue[k].shape, own) != own for k, own in zip(kinds, dimensions, strict=True)]
        ),
    )
    add("unknown", np.flatnonzero([kind == "unknown" or kind not in catalogue.kinds for kind in kinds]))
    add("no_height", np.flatnonzero((is_contour | (kinds == "spot_height")) & np.isnan(heights)))
    seen: dict[tuple, int] = {}
    keys = zip(
        kinds,
        np.nan_to_num(heights),
        shapely.to_wkb(shapely.normalize(shapes)),
        (f.text for f in features),
        strict=True,
    )
    add("repeated", np.flatnonzero([seen.setdefault(key, row) != row for row, key in enumerate(keys)]))
    for name, members in (("overlap", np.isin(kinds, _BUILT) & (dimensions == 2)), ("crossing", is_contour)):
        rows = np.flatnonzero(members & is_valid)
        first, second = rows[shapely.STRtree(shapes[rows]).query(shapes[rows], "intersects")]
        differ = (first < second) & ((heights[first] != heights[second]) | (name == "overlap"))
        common = shapely.intersection(shapes[first[differ]], shapes[second[differ]])
        shows = (name == "crossing") | (shapely.area(common) > tolerance * shapely.length(common) / 2)
        add(name, second[differ][shows], common[shows])
    rows = np.flatnonzero(
        is_valid & (shapely.get_type_id(shapes) == 1) & ~shapely.is_closed(shapes) & (kinds != "unknown")
    )
    ends, owner = shapely.get_point(shapes[rows, None], [0, -1]).ravel(), rows.repeat(2)
    end, other = shapely.STRtree(shapes[rows]).query(ends, "dwithin", tolerance)
    other, own = rows[other], owner[end]
    is_mate = (other != own) & (kinds[other] == kinds[own]) & (~is_contour[own] | (heights[other] == heights[own]))
    meets = shapely.distance(ends[end], shapes[other]) < tolerance / 100
    loose = np.setdiff1d(end[is_mate & ~meets], end[is_mate & meets])
    add("gap", owner[loose], ends[loose])
    return faults


def repair(features: Sequence[Feature], catalogue: Catalogue, tolerance: float) -> list[Feature]:
    """Mend what has one right answer: invalid shapes, repeats, open rings and small gaps. The rest needs a drafter."""
    mended: list[list[Feature]] = [[feature] for feature in features]
    for fault in find_faults(features, catalogue, tolerance):
        for feature in mended[fault.feature][:1]:
            shape = feature.geometry
            if fault.kind == "repeated":
                mended[fault.feature] = []
            elif fault.kind == "invalid":
                mended[fault.feature] = feature.pieces(shapely.make_valid(shape)) or [feature]
            elif (
                fault.kind == "shape"
                and catalogue[feature.kind].shape == "area"
                and isinstance(shape, shapely.LineString)
            ):
                if (
                    len(shape.coords) > 3
                    and np.linalg.norm(np.subtract(shape.coords[0], shape.coords[-1])) <= tolerance
                ):
                    mended[fault.feature] = [feature.shaped(shapely.Polygon(shape.coords[:-1]))]
            elif fault.kind == "gap":
                mates = [
                    f
                    for at, own in enumerate(mended)
                    for f in own
                    if at != fault.feature and (f.kind, f.height) == (feature.kind, feature.height)
                ]
                end = snap(feature.shaped(shapely.Point(fault.place)), mates, tolerance).geometry
                mended[fault.feature] = [_with_vertex(feature, fault.place, end.coords[0])]
    return [feature for own in mended for feature in own]


def match_edge(
    first: Sequence[Feature], second: Sequence[Feature], edge: shapely.Geometry, tolerance: float
) -> tuple[list[Feature], list[Feature], list[tuple[tuple[float, float], float | None]]]:
    """Join two sheets: features that meet their common edge within the tolerance both move half way.

    Also returns each meeting's place and its mismatch, which is None where a feature has no partner near.
    """
    sides, ends, meetings = [list(first), list(second)], [_ends_on(own, edge) for own in (first, second)], []
    pairs = sorted(
        (float(np.hypot(*np.subtract(here, there))), a, b)
        for a, (key, _, here) in enumerate(ends[0])
        for b, (other, _, there) in enumerate(ends[1])
        if key == other
    )
    free = [set(range(len(own))) for own in ends]
    for distance, *pair in pairs:
        if distance <= 5 * tolerance and all(at in own for at, own in zip(pair, free, strict=True)):
            middle = tuple(np.mean([ends[side][at][2] for side, at in enumerate(pair)], axis=0).tolist())
            meetings.append((middle, distance))
            for side, at in enumerate(pair):
                free[side].remove(at)
                _, row, place = ends[side][at]
                sides[side][row] = (
                    _with_vertex(sides[side][row], place, middle) if distance <= tolerance else sides[side][row]
                )
    return sides[0], sides[1], meetings + [(ends[side][at][2], None) for side in (0, 1) for at in sorted(free[side])]


def changes(old: Sequence[Feature], new: Sequence[Feature], tolerance: float) -> list[Feature]:
    """Features that were added, removed or changed, with that as their attribute `change`. Relief is left out."""
    found = []
    for ours, theirs, word in ((new, old, "added"), (old, new, "removed")):
        tree = shapely.STRtree(geometries(theirs))
        for feature in (one for one in ours if one.kind not in (*CONTOURS, "spot_height", "depression_tick", "label")):
            near = [
                theirs[at].geometry
                for at in tree.query(feature.geometry, "dwithin", tolerance)
                if theirs[at].kind == feature.kind
            ]
            whole = shapely.union_all(shapely.make_valid(near))
            is_same = whole.buffer(tolerance).covers(feature.geometry)
            if is_same and feature.geometry.area:
                is_same = any(feature.geometry.buffer(tolerance).covers(one) for one in near)
            if not near or (not is_same and word == "added"):
                found.append(replace(feature, attributes={**feature.attributes, "change": "changed" if near else word}))
    return found


def _ends_on(features: Sequence[Feature], edge: shapely.Geometry) -> list[tuple[tuple, int, tuple[float, float]]]:
    found = []
    for row in shapely.STRtree(geometries(features)).query(edge, "dwithin", 1e-3).tolist():
        feature = features[row]
        vertices = np.unique(
            shapely.get_coordinates(feature.geometry if feature.geometry.area else feature.geometry.boundary), axis=0
        )
        points = shapely.points(vertices)
        on_edge = shapely.dwithin(edge, points, 1e-3) & ~shapely.dwithin(edge.boundary, points, 1e-3)
        key = (feature.kind, feature.height if feature.kind in CONTOURS else None)
        found += [(key, row, (east, north)) for east, north in vertices[on_edge].tolist()]
    return found


def _with_vertex(feature: Feature, old: Sequence[float], new: Sequence[float]) -> Feature:
    def moved(vertices: np.ndarray) -> np.ndarray:
        vertices[(vertices[:, :2] == old).all(axis=1), :2] = new[:2]
        return vertices

    return feature.shaped(shapely.transform(feature.geometry, moved, include_z=None))
