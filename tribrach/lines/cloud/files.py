"""Commands that read a cloud once from end to end."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.points import POINT_FIELDS, points_from
from control.formats.table import read_table
from control.geodesy.crs import CoordinateSystem, resolve_crs
from control.messages import InputError, Notice, Text, listed
from mapping import colouring
from mapping.dem.foreign import ForeignRaster
from mapping.drawing import new_dxf
from photogram.formats.photos import decode_photo, read_photo
from pointcloud.formats.files import CloudFile, find_clouds, open_cloud, relocated
from pointcloud.formats.las import Record, points_of
from pointcloud.formats.packing import COLOURS, repacked, widened
from pointcloud.formats.writing import require_writable, write_cloud
from tribrach.lines.cloud.tool import Tool, require_one_of
from tribrach.lines.options.clouds import CloudOptions, ColourOptions, ConvertCloudOptions, SectionOptions

# For each format of point, the nearest that has colours.
_WITH_COLOUR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}
# Point pairs may miss by this share of the photo's width.
_WORST_PAIR = 0.005


def run_info(options: CloudOptions, out: Path | str) -> dict[str, Any]:
    tool, lines, described = Tool(options, out), list[Text | str](), []
    for path in find_clouds(options.clouds):
        cloud = open_cloud(path, tool.crs, options.axes)
        tool.notices += cloud.notices
        counts, sources, corners = np.zeros(256, int), set[int](), []
        for record in cloud.records():
            counts += np.bincount(record.classification, minlength=256)
            sources |= set(np.unique(record.point_source_id).tolist())
            corners += [points_of(record).min(axis=0), points_of(record).max(axis=0)]
        low, high, header = np.min(corners, axis=0), np.max(corners, axis=0), cloud.las_header
        kinds = {str(kind): int(counts[kind]) for kind in np.flatnonzero(counts)}
        form = f"LAS {header.version}, {header.point_format.id}" if header else path.suffix[1:].upper()
        fields = [name for name in cloud.header.point_format.dimension_names if name not in "XYZ"]
        described.append(
            {
                "file": str(path),
                "kind": form,
                "points": counts.sum(),
                "scans": len(cloud.scans),
                "crs": cloud.system.name,
            }
            | {"low": low, "high": high, "classes": kinds, "sources": sorted(sources), "fields": fields}
        )
        spans = [f"{a:.3f} – {b:.3f}" for a, b in zip(low, high, strict=True)]
        classes = listed(f"{kind}: {count:,}" for kind, count in kinds.items())
        lines += [
            f"{path}  ({form})",
            Text(
                f"  {counts.sum():,} points; system: {cloud.system.name}",
                f"  {counts.sum():,} 个点；坐标系：{cloud.system.name}",
            ),
            Text("  east {}, north {}, height {}".format(*spans), "  东 {}，北 {}，高程 {}".format(*spans)),
            Text(
                f"  classes {classes}; sources {listed(sorted(sources))}",
                f"  类别 {classes}；航带号 {listed(sorted(sources))}",
            ),
        ]
    return tool.done(lines, clouds=described)


def run_convert(options: ConvertCloudOptions, out: Path | str) -> dict[str, Any]:
    tool = Tool(options, out)
    require_writable(tool.out)
    own = resolve_crs(options.source) if options.source else tool.crs
    cloud = open_cloud(options.cloud, own, options.axes, overrule=bool(options.source))
    tool.notices += cloud.notices
    header, records = cloud.header, cloud.records()
    if tool.crs and tool.crs != cloud.system and not (tool.crs.is_geographic and cloud.system.is_geographic):
        if tool.crs.is_geographic:
            raise InputError(
                Text("Clouds are not converted to degrees.", "不支持将点云转为经纬度。"),
                Text("Name a grid with --crs.", "请用 --crs 指定平面坐标系。"),
            )
        header, records = relocated(cloud, tool.crs.in_metres(), cloud.georeference(tool.crs.in_metres()))
    return _written(tool, header, records)


def run_colour(options: ColourOptions, out: Path | str) -> dict[str, Any]:
    require_one_of(options, "dom", "photo")
    tool, cloud = _opened(options, out)
    require_writable(tool.out)
    place, missed = cloud.georeference(), 0
    colours_of: Callable[[np.ndarray], np.ndarray] = (
        partial(colouring.from_orthophoto, orthophoto=ForeignRaster.open(options.dom, place.target))
        if options.dom
        else _projector(tool, options, cloud, place.target)
    )
    header = widened(cloud.header, _WITH_COLOUR.get(cloud.header.point_format.id, cloud.header.point_format.id))

    def records() -> Iterator[Record]:
        nonlocal missed
        for record in (repacked(record, header) for record in cloud.records()):
            colours = colours_of(place(points_of(record)))
            missed += int((colours[:, 3] == 0).sum())
            for band, name in enumerate(COLOURS):
                record[name] = np.where(colours[:, 3] > 0, colours[:, band].astype(np.uint16) * 257, record[name])
            yield record
        if missed:
            cause = Text(
                f"{missed:,} points are not in the picture, and keep their colour.",
                f"有 {missed:,} 个点不在影像中，保留原色。",
            )
            tool.notices.append(
                Notice(cause, Text("Check that it covers them.", "请核对影像范围。"), options.dom or options.photo)
            )

    return _written(tool, header, records()) | {"uncoloured": missed}


def run_section(options: SectionOptions, out: Path | str) -> dict[str, Any]:
    require_one_of(options, "line", "level")
    tool, cloud = _opened(options, out)
    start, end = np.reshape(options.line or (0, 0, 1, 0), (2, 2)) @ (1, 1j)

    def in_section(record: Record) -> np.ndarray:
        """Along it, up or across it, and out of it."""
        points = cloud.georeference()(points_of(record))
        if options.level is not None:
            return points - (0, 0, options.level)
        turned = (points[:, :2] @ (1, 1j) - start) * np.exp(-1j * np.angle(end - start))
        return np.column_stack(
            [
                turned.real,
                points[:, 2],
                np.where(np.abs(2 * turned.real - abs(end - start)) <= abs(end - start), turned.imag, np.inf),
            ]
        )

    records = (record[np.abs(in_section(record)[:, 2]) <= options.thickness / 2] for record in cloud.records())
    if tool.out.suffix.lower() != ".dxf":
        return _written(tool, cloud.header, records)
    document = new_dxf()
    for record in records:
        for point in in_section(record)[:, :2].tolist():
            document.modelspace().add_point(point)
    with tool.writing() as path:
        document.saveas(path)
    return tool.done([tool.wrote(len(document.modelspace()))], points=len(document.modelspace()))


def _opened(options: ColourOptions | SectionOptions, out: Path | str) -> tuple[Tool, CloudFile]:
    tool = Tool(options, out)
    cloud = open_cloud(options.cloud, tool.crs, options.axes)
    tool.notices += cloud.notices
    return tool, cloud


def _written(tool: Tool, header: Any, records: Iterator[Record]) -> dict[str, Any]:
    with tool.writing() as path:
        count = write_cloud(path, header, records)
    return tool.done([tool.wrote(count)], points=count)


def _projector(tool: Tool, options: ColourOptions, cloud: CloudFile, system: CoordinateSystem) -> colouring.Projector:
    remedy = Text(
        "Give --pairs with four or more points that are spread out; six if the photo records no focal length.",
        "请用 --pairs 给出至少 4 对分布均匀的同名点；像片没有焦距时需 6 对。",
    )
    if options.pairs is None or options.photo is None:
        raise InputError(Text("The photo's pose is not known.", "像片的位姿未知。"), remedy)
    table, photo = read_table(options.pairs), read_photo(options.photo, options.photo.parent)
    layout = table.layout({"column": "col|column|u|列号?", "row": "row|v|行号?"} | POINT_FIELDS)
    columns = table.require_columns(layout, ["column", "row"])
    tool.notices += layout.notices
    points = points_from(table, layout, system, options.axes, east_first=True).converted(system).coordinates
    pixels = np.array([[table.number(row, columns[name]) for name in ("column", "row")] for row in layout.data])
    view = colouring.oriented(points, pixels, (photo.width, photo.height), options.focal or photo.focal)
    worst = np.linalg.norm(view.pixels_from_world(points) - pixels, axis=1).max() if view else np.nan
    if view is None or not worst <= _WORST_PAIR * photo.width:
        cause = Text(
            f"The pairs are too few, or do not fit one view (by {worst:.0f} px).",
            f"同名点太少，或彼此不符（{worst:.0f} 像素）。",
        )
        raise InputError(cause, remedy, options.pairs)
    tool.notices.append(
        Notice(Text(f"The pairs fit to {worst:.1f} px.", f"同名点最大残差 {worst:.1f} 像素。"), None, options.pairs)
    )
    return colouring.Projector.of(view, decode_photo(photo, colour=True), cloud.points())
