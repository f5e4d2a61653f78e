"""Open a cloud of any format, and settle its coordinate system."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import laspy
import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from control.formats.axes import Axes, match_prefix
from control.formats.text import read_bytes
from control.geodesy.crs import LOCAL, CoordinateSystem, convert, recognise_crs
from control.messages import InputError, Notice, Text
from pointcloud.formats import las, listings, records
from pointcloud.formats.chunks import Chunk, Scan, damaged, moved
from pointcloud.formats.e57 import read_e57
from pointcloud.formats.packing import Packer, chunk_of

SUFFIXES = (".las", ".laz", ".e57", ".ptx", ".pts", ".ply", ".pcd", ".xyz")
_BY_SUFFIX: dict[str, Callable[[Path], list[Scan]]] = {
    ".ptx": listings.read_ptx,
    ".pts": listings.read_pts,
    ".ply": records.read_ply,
    ".pcd": records.read_pcd,
}
_SAMPLE = 1000


@dataclass(frozen=True)
class Georeference:
    """How a file's coordinates become metres in a job's system."""

    path: Path
    source: CoordinateSystem
    target: CoordinateSystem

    @cached_property
    def units(self) -> np.ndarray:
        return np.array([self.source.metres_per_unit] * 2 + [self.source.metres_per_height_unit])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        metres = points * self.units
        metres[:, :2] = match_prefix(metres[:, :2], self._own) if self._has_other_prefix(points) else metres[:, :2]
        if self.converts:
            metres[:, :2] = convert(metres[:, :2], self._own, self.target, self.path)[0]
        return metres

    @cached_property
    def _own(self) -> CoordinateSystem:
        return self.source.in_metres()

    @cached_property
    def converts(self) -> bool:
        own, target = self._own, self.target
        return not (own.is_local or target.is_local or own.crs.equals(target.crs, ignore_axis_order=True))

    def _has_other_prefix(self, points: np.ndarray) -> bool:
        return bool((match_prefix(points[:1, :2], self.source) != points[:1, :2]).any())


@dataclass(frozen=True)
class CloudFile:
    path: Path
    scans: tuple[Scan, ...]
    las_header: laspy.LasHeader | None = None
    system: CoordinateSystem = LOCAL
    is_declared: bool = False
    """Whether the system is the file's own."""
    notices: tuple[Notice, ...] = ()

    @property
    def rough_count(self) -> int:
        """Of its points, without reading them."""
        return int(self.las_header.point_count) if self.las_header else self.path.stat().st_size // 25

    def chunks(self) -> Iterator[Chunk]:
        """All its scans, in the file's common frame."""
        for number, scan in enumerate(self.scans, 1):
            for chunk in scan.read():
                source = {"point_source_id": np.full(len(chunk.points), number)} if len(self.scans) > 1 else {}
                yield Chunk(moved(chunk.points, scan.world_from_scan), source | dict(chunk.fields))

    def points(self, target: CoordinateSystem | None = None) -> Iterator[np.ndarray]:
        """In metres."""
        parts = map(las.points_of, self.records()) if self.las_header else (chunk.points for chunk in self.chunks())
        return map(self.georeference(target), parts)

    def georeference(self, target: CoordinateSystem | None = None) -> Georeference:
        if self.system.is_geographic and (target is None or target.is_geographic or target.is_local):
            cause = Text("Its coordinates are longitudes and latitudes.", "其坐标为经纬度。")
            raise InputError(cause, Text("Name a grid with --crs.", "请用 --crs 指定平面坐标系。"), self.path)
        return Georeference(self.path, self.system, target or self.system.in_metres())

    def records(self) -> Iterator[las.Record]:
        return las.read_records(self.path) if self.las_header else map(self._packer, self.chunks())

    @cached_property
    def header(self) -> laspy.LasHeader:
        """That of `records`. It names the system, unless neither the file nor the user has."""
        header = self.las_header or self._packer.header
        is_right = self.system.is_local or (self.is_declared and self.las_header)
        return header if is_right else las.with_system(header, self.system)

    @cached_property
    def _packer(self) -> Packer:
        return Packer(self.chunks())


def open_cloud(
    path: Path | str, crs: CoordinateSystem | None = None, axes: Axes | None = None, *, overrule: bool = False
) -> CloudFile:
    """`crs` applies when the file names no system, or one that its points cannot be in; or with `overrule`."""
    path, declared, is_broken = Path(path), None, False
    if not path.is_file():
        read_bytes(path)
    with path.open("rb") as file:
        signature = file.read(8)
    if not signature:
        raise _empty(path)
    if signature.startswith(b"LASF"):
        cloud = CloudFile(path, (Scan(lambda: map(chunk_of, las.read_records(path))),), header := las.read_header(path))
        try:
            declared = las.declared_crs(header)
        except CRSError:
            is_broken = True
        sample = [las.points_of(record) for record in las.read_records(path, 0, min(header.point_count, _SAMPLE))]
    else:
        cloud, declared = _open_other(path, signature, axes)
        sample = [next((chunk.points[:_SAMPLE] for chunk in cloud.chunks() if len(chunk.points)), np.zeros((0, 3)))]
    if not sum(map(len, sample)):
        raise _empty(path)
    if overrule and crs:
        return replace(cloud, system=crs)
    return _placed(cloud, declared, is_broken, crs, sample[0][:, :2])


