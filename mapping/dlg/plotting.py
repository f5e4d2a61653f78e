"""Turn features into lines and labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from mapping.dlg.features import Catalogue, Feature, Kind, geometries
from mapping.dlg.symbols import SYMBOLS, Symbol
from mapping.dlg.tracing import points_along
from mapping.drawing import Drawing, Label, Pen, without_collisions

# In millimetres on the map.
TEXT_HEIGHT, _LABEL_SPACING, _LEAST_LABELLED, _THINNEST = 1.8, 150.0, 30.0, 0.02
_OBSTACLES = ("building", "tank", "shed", "lake", "heavy")


def rings(shape: shapely.Geometry, *, with_height: bool = False) -> list[np.ndarray]:
    """The vertices of a point, a line, or each ring of an area."""
    parts = shapely.get_rings(shape) if isinstance(shape, shapely.Polygon) else [] if shape.is_empty else [shape]
    return [shapely.get_coordinates(part, include_z=with_height) for part in parts]


def ornaments(shape: shapely.Geometry, symbol: Symbol, millimetre: float) -> np.ndarray:
    """Where a symbol's mark goes along a line or over an area: east, north and angle."""
    step = symbol.every * millimetre
    if not step or shape.is_empty or shapely.get_dimensions(shape) == 0:
        return np.zeros((0, 3))
    if shapely.get_dimensions(shape) == 1:
        count = max(1, round(shape.length / step))
        return _along(shape, (np.arange(count) + 0.5) * shape.length / count, millimetre / 2)
    west, south, east, north = np.divide(shape.bounds, step).astype(int)
    columns, rows = np.mgrid[west - 1 : east + 1, south - 1 : north + 1].reshape(2, -1)
    places = step * np.column_stack([columns + rows % 2 / 2, rows, 0 * rows])
    return places[shapely.contains_xy(shape.buffer(-millimetre, 2), *places.T[:2])]


def labels_of(feature: Feature, kind: Kind, millimetre: float) -> list[Label]:
    shape, size, colour = feature.geometry, TEXT_HEIGHT * millimetre, SYMBOLS[kind.symbol].colour
    text = feature.text
    if feature.height is not None and (kind.symbol in ("spot", "lake") or kind.group == "control_points"):
        text = f"{text * (kind.symbol != 'spot')} {feature.height:.2f}".strip()
    if kind.symbol == "index" and feature.height is not None and shape.length > _LEAST_LABELLED * millimetre:
        count = int(np.ceil(shape.length / (_LABEL_SPACING * millimetre)))
        places = _along(shape, (np.arange(count) + 0.5) * shape.length / count, 3 * millimetre).tolist()
        # Higher ground is to the left, so text that runs with the line has its top uphill.
        return [Label(f"{feature.height:g}", (x, y), size, np.degrees(angle), colour=colour) for x, y, angle in places]
    if not text or shape.is_empty:
        return []
    x, y = shape.representative_point().coords[0][:2]
    if shapely.get_dimensions(shape) == 2:
        return [Label(text, (x, y), size, colour=colour)]
    gap = millimetre * (0 if kind.symbol == "label" else 0.8 if kind.symbol == "spot" else 2.2)
    angle = feature.attributes.get("angle", 0)
    return [Label(text, (x + gap, y), size, angle if isinstance(angle, int | float) else 0, "left", colour)]


def plot(features: Sequence[Feature], catalogue: Catalogue, frame: shapely.Geometry | None = None) -> Drawing:
    """The features are in millimetres on the paper. Labels keep clear of each other and of the symbols."""
    drawing, choices, taken = Drawing(), [], [] if frame is None else [frame.exterior]
    for feature in sorted(features, key=lambda one: catalogue[one.kind].symbol in ("spot", "index")):
        kind, symbol = catalogue[feature.kind], SYMBOLS[catalogue[feature.kind].symbol]
        if not symbol.is_plotted:
            continue
        parts, marks = shapely.get_parts(shapely.get_parts(feature.geometry)), ornaments(feature.geometry, symbol, 1)
        if shapely.get_dimensions(feature.geometry) == 0:
            marks = np.pad(shapely.get_coordinates(parts), ((0, 0), (0, 1)))
        turned = [marks[:, :2] @ (1, 1j) + np.outer(line @ (1, 1j), np.exp(1j * marks[:, 2])) for line in symbol.mark]
        strokes = [np.column_stack([one.real, one.imag]) for line in turned for one in line.T]
        drawing.lines[Pen(symbol.colour, symbol.width if kind.symbol == "spot" else 0.15)] += strokes
        taken += [shapely.linestrings(stroke) for stroke in strokes]
        drawing.fills[symbol.fill or ""] += [
            part for part in parts if symbol.fill and isinstance(part, shapely.Polygon)
        ]
        taken += [feature.geometry.boundary] if kind.symbol in _OBSTACLES and feature.geometry.area else []
        for label in labels_of(feature, kind, 1):
            choices.append(_alternatives(label, feature.geometry) if label.anchor == "left" else [label])
    drawing.fills.pop("", None)
    drawing.labels = without_collisions(choices, taken)
    boxes = shapely.STRtree([label.box for label in drawing.labels])
    for feature, shape in zip(features, shapely.simplify(geometries(features), _THINNEST), strict=True):
        symbol = SYMBOLS[catalogue[feature.kind].symbol]
        if symbol.is_plotted and shapely.get_dimensions(shape) > 0:
            if catalogue[feature.kind].layer == "DGX" and len(over := boxes.query(shape, "intersects")):
                shape = shape.difference(shapely.union_all(boxes.geometries[over]))
            if frame is not None and shape.area and not frame.contains_properly(shape):
                shape = shape.boundary
            for part in shapely.get_parts(shapely.get_parts(shape)):
                drawing.lines[Pen(symbol.colour, symbol.width, symbol.dashes)] += rings(part)
    return drawing


def _alternatives(label: Label, shape: shapely.Geometry) -> list[Label]:
    (x, y), own = label.place, shape.representative_point().x
    rise = x - own + 0.7 * label.height
    above, below = (replace(label, place=(own, y + way * rise), anchor="center") for way in (1, -1))
    return [label, replace(label, place=(2 * own - x, y), anchor="right"), above, below]


def _along(line: shapely.Geometry, distances: np.ndarray, reach: float) -> np.ndarray:
    before, here, after = (points_along(line, distances + step) for step in (-reach, 0, reach))
    return np.column_stack([here, np.angle((after - before) @ (1, 1j))])
