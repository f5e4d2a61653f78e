"""Store features in a GeoPackage, and exchange them as SHP and GeoJSON."""

import json
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyogrio.raw
import shapely
from pyogrio.util import vsi_path

from control.formats.text import native_name
from control.geodesy.crs import CoordinateSystem
from control.messages import InputError, Text
from mapping.dlg.features import CONTOURS, Catalogue, Feature, geometries

FORMAT = 1
_ALWAYS = {"contours": "LineString Z", "spot_heights": "Point Z", "buildings": "Polygon"}
_SHAPES = ("points", "lines", "areas")
_HEIGHTS = ("height", "elevation", "elev", "高程", "z", "h")
_CODES = ("kind", "cass", "code", "gb", "编码", "国标码")


# Or GDAL leaves an .aux.xml beside a GeoPackage that it has only read.
pyogrio.set_gdal_config_options({"GDAL_PAM_ENABLED": False})


def vector_name(path: Path) -> str:
    """pyogrio takes every name for a URI, and would open another file than the one meant."""
    if vsi_path(name := native_name(path)) != name:
        cause = Text("A map cannot be opened under a path with ! or ; in it.", "路径中含有 ! 或 ; 时无法读写图形。")
        raise InputError(cause, Text("Rename the file or its folder.", "请给该文件或其文件夹改名。"), path)
    return name


def write_geopackage(features: Sequence[Feature], catalogue: Catalogue, system: CoordinateSystem, path: Path) -> None:
    groups: dict[str, list[Feature]] = defaultdict(list, {name: [] for name in _ALWAYS})
    for feature in features:
        groups[catalogue[feature.kind].group].append(feature)
    for at, (name, group) in enumerate(groups.items()):
        # Set again on an existing file, it would go into a side file.
        version = None if at else {"format": str(FORMAT)}
        _write(group, catalogue, system, path, layer=name, driver="GPKG", dataset_metadata=version)


def write_shapefiles(features: Sequence[Feature], catalogue: Catalogue, system: CoordinateSystem, folder: Path) -> None:
    """A file holds one shape, so there are three."""
    dimensions = shapely.get_dimensions(geometries(features))
    for dimension in np.unique(dimensions).tolist():
        group = [feature for feature, own in zip(features, dimensions, strict=True) if own == dimension]
        _write(
            group, catalogue, system, folder / f"{_SHAPES[dimension]}.shp", driver="ESRI Shapefile", encoding="UTF-8"
        )


def write_geojson(features: Sequence[Feature], catalogue: Catalogue, system: CoordinateSystem, path: Path) -> None:
    """In the job's own grid."""
    _write(features, catalogue, system, path, driver="GeoJSON", layer="dlg")


def _write(features: Sequence[Feature], catalogue: Catalogue, system: CoordinateSystem, path: Path, **how: Any) -> None:
    shapes = geometries(map(_with_height, features))
    kinds = {shape.geom_type for shape in shapes}
    has_height = bool(shapely.has_z(shapes).any())
    kind = (
        kinds.pop() + " Z" * has_height
        if len(kinds) == 1
        else "Unknown"
        if kinds
        else _ALWAYS.get(how.get("layer", ""), "Unknown")
    )
    texts = {
        "code": [f.attributes.get("code", "") if f.kind == "unknown" else catalogue[f.kind].code for f in features],
        "cass": [catalogue[f.kind].cass for f in features],
        "kind": [f.kind for f in features],
        "text": [f.text for f in features],
        "source": [f.source for f in features],
        "attributes": [json.dumps(dict(f.attributes), ensure_ascii=False) if f.attributes else "" for f in features],
    }
    fields = {"height": np.array([f.height for f in features], float)}
    fields |= (
        {"is_index": np.array([f.kind == "index_contour" for f in features], bool)}
        if how.get("layer") == "contours"
        else {}
    )
    fields |= {name: np.array(values, object) for name, values in texts.items()}
    fields["confidence"] = np.array([f.confidence for f in features], float)
    with warnings.catch_warnings(action="ignore"):
        pyogrio.raw.write(
            vector_name(path),
            shapely.to_wkb(shapes),
            list(fields.values()),
            list(fields),
            geometry_type=kind,
            crs=system.wkt,
            **how,
        )


def _with_height(feature: Feature) -> Feature:
    if feature.kind in (*CONTOURS, "spot_height") and feature.height is not None:
        return feature.shaped(shapely.force_3d(feature.geometry, feature.height))
    return feature


def read_layers(path: Path, catalogue: Catalogue) -> Iterator[tuple[list[Feature], str | None]]:
    """The features of each layer, with its system. Ours come back whole; others' are known by their codes."""
    name = vector_name(path)
    for layer, shape in pyogrio.list_layers(name):
        if path.suffix.lower() == ".gpkg":
            version = (pyogrio.read_info(name, layer=layer)["dataset_metadata"] or {}).get("format", "1")
            if version.isdecimal() and int(version) > FORMAT:
                cause = Text("A later version of Tribrach wrote this map.", "该图由更新版本的 Tribrach 生成。")
                raise InputError(cause, Text("Update Tribrach.", "请升级本软件。"), path)
        if shape:
            is_gbk = path.suffix.lower() == ".shp" and not path.with_suffix(".cpg").exists()
            meta, _, wkb, columns = pyogrio.raw.read(
                name, layer=layer, encoding="GBK" if is_gbk else None, datetime_as_string=True
            )
            rows = [
                dict(zip(meta["fields"], row, strict=True)) for row in zip(*(c.tolist() for c in columns), strict=True)
            ]
            shapes = shapely.from_wkb(wkb, on_invalid="fix")
            yield (
                [
                    _feature(one, row, layer, catalogue)
                    for one, row in zip(shapes, rows or [{}] * len(shapes), strict=True)
                ],
                meta["crs"],
            )


def _feature(shape: shapely.Geometry | None, row: dict[str, Any], layer: str, catalogue: Catalogue) -> Feature:
    row = {name: value for name, value in row.items() if value is not None and value == value and value != ""}
    named = {name.lower(): name for name in row}
    codes = [str(row.pop(named[name])).removesuffix(".0") for name in _CODES if name in named]
    by_layer = next(
        (key for key, kind in catalogue.kinds.items() if kind.group == layer.lower() != "others"), "unknown"
    )
    kind = next(filter(None, map(catalogue.find, codes)), "unknown" if codes else by_layer)
    heights = [
        row.pop(named[name]) for name in _HEIGHTS if name in named and isinstance(row[named[name]], int | float)
    ][:1]
    if not heights and shape is not None and shape.has_z and kind in (*CONTOURS, "spot_height"):
        heights = shapely.get_coordinates(shape, include_z=True)[:1, 2].tolist()
    row.pop("is_index", None)
    extra = row.pop("attributes", "")
    try:
        row |= extra if isinstance(extra, dict) else dict(json.loads(extra or "{}"))
    except (ValueError, TypeError):
        row["attributes"] = extra
    if kind == "unknown" and "kind" not in named:
        row = {"layer": layer} | ({"code": codes[0]} if codes else {}) | row
    elif kind == "unknown" and codes[0] != "unknown":
        kind = codes[0]
    confidence = row.pop("confidence") if isinstance(row.get("confidence"), int | float) else 1.0
    text, source = str(row.pop("text", "")), str(row.pop("source", ""))
    return Feature(kind, shape or shapely.Point(), next(iter(heights), None), text, source, confidence, row)