def relocated(
    cloud: CloudFile, target: CoordinateSystem, move: Callable[[np.ndarray], np.ndarray]
) -> tuple[laspy.LasHeader, Iterator[las.Record]]:
    """The cloud with its points moved into another system, and no less precise."""
    header = las.with_system(cloud.header, target)
    first = move(las.points_of(next(cloud.records())[:1]))[0]
    header.offsets = np.r_[first[:2].round(), header.offsets[2]]
    if cloud.system.is_geographic:
        header.scales = np.full(3, min(header.scales[2], 0.001))

    def records() -> Iterator[las.Record]:
        for record in cloud.records():
            points = move(las.points_of(record))
            record.offsets, record.scales = header.offsets, header.scales
            record.x, record.y, record.z = points.T
            yield record

    return header, records()


def find_clouds(paths: tuple[Path, ...]) -> list[Path]:
    """A folder stands for the clouds in it. Windows leaves patterns such as *.laz for us to expand."""
    found = []
    for path in paths:
        if path.is_dir() or (not path.exists() and "*" in path.name):
            inside = sorted(path.iterdir() if path.is_dir() else path.parent.glob(path.name))
            if not (clouds := [one for one in inside if one.suffix.lower() in SUFFIXES]):
                cause = Text("There is no cloud here.", "此处没有点云文件。")
                raise InputError(cause, Text("Check the path.", "请检查路径。"), path)
            found += clouds
        else:
            found.append(path)
    return list({path.resolve(): path for path in found}.values())


def _open_other(path: Path, signature: bytes, axes: Axes | None) -> tuple[CloudFile, CRS | None]:
    suffix, notices, text = path.suffix.lower(), list[Notice](), ""
    if signature == b"ASTM-E57":
        scans, text = read_e57(path)
    elif suffix in (".las", ".laz", ".e57"):
        raise damaged(path, "no signature")
    elif suffix in _BY_SUFFIX:
        scans = _BY_SUFFIX[suffix](path)
    else:
        scans, notices = listings.read_listing(path, axes)
    if path.with_suffix(".prj").is_file():
        text = read_bytes(path.with_suffix(".prj")).decode("utf-8", "replace")
    system = recognise_crs(text) if text else None
    return CloudFile(path, tuple(scans), notices=tuple(notices)), CRS(system.wkt) if system and system.wkt else None


def _placed(
    cloud: CloudFile, declared: CRS | None, is_broken: bool, crs: CoordinateSystem | None, plan: np.ndarray
) -> CloudFile:
    def holds(system: CoordinateSystem) -> bool:
        return system.is_local or system.covers(match_prefix(plan, system)).mean() > 0.5

    if (
        declared
        and (declared.is_projected or declared.is_geographic)
        and holds(own := CoordinateSystem(declared.to_wkt()))
    ):
        feet = Text("Its feet are converted to metres, heights included.", "英尺已换算为米（含高程）。")
        notices = [] if own.metres_per_unit == 1 else [Notice(feet, None, cloud.path)]
        if abs(own.metres_per_unit / own.metres_per_height_unit - 1) > 1e-4:
            cause = Text("Its system has one unit in plan and another in height.", "其坐标系的平面单位与高程单位不同。")
            remedy = Text(
                "That was believed. If it is wrong, correct it with tribrach cloud convert --source.",
                "已照此换算；如有误，请用 tribrach cloud convert --source 改正。",
            )
            notices = [Notice(cause, remedy, cloud.path)]
        return replace(cloud, system=own, is_declared=True, notices=(*cloud.notices, *notices))
    # Degrees have far finer steps than lengths do.
    steps = cloud.las_header.scales if cloud.las_header else np.ones(3)
    in_degrees = steps[0] < min(1e-6, steps[2] / 100) and np.abs(plan).max() <= 180
    if in_degrees and not (crs and crs.is_geographic):
        cause = Text("Its coordinates seem to be degrees, on no named datum.", "其坐标疑为经纬度，且未写明基准。")
        remedy = Text(
            "Name it with tribrach cloud convert --crs EPSG:4490.",
            "请先用 tribrach cloud convert --crs EPSG:4490 写明。",
        )
        raise InputError(cause, remedy, cloud.path)
    if crs and not holds(crs):
        cause = Text(f"Its points lie outside {crs.name}.", f"其点位不在 {crs.name} 范围内。")
        raise InputError(cause, Text("Correct --crs, or give local.", "请改正 --crs，或用 local。"), cloud.path)
    cause = Text("It names no coordinate system.", "文件未写明坐标系。")
    if declared or is_broken:
        cause = Text(
            "The coordinate system that it names is unreadable, or does not fit its points.",
            "文件所写的坐标系无法识别，或与点位不符。",
        )
    if crs:
        notice = Notice(Text(f"{cause.en} {crs.name} was used.", f"{cause.zh}已按 {crs.name} 处理。"), None, cloud.path)
    else:
        remedy = Text("It was taken as local, in metres. Give --crs.", "已按独立坐标系（米）处理，请用 --crs 指定。")
        notice = Notice(cause, remedy, cloud.path)
    return replace(cloud, system=crs or LOCAL, notices=(*cloud.notices, notice))


def _empty(path: Path) -> InputError:
    return InputError(Text("The cloud is empty.", "点云为空。"), Text("Export it again.", "请重新导出。"), path)
