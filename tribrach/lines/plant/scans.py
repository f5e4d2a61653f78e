"""Read each scan, denoise it, and describe it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from control.formats.axes import Axes
from control.geodesy.crs import LOCAL, CoordinateSystem
from control.messages import InputError, Text
from pointcloud.cells import one_per_cube
from pointcloud.denoise import isolated
from pointcloud.formats.chunks import Scan
from pointcloud.formats.files import CloudFile, find_clouds, open_cloud
from pointcloud.formats.packing import COLOURS
from pointcloud.register.poses import pose_of
from pointcloud.register.rays import mixed_pixels
from pointcloud.register.stations import Station, describe
from tribrach.lines.job import Job
from tribrach.lines.options.plant import RegisterOptions
from tribrach.stages.budget import Cost
from tribrach.stages.files import stamp
from tribrach.stages.workspace import Pieces, Workspace

_LEAST_POINTS, _POINTS_A_SECOND = 100, 500_000
# In metres: the gap round a speck of noise, and the spacing at which targets are sought.
_SPECK, _FOR_TARGETS = 0.5, 0.01
# Half of a scan is within this many metres of its scanner.
_RANGE = 200.0


@dataclass(frozen=True)
class Source:
    path: Path
    index: int
    name: str
    pose: np.ndarray | None
    """`world_from_scan` as the file has it."""
    units: np.ndarray
    """Metres in one unit of each coordinate."""


@dataclass(frozen=True)
class Cleaned:
    points: np.ndarray
    """Thinned, and in the station's frame, which is the scan's less an origin."""
    intensities: np.ndarray | None
    colours: np.ndarray | None


@dataclass(frozen=True)
class Described:
    station: Station
    scan_from_station: np.ndarray
    read: int
    mixed: int
    stray: int


@dataclass(frozen=True)
class Scans:
    sources: Sequence[Source]
    system: CoordinateSystem
    """That of the files."""
    cleaned: Pieces[tuple[Cleaned, Described]]
    described: Pieces[Described]


def prepare_scans(job: Job, space: Workspace, options: RegisterOptions) -> Scans:
    # Raw scans are in no system, so --crs speaks for them only when no targets will place them.
    crs = LOCAL if options.targets else job.system or LOCAL
    files = [open_cloud(path, crs, options.axes) for path in find_clouds(options.scans)]
    system = _common_system(files, crs)
    job.notices += [notice for file in files for notice in file.notices]
    sources = [_source(file, at) for file in files for at in range(len(file.scans))]
    count = sum(file.rough_count for file in files)
    space.announce(Cost(count / _POINTS_A_SECOND + len(sources) ** 2 / 2, 25 * count, 10 * count))
    cleaned = space.pieces(
        "scans",
        Text("Cleaning scans", "点云去噪"),
        (options.spacing, options.sphere, options.axes),
        _prepare,
        len(sources),
        lambda at: (sources[at], options.axes, options.spacing, options.sphere),
        [stamp(source.path, str(source.path.resolve()), source.index, source.units) for source in sources],
    )
    # A second, small copy spares every pair from loading the points.
    described = space.pieces(
        "stations",
        Text("Listing stations", "整理测站"),
        cleaned.key,
        _described,
        len(sources),
        lambda at: (cleaned, at),
    )
    return Scans(sources, system, cleaned, described)


def _common_system(files: Sequence[CloudFile], crs: CoordinateSystem) -> CoordinateSystem:
    named = [file for file in files if not file.system.is_local]
    system = (named[0].system if named and crs.is_local else crs).in_metres()
    for file in named:
        if file.georeference(system).converts:
            cause = Text(
                f"It is in {file.system.name}, not {system.name}.",
                f"其坐标系为 {file.system.name}，而非 {system.name}。",
            )
            remedy = Text("Convert it with tribrach cloud convert.", "请先用 tribrach cloud convert 转换。")
            raise InputError(cause, remedy, file.path)
    return system


def _is_rigid(pose: np.ndarray) -> bool:
    return np.allclose(pose[:3, :3] @ pose[:3, :3].T, np.eye(3), atol=1e-4) and bool(np.linalg.det(pose) > 0)


def _source(file: CloudFile, index: int) -> Source:
    scan, pose, units = file.scans[index], file.scans[index].world_from_scan, file.georeference().units
    name = file.path.name if len(file.scans) == 1 else f"{file.path.name}#{index + 1} {scan.name}".strip()
    if pose is not None and not _is_rigid(pose):
        cause = Text(f"The pose of scan {index + 1} scales or mirrors it.", f"第 {index + 1} 站的位姿含缩放或镜像。")
        remedy = Text("Apply it first, with tribrach cloud convert.", "请先用 tribrach cloud convert 应用该位姿。")
        raise InputError(cause, remedy, file.path)
    if pose is not None:
        # Text files round their rotations.
        left, _, right = np.linalg.svd(pose[:3, :3])
        pose = pose_of(left @ right, pose[:3, 3] * units)
    return Source(file.path, index, name, pose, units)


def _prepare(source: Source, axes: Axes | None, spacing: float, sphere: float | None) -> tuple[Cleaned, Described]:
    file = open_cloud(source.path, LOCAL, axes)
    points, intensities, colours, is_merged = _read(file.scans[source.index])
    if len(points) < _LEAST_POINTS:
        cause = Text(f"{source.name} has only {len(points)} points.", f"{source.name} 只有 {len(points)} 个点。")
        raise InputError(cause, Text("Leave it out, or export it again.", "请去掉该站，或重新导出。"), source.path)
    points *= source.units
    middle = np.median(points[:: 1 + len(points) // 10_000], axis=0)
    has_viewpoint = bool(np.linalg.norm(middle) < _RANGE) and not is_merged
    shift = np.zeros(3) if has_viewpoint else middle.round()
    points -= shift
    mixed = mixed_pixels(points) if has_viewpoint else np.zeros(len(points), bool)
    stray = isolated(points, _SPECK, 4) & ~mixed
    # In a cloud so sparse that most of it seems stray, none is.
    stray &= stray.mean() < 0.5
    rows = np.flatnonzero(~mixed & ~stray)
    points, shades = points[rows], None if intensities is None else intensities[rows].astype(np.float32)
    station = describe(
        points,
        shades,
        one_per_cube(points, _FOR_TARGETS),
        has_viewpoint=has_viewpoint,
        sphere_radius=sphere and sphere / 2,
    )
    kept = one_per_cube(points, spacing)
    cleaned = Cleaned(
        points[kept].astype(np.float32), *(v if v is None else v[rows[kept]] for v in (intensities, colours))
    )
    return cleaned, Described(station, pose_of(np.eye(3), shift), len(mixed), int(mixed.sum()), int(stray.sum()))


def _read(scan: Scan) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None, bool]:
    """Points, intensities in 16 bits, colours in bytes, and whether they are from several stations."""
    points, fields = [np.zeros((0, 3))], dict[str, list[np.ndarray]]()
    for chunk in scan.read():
        # Some scanners write a missing return as their own place.
        is_real = chunk.points.any(axis=1)
        points.append(chunk.points[is_real])
        for name in {"intensity", "point_source_id", *COLOURS} & chunk.fields.keys():
            fields.setdefault(name, []).append(np.nan_to_num(chunk.fields[name][is_real].astype(np.float32)))
    columns = {name: np.concatenate(parts) for name, parts in fields.items()}
    intensities, colours = columns.get("intensity", np.zeros(0)), np.zeros((0, 3))
    if set(COLOURS) <= columns.keys():
        colours = np.column_stack([columns[name] for name in COLOURS])
    intensities = intensities - intensities.min(initial=0)
    strongest, brightest = intensities.max(initial=0), colours.max(initial=0)
    intensities *= 65535 if strongest <= 1 else min(1, 65535 / strongest)
    colours *= 255 if brightest <= 1 else 1 if brightest < 256 else 1 / 257
    return (
        np.vstack(points),
        intensities.astype(np.uint16) if strongest else None,
        colours.astype(np.uint8) if brightest else None,
        bool(np.diff(columns.get("point_source_id", [])).any()),
    )


def _described(cleaned: Pieces[tuple[Cleaned, Described]], at: int) -> Described:
    return cleaned[at][1]
