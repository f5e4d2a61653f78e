"""Read a map in any of its formats."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import ezdxf
import numpy as np
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from control.formats.archives import require_sound_zip
from control.formats.axes import match_prefix
from control.formats.capacity import FILE, NUMBER
from control.formats.text import decode, read_bytes
from control.geodesy.crs import LOCAL, CoordinateSystem, convert
from control.messages import InputError, Notice, Text, listed
from mapping.dlg.cad import read_dxf
from mapping.dlg.features import Catalogue, Feature, geometries
from mapping.dlg.geopackage import read_layers

SUFFIXES = (".kml", ".kmz", ".geojson", ".json", ".shp", ".gpkg", ".dxf")


@dataclass(frozen=True)
class MapFile:
    path: Path
    features: tuple[Feature, ...]
    system: CoordinateSystem
    """In metres, or in degrees."""
    is_declared: bool = False
    notices: tuple[Notice, ...] = ()

    def converted(self, target: CoordinateSystem) -> "MapFile":
        if self.system == target or self.system.is_local:
            return self
        points = shapely.get_coordinates(geometries(self.features), include_z=True)
        points[:, :2], notices = convert(points[:, :2], self.system, target, self.path)
        return replace(self, features=_placed(self.features, points), system=target, notices=(*self.notices, *notices))


def read_map(path: Path, catalogue: Catalogue, crs: CoordinateSystem | None = None) -> MapFile:
    """`crs` applies when the file names no system. Unknown codes and invalid shapes are kept."""
    if not path.is_file():
        read_bytes(path)
    if path.suffix.lower() == ".kmz":
        require_sound_zip(path)
    elif path.suffix.lower() != ".gpkg":
        FILE.require(path.stat().st_size, path)
    notices, declared = [], None
    try:
        with warnings.catch_warnings(action="ignore"):
            if path.suffix.lower() == ".dxf":
                features, skipped = read_dxf(path, catalogue)
                if kinds := listed(f"{count} {name}" for name, count in skipped.items()):
                    notices.append(
                        Notice(
                            Text(f"These entities were not read: {kinds}.", f"下列实体未予读取：{kinds}。"), None, path
                        )
                    )
            else:
                with _in_utf8(path) as readable:
                    layers = list(read_layers(readable, catalogue))
                features = [feature for layer, _ in layers for feature in layer]
                declared = next((CRS.from_user_input(text) for _, text in layers if text), None)
    except (
        DataLayerError,
        DataSourceError,
        shapely.errors.GEOSException,
        ezdxf.DXFError,
        UnicodeError,
        StopIteration,
    ) as error:
        cause = Text(f"The drawing cannot be read ({error}).", f"无法读取图形（{error}）。")
        raise InputError(cause, Text("Export it again.", "请重新导出。"), path) from error
    points = shapely.get_coordinates(geometries(features), include_z=True)
    if not len(points):
        raise InputError(Text("The drawing is empty.", "图形为空。"), Text("Export it again.", "请重新导出。"), path)
    NUMBER.require(np.abs(points[:, :2]).max(), path)
    # GeoJSON is taken for degrees whatever it holds.
    is_named = bool(
        declared and not declared.is_engineering and (declared.is_projected or np.abs(points[:, :2]).max() <= 180)
    )
    system = CoordinateSystem(declared.to_wkt()) if declared and is_named else crs or LOCAL
    points[:, :2] = match_prefix(points[:, :2], system)
    unit = system.metres_per_height_unit
    features = [replace(f, height=f.height and f.height * unit) for f in features] if unit != 1 else features
    placed = _placed(tuple(features), points * (system.metres_per_unit, system.metres_per_unit, unit))
    return MapFile(path, placed, system.in_metres(), is_named, tuple(notices))


@contextmanager
def _in_utf8(path: Path) -> Iterator[Path]:
    """GDAL refuses KML in GBK, as Chinese programs write it, and so gets a copy."""
    data = read_bytes(path) if path.suffix.lower() == ".kml" else b""
    if not re.match(rb"<\?xml[^>]*encoding=.gb", data, re.IGNORECASE):
        yield path
        return
    with TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_text(decode(data, path).partition("?>")[2], "utf-8")
        yield copy


def _placed(features: tuple[Feature, ...], points: np.ndarray) -> tuple[Feature, ...]:
    moved = shapely.set_coordinates(geometries(features), points)
    return tuple(feature.shaped(shape) for feature, shape in zip(features, moved, strict=True))
