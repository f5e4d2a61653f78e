"""Carry clouds, rasters and vectors through a transformation of their plan coordinates."""

import io
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ezdxf
import ezdxf.bbox
import ezdxf.transform
import numpy as np
import pyogrio
import pyogrio.raw
import rasterio
import rasterio.shutil
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from rasterio.enums import Resampling
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT

from control.formats.text import native_name
from control.geodesy.crs import CoordinateSystem
from control.geodesy.grid import Grid
from control.messages import InputError, Text
from control.traverse.geometry import plane_similarity
from mapping.dlg.cad import as_damaged_dxf
from mapping.dlg.geopackage import vector_name
from mapping.rasters import transform_of
from pointcloud.formats.files import open_cloud, relocated
from pointcloud.formats.las import write_records

Move = Callable[[np.ndarray], np.ndarray]

# A raster or a drawing is moved as a whole, which must be this true to the transformation: in cells, and in metres.
_RASTER_TOLERANCE, _DRAWING_TOLERANCE = 0.1, 0.002
_ANY_PLANE = "EPSG:3857"


def move_file(path: Path, out: Path, move: Move, source: CoordinateSystem, target: CoordinateSystem) -> None:
    def require_source(declared: Any) -> None:
        crs = CRS.from_user_input(declared) if declared else None
        if (
            crs
            and not source.is_local
            and not crs.is_engineering
            and not CoordinateSystem(crs.to_wkt()).crs.equals(source.crs, ignore_axis_order=True)
        ):
            cause = Text(
                f"The file is in {crs.name}, but the transformation starts from {source.name}.",
                f"该文件的坐标系为 {crs.name}，而转换参数的源坐标系为 {source.name}。",
            )
            raise InputError(
                cause, Text("Use a transformation that starts from its system.", "请改用与之对应的转换参数。"), path
            )

    movers = {".las": _cloud, ".laz": _cloud, ".dxf": _drawing, ".gpkg": _vectors}
    try:
        movers.get(out.suffix.lower(), _raster)(path, out, move, target, require_source)
    except (
        rasterio.RasterioIOError,
        DataSourceError,
        DataLayerError,
        ezdxf.DXFError,
        FileNotFoundError,
    ) as error:
        raise InputError(
            Text(f"The file cannot be read ({error}).", f"无法读取文件（{error}）。"),
            Text("Copy or export it again.", "请重新拷贝或导出。"),
            path,
        ) from error


def _cloud(path: Path, out: Path, move: Move, target: CoordinateSystem, require_source: Callable[[Any], None]) -> None:
    cloud = open_cloud(path)
    require_source(cloud.system.wkt if cloud.is_declared else None)
    write_records(out, *relocated(cloud, target, lambda points: np.c_[move(points)[:, :2], points[:, 2]]))


def _vectors(
    path: Path, out: Path, move: Move, target: CoordinateSystem, require_source: Callable[[Any], None]
) -> None:
    def moved(points: np.ndarray) -> np.ndarray:
        return move(np.column_stack([points, np.zeros(len(points))])[:, :3])[:, : points.shape[1]]

    for layer, _ in pyogrio.list_layers(name := vector_name(path)):
        meta, _, geometry, fields = pyogrio.raw.read(name, layer=layer)
        require_source(meta["crs"])
        if geometry is not None:
            geometry = shapely.to_wkb(shapely.transform(shapely.from_wkb(geometry), moved, include_z=None))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                vector_name(out),
                geometry,
                fields,
                meta["fields"],
                layer=layer,
                driver="GPKG",
                geometry_type=meta["geometry_type"],
                crs=target.wkt,
            )


def _drawing(
    path: Path, out: Path, move: Move, _target: CoordinateSystem, _require_source: Callable[[Any], None]
) -> None:
    with as_damaged_dxf():
        drawing = ezdxf.readfile(path)
        box = ezdxf.bbox.extents(drawing.modelspace(), fast=True)
        if box.has_data:
            a, b, c, d, e, f = _as_similarity(
                move, (box.extmin.x, box.extmin.y, box.extmax.x, box.extmax.y), _DRAWING_TOLERANCE, path
            )[:6]
            log = ezdxf.transform.inplace(
                drawing.modelspace(), ezdxf.math.Matrix44([a, d, 0, 0, b, e, 0, 0, 0, 0, 1, 0, c, f, 0, 1])
            )
            if len(log):
                cause = Text(
                    f"{len(log)} entities cannot be moved: {log[0].message}",
                    f"有 {len(log)} 个图元无法转换：{log[0].message}",
                )
                raise InputError(cause, Text("Explode them in CAD first.", "请先在 CAD 中将其分解。"), path)
        # In memory first, so that a full disk is not taken for damage.
        drawing.write(text := io.StringIO())
    out.write_bytes(drawing.encode(text.getvalue()))


def _raster(path: Path, out: Path, move: Move, target: CoordinateSystem, require_source: Callable[[Any], None]) -> None:
    with rasterio.open(native_name(path)) as raster:
        require_source(raster.crs and raster.crs.to_wkt())
        cell = math.hypot(raster.transform.a, raster.transform.d)
        placed = _as_similarity(move, tuple(raster.bounds), _RASTER_TOLERANCE * cell, path) @ raster.transform
        corners = np.array([placed @ (column, row) for column in (0, raster.width) for row in (0, raster.height)])
        grid = Grid.covering((*corners.min(axis=0), *corners.max(axis=0)), cell)
        has_mask = raster.nodata is not None or raster.count in (2, 4)
        blank = {} if has_mask else {"nodata": np.nan} if raster.dtypes[0].startswith("float") else {"add_alpha": True}
        plane = target.wkt or _ANY_PLANE
        with WarpedVRT(
            raster,
            src_crs=plane,
            src_transform=placed,
            crs=plane,
            transform=transform_of(grid),
            width=grid.columns,
            height=grid.rows,
            resampling=Resampling.bilinear,
            **blank,
        ) as warped:
            rasterio.shutil.copy(
                warped, native_name(out), driver="GTiff", tiled=True, compress="DEFLATE", BIGTIFF="IF_SAFER"
            )
    if target.is_local:
        with rasterio.open(out, "r+") as written:
            written.crs = rasterio.CRS.from_wkt('LOCAL_CS["local",UNIT["metre",1]]')


def _as_similarity(move: Move, bounds: tuple[float, ...], tolerance: float, path: Path) -> Affine:
    east, north = np.meshgrid(np.linspace(bounds[0], bounds[2] + 1, 5), np.linspace(bounds[1], bounds[3] + 1, 5))
    before, after = (
        (east + 1j * north).ravel(),
        move(np.column_stack([east.ravel(), north.ravel(), np.zeros(25)]))[:, :2] @ (1, 1j),
    )
    factor, shift = plane_similarity(before, after)
    if not np.abs(factor * before + shift - after).max() <= tolerance:
        cause = Text(
            "The file is too wide to be moved in one piece by this transformation.",
            "该文件范围过大，无法用此转换整体变换。",
        )
        raise InputError(
            cause,
            Text("Cut it into sheets, or remove objects that lie far off.", "请先分幅，或删去远离图面的对象。"),
            path,
        )
    return Affine(factor.real, -factor.imag, shift.real, factor.imag, factor.real, shift.imag)
