"""Write and read DXF as CASS has it: its layers, its block of spot heights, and its codes as SOUTH data."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ezdxf
import ezdxf.path
import ezdxf.recover
import numpy as np
import shapely

from control.messages import InputError
from mapping.dlg.features import CONTOURS, Catalogue, Feature, geometries
from mapping.dlg.plotting import TEXT_HEIGHT, labels_of, ornaments, rings
from mapping.dlg.symbols import SYMBOLS
from mapping.drawing import CHINESE_STYLE, Drawing, add_label, add_to_dxf, new_dxf

_COLOURS = {
    "KZD": 1,
    "GCD": 1,
    "JMD": 6,
    "DLDW": 14,
    "DLSS": 4,
    "GXYZ": 2,
    "SXSS": 5,
    "DGX": 2,
    "DMTZ": 14,
    "ZBTZ": 3,
    "TK": 4,
}
_SPOT_BLOCK, _SPOT_LABEL = "GC200", "202111"
_CASS, _OURS = "SOUTH", "TRIBRACH"
# The suffix of a code that marks a part of a symbol. And how far, in metres, a chord may be from its arc.
_PART, _CHORD = "-1", 0.01
_LONGEST_TAG = 60
_FARTHEST, _MOST_CHORDS = 1e12, 3000


def write_dxf(
    features: Sequence[Feature],
    catalogue: Catalogue,
    scale: int,
    path: Path,
    *,
    frame: Drawing | None = None,
) -> None:
    """East is x. `frame` is in metres."""
    millimetre, document = scale / 1000, new_dxf()
    sheet = document.modelspace()
    for name in (_CASS, _OURS):
        document.appids.add(name)
    for key in sorted({feature.kind for feature in features} | {"contour", "spot_height"}):
        kind, symbol = catalogue[key], SYMBOLS[catalogue[key].symbol]
        if kind.layer not in document.layers:
            document.layers.add(kind.layer, color=_COLOURS.get(kind.layer, 7), plot=symbol.is_plotted)
        if symbol.dashes and kind.symbol not in document.linetypes:
            on, off = (millimetre * length for length in symbol.dashes)
            document.linetypes.add(kind.symbol, [on + off, on, -off])
        if _block_name(kind.symbol) not in document.blocks:
            block = document.blocks.new(_block_name(kind.symbol))
            for line in symbol.mark:
                block.add_lwpolyline(line.tolist())
    for feature in features:
        _add(sheet, feature, catalogue, millimetre)
    for entity in add_to_dxf(sheet, frame, "TK") if frame else ():
        entity.set_xdata(_CASS, [(1000, _PART)])
    west, south, east, north = (
        np.nan_to_num(shapely.total_bounds(geometries(features))).tolist() if features else (0,) * 4
    )
    document.set_modelspace_vport(1.2 * max(east - west, north - south) + 1, ((west + east) / 2, (south + north) / 2))
    document.saveas(path)


def _block_name(symbol: str) -> str:
    return _SPOT_BLOCK if symbol == "spot" else f"TB_{symbol.upper()}"


def _add(sheet: Any, feature: Feature, catalogue: Catalogue, millimetre: float) -> None:
    kind, symbol = catalogue[feature.kind], SYMBOLS[catalogue[feature.kind].symbol]
    code = str(feature.attributes.get("code", "")) if feature.kind == "unknown" else kind.cass
    style = {"layer": kind.layer, "lineweight": 30 if symbol.width >= 0.3 else 15}
    if feature.kind == "unknown" and ezdxf.lldxf.validator.is_valid_layer_name(
        layer := str(feature.attributes.get("layer", "0"))
    ):
        style["layer"] = layer if layer in sheet.doc.layers else sheet.doc.layers.add(layer).dxf.name
    level = feature.height or 0 if feature.kind in CONTOURS or kind.shape == "point" else 0
    record = {
        name: value for name, value in vars(feature).items() if name != "geometry" and value not in (None, "", {})
    }
    for part in shapely.get_parts(shapely.get_parts(feature.geometry)):
        for number, line in enumerate(rings(part, with_height=True)):
            line[:, 2] = np.nan_to_num(line[:, 2], nan=level)
            if isinstance(part, shapely.Point):
                entity = _add_point(sheet, feature, kind.symbol, line[0].tolist(), style, millimetre)
            else:
                entity = _add_line(sheet, line, style | ({"linetype": kind.symbol} if symbol.dashes else {}))
            if code:
                entity.set_xdata(_CASS, [(1000, code)])
            text = json.dumps(record | ({"ring": number} if isinstance(part, shapely.Polygon) else {}))
            entity.set_xdata(
                _OURS,
                [(1000, text[at : at + _LONGEST_TAG].replace("\\", "\\/")) for at in range(0, len(text), _LONGEST_TAG)],
            )
    parts = [
        sheet.add_blockref(_block_name(kind.symbol), (east, north), style | {"rotation": np.degrees(angle)}).set_scale(
            millimetre
        )
        for east, north, angle in ornaments(feature.geometry, symbol, millimetre).tolist()
    ]
    if kind.symbol not in ("spot", "label"):
        parts += [add_label(sheet, label, kind.layer) for label in labels_of(feature, kind, millimetre)]
    for entity in parts:
        entity.set_xdata(_CASS, [(1000, code + _PART)])


def _add_point(
    sheet: Any, feature: Feature, symbol: str, place: list[float], style: dict[str, Any], millimetre: float
) -> Any:
    writing = {"layer": style["layer"], "height": TEXT_HEIGHT * millimetre, "style": CHINESE_STYLE}
    if symbol == "label":
        return sheet.add_text(
            feature.text.replace("\n", " "),
            dxfattribs=writing | {"insert": place, "rotation": feature.attributes.get("angle", 0)},
        )
    dot = sheet.add_blockref(_block_name(symbol), place, style).set_scale(millimetre)
    if symbol == "spot":
        beside = (place[0] + millimetre, place[1] - TEXT_HEIGHT * millimetre / 2, place[2])
        dot.add_attrib("height", f"{place[2]:.2f}", beside, writing).set_xdata(_CASS, [(1000, _SPOT_LABEL)])
    return dot


def _add_line(sheet: Any, line: np.ndarray, style: dict[str, Any]) -> Any:
    is_closed = len(line) > 3 and bool((line[0] == line[-1]).all())
    line = line[: -1 if is_closed else None]
    if np.ptp(line[:, 2]):
        return sheet.add_polyline3d(line.tolist(), close=is_closed, dxfattribs=style)
    entity = sheet.add_lwpolyline([], close=is_closed, dxfattribs=style | {"elevation": float(line[0, 2])})
    # Adding vertices one at a time takes quadratic time.
    entity.lwpoints.extend(np.pad(line[:, :2], ((0, 0), (0, 3))))
    return entity


@contextmanager
def as_damaged_dxf() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # ezdxf raises whatever comes, and as late as an entity is first used.
        raise ezdxf.DXFStructureError(str(error)) from error


@as_damaged_dxf()
def read_dxf(path: Path, catalogue: Catalogue) -> tuple[list[Feature], dict[str, int]]:
    """Also the entities that have no place in a map, counted by type."""
    features, skipped = list[Feature](), dict[str, int]()
    for entity in ezdxf.recover.readfile(path)[0].modelspace():
        code = (
            str(entity.get_xdata(_CASS)[0].value).strip() if entity.has_xdata(_CASS) and entity.get_xdata(_CASS) else ""
        )
        if "-" in code or code == _SPOT_LABEL:
            continue
        if not (shapes := list(_shapes(entity))):
            skipped[entity.dxftype()] = skipped.get(entity.dxftype(), 0) + 1
        for shape in shapes:
            record = _our_record(entity)
            ring = record.pop("ring", None)
            if ring is not None and shape.is_closed:
                shape = shapely.Polygon(shape.coords)
                if ring and features and isinstance(outer := features[-1].geometry, shapely.Polygon):
                    features[-1] = features[-1].shaped(
                        shapely.Polygon(outer.exterior, [*outer.interiors, shape.exterior])
                    )
                    continue
            features.append(Feature(geometry=shape, **record) if record else _foreign(entity, shape, code, catalogue))
    return features, skipped


def _our_record(entity: Any) -> dict[str, Any]:
    """Empty where there is none, or where the drafter has since changed the text or the height."""
    try:
        record = dict(json.loads("".join(tag.value.replace("\\/", "\\") for tag in entity.get_xdata(_OURS))))
    except (ValueError, TypeError, AttributeError):
        return {}
    if entity.dxftype() == "TEXT":
        record["text"] = ezdxf.decode_dxf_unicode(entity.dxf.text)
    elif record.get("kind") in CONTOURS and entity.dxftype() == "LWPOLYLINE":
        record["height"] = entity.dxf.elevation
    elif record.get("kind") == "spot_height" and entity.dxftype() == "INSERT":
        record["height"] = _spot_height(entity)
    return (
        record if "kind" in record and record.keys() <= {"ring", *Feature.__dataclass_fields__} - {"geometry"} else {}
    )


def _spot_height(entity: Any) -> float:
    """What the map shows is the label."""
    try:
        shown = float(entity.get_attrib_text("height") or entity.get_attrib_text("HEIGHT"))
    except ValueError:
        return float(entity.dxf.insert.z)
    return float(entity.dxf.insert.z) if abs(shown - entity.dxf.insert.z) < 0.051 else shown


def _foreign(entity: Any, shape: shapely.Geometry, code: str, catalogue: Catalogue) -> Feature:
    layer, is_point = entity.dxf.layer, isinstance(shape, shapely.Point)
    if entity.dxftype() in ("TEXT", "MTEXT"):
        text = ezdxf.decode_dxf_unicode(entity.plain_text())
        return Feature("label", shape, text=text, attributes={"layer": layer, "angle": entity.dxf.rotation})
    by_layer = {
        ("DGX", False): "contour",
        ("GCD", True): "spot_height",
        ("JMD", False): "building" if shape.is_closed else None,
    }
    kind = (catalogue.find(code) if code else by_layer.get((layer.upper(), is_point))) or "unknown"
    if catalogue[kind].shape == "area" and shape.is_closed and len(shape.coords) > 3:
        shape = shapely.Polygon(shape.coords)
    height = None
    if kind in (*CONTOURS, "spot_height"):
        height = (
            _spot_height(entity)
            if entity.dxftype() == "INSERT"
            else float(np.nan_to_num(shapely.get_coordinates(shape, include_z=True)[0, 2]))
        )
    return Feature(kind, shape, height, attributes={"layer": layer, "code": code} if kind == "unknown" else {})


def _shapes(entity: Any) -> Iterator[shapely.Geometry]:
    def shaped(kind: type, vertices: Any) -> shapely.Geometry:
        points = np.array([tuple(vertex) for vertex in vertices])
        return kind(points if points[:, 2].any() else points[:, :2])

    name = entity.dxftype()
    if name in ("INSERT", "TEXT", "MTEXT", "POINT"):
        place = entity.dxf.location if name == "POINT" else entity.dxf.insert
        yield shaped(shapely.Point, [place if name in ("POINT", "MTEXT") else entity.ocs().to_wcs(place)])
    elif name == "LWPOLYLINE" and not entity.has_arc:
        vertices = list(entity.vertices_in_wcs())
        if len(vertices) > 1:
            yield shaped(shapely.LineString, vertices + vertices[:1] * entity.closed)
    elif name in ("LWPOLYLINE", "LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE") or (
        name == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline)
    ):
        for part in ezdxf.path.make_path(entity).sub_paths():
            corners = np.array([tuple(vertex) for vertex in part.control_vertices()]).reshape(-1, 3)
            if not (np.abs(corners) < _FARTHEST).all():
                raise ValueError(f"impossible coordinates in {name}")
            # A radius with stray digits would give millions of chords.
            size = np.ptp(corners, axis=0).max() if len(corners) else 0
            vertices = list(part.flattening(max(_CHORD, size / _MOST_CHORDS**2)))
            if len(vertices) > 1:
                yield shaped(shapely.LineString, [*vertices[:-1], vertices[0 if part.is_closed else -1]])
