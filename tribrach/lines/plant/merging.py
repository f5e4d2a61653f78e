"""Merge the placed scans into one thinned cloud."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import laspy
import numpy as np

from control.geodesy.crs import LOCAL, CoordinateSystem
from control.messages import Text
from pointcloud.formats.chunks import CHUNK, moved
from pointcloud.formats.las import Record, with_system, write_records
from pointcloud.shapes import tree_of
from tribrach.lines.job import Job
from tribrach.lines.plant.registration import Registration
from tribrach.lines.plant.scans import Cleaned, Described
from tribrach.stages.workspace import Pieces, Workspace

_GREY = 128


@dataclass(frozen=True)
class Merged:
    origin: np.ndarray
    points: np.ndarray
    """About the origin."""
    sources: np.ndarray
    """The scan that each point is from."""
    intensities: np.ndarray
    colours: np.ndarray | None
    spacings: np.ndarray
    """At a sample of the points: the distance to the fourth nearest, which on a square grid is its side."""

    @property
    def sample(self) -> slice:
        return _sample(len(self.points))


def merge_scans(job: Job, space: Workspace, registration: Registration, spacing: float) -> Pieces[Merged]:
    poses = {at: registration.world_from_station(at) for at in sorted(registration.network.poses)}
    cleaned, system = registration.scans.cleaned, job.system or LOCAL
    title = Text("Merging scans", "合并点云")
    merged = space.pieces("merged", title, (cleaned.key, poses), _merge, 1, lambda _: (cleaned, poses, spacing))
    writer = (merged.key, system.wkt), partial(_write, merged, system)
    space.publish(Text("Writing the cloud", "写出点云"), {"cloud.laz": writer})
    return merged


def _sample(count: int) -> slice:
    return slice(None, None, 1 + count // 60_000)


def _merge(cleaned: Pieces[tuple[Cleaned, Described]], poses: Mapping[int, np.ndarray], spacing: float) -> Merged:
    """A scan adds only the cubes that are still empty, so memory follows the result and not the input."""
    origin, filled = np.mean([pose[:3, 3] for pose in poses.values()], axis=0).round(), np.zeros(0, np.int64)
    parts, is_coloured = [], False
    for at, pose in poses.items():
        scan = cleaned[at][0]
        points = moved(scan.points, pose) - origin
        keys, rows = np.unique(np.floor(points / spacing).astype(np.int64) @ (1 << 42, 1 << 21, 1), return_index=True)
        is_new = ~np.isin(keys, filled, assume_unique=True, kind="sort")
        filled, rows = np.sort(np.r_[filled, keys[is_new]], kind="stable"), np.sort(rows[is_new])
        intensities = np.zeros(len(rows), np.uint16) if scan.intensities is None else scan.intensities[rows]
        colours = np.full((len(rows), 3), _GREY, np.uint8) if scan.colours is None else scan.colours[rows]
        parts.append((points[rows].astype(np.float32), np.full(len(rows), at, np.uint16), intensities, colours))
        is_coloured |= scan.colours is not None
    points, sources, intensities, colours = map(np.concatenate, zip(*parts, strict=True))
    spacings = tree_of(points).query(points[_sample(len(points))], [min(5, len(points))])[0][:, 0]
    return Merged(origin, points, sources, intensities, colours if is_coloured else None, spacings)


def _write(pieces: Pieces[Merged], system: CoordinateSystem, path: Path) -> None:
    merged = pieces[0]
    header = laspy.LasHeader(point_format=6 if merged.colours is None else 7, version="1.4")
    header.scales, header.offsets, header.generating_software = np.full(3, 1e-4), merged.origin, "Tribrach"

    def records() -> Iterator[Record]:
        for rows in (slice(first, first + CHUNK) for first in range(0, len(merged.points), CHUNK)):
            record = laspy.ScaleAwarePointRecord.zeros(len(merged.points[rows]), header=header)
            record.x, record.y, record.z = (merged.points[rows] + merged.origin).T
            record.intensity, record.point_source_id = merged.intensities[rows], merged.sources[rows] + 1
            record.return_number = record.number_of_returns = np.ones(len(record), np.uint8)
            if merged.colours is not None:
                record.red, record.green, record.blue = merged.colours[rows].T.astype(np.uint16) * 257
            yield record

    write_records(path, with_system(header, system), records())
