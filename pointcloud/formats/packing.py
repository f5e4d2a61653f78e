"""Pack the points of other formats as LAS records, and carry records into a wider format, with nothing lost."""

from collections.abc import Iterable
from copy import deepcopy

import laspy
import numpy as np

from pointcloud.formats.chunks import Chunk
from pointcloud.formats.las import Record, points_of

COLOURS = ("red", "green", "blue")
_FINEST = 9
_SCAN_ANGLE_STEP = 0.006


class Packer:
    """Made by one pass over the chunks, which finds their precision and the range of each field."""

    def __init__(self, chunks: Iterable[Chunk]) -> None:
        corners, digits = [], 0
        self._ranges: dict[str, list[float]] = {}
        for chunk in (chunk for chunk in chunks if len(chunk.points)):
            corners += [chunk.points.min(axis=0), chunk.points.max(axis=0)]
            while digits < _FINEST and np.abs(chunk.points.round(digits) - chunk.points).max() > 2e-9:
                digits += 1
            for name, values in chunk.fields.items():
                low, high, fraction = self._ranges.get(name, (np.inf, -np.inf, 0))
                self._ranges[name] = [
                    min(low, values.min()),
                    max(high, values.max()),
                    max(fraction, (values % 1).max()),
                ]
        bounds = np.array(corners or [np.zeros(3)])
        self.header = header = laspy.LasHeader(point_format=7 if "red" in self._ranges else 6, version="1.4")
        header.generating_software, header.offsets = "Tribrach", np.round((bounds.min(axis=0) + bounds.max(axis=0)) / 2)
        room = int(np.log10(2**31 / (np.abs(bounds - header.offsets).max() + 1)) // 1)
        header.scales = np.full(3, 10.0 ** -min(max(digits, 4), room))
        self._extra = {name: _extra_name(name, header) for name in self._ranges if not self._fits(name)}
        header.add_extra_dims([laspy.ExtraBytesParams(name, "f8") for name in dict.fromkeys(self._extra.values())])

    def __call__(self, chunk: Chunk) -> Record:
        record = laspy.ScaleAwarePointRecord.zeros(len(chunk.points), header=self.header)
        record.x, record.y, record.z = chunk.points.T
        record.return_number = record.number_of_returns = np.ones(len(chunk.points), np.uint8)
        brightest = max(self._ranges.get(name, (0, 0))[1] for name in COLOURS)
        for name, values in chunk.fields.items():
            if name in self._extra:
                record[self._extra[name]] = values
                low, high, _ = self._ranges[name]
                if name == "intensity" or name in COLOURS:
                    record[name] = np.nan_to_num(65535 * (values - low) / (high - low or 1)).astype(np.uint16)
            else:
                record[name] = values if name == "gps_time" else values.astype(np.uint16)
                if name in COLOURS and brightest < 256:
                    record[name] *= 257
        return record

    def _fits(self, name: str) -> bool:
        if name not in self.header.point_format.standard_dimension_names or name in "XYZ":
            return False
        low, high, fraction = self._ranges[name]
        dimension = self.header.point_format.dimension_by_name(name)
        return name == "gps_time" or (fraction == 0 and 0 <= low <= high <= dimension.max)


def _extra_name(name: str, header: laspy.LasHeader) -> str:
    name = f"raw_{name}" if name in header.point_format.standard_dimension_names else name
    return name.encode("ascii", "backslashreplace").decode()[:32]


def chunk_of(record: Record) -> Chunk:
    fields: dict[str, np.ndarray] = {}
    for name in (name for name in record.point_format.dimension_names if name not in ("X", "Y", "Z")):
        values = np.asarray(record[name])
        fields |= {name: values} if values.ndim == 1 else {f"{name}_{n}": part for n, part in enumerate(values.T)}
    return Chunk(points_of(record), fields)


def widened(header: laspy.LasHeader, point_format: int, extra: Iterable[str] = ()) -> laspy.LasHeader:
    """A copy with another format of point, and more attributes."""
    wider, kept = deepcopy(header), laspy.PointFormat(point_format)
    kept.dimensions.extend(header.point_format.extra_dimensions)
    least = 4 if point_format > 5 else 3 if point_format > 3 else 2
    wider.set_version_and_point_format(laspy.header.Version(1, max(header.version.minor, least)), kept)
    if new := [name for name in extra if name not in kept.dimension_names]:
        wider.add_extra_dims([laspy.ExtraBytesParams(name, "f4") for name in new])
    return wider


def repacked(record: Record, header: laspy.LasHeader) -> Record:
    """For a header from `widened`."""
    if record.point_format == header.point_format:
        return record
    new = laspy.ScaleAwarePointRecord.zeros(len(record), header=header)
    for name in set(record.point_format.dimension_names) & set(header.point_format.dimension_names):
        if name in record.array.dtype.names and name in new.array.dtype.names:
            new.array[name] = record.array[name]
        else:
            new[name] = np.asarray(record[name])
    if "scan_angle_rank" in record.array.dtype.names and "scan_angle" in new.array.dtype.names:
        new.scan_angle = np.round(record.scan_angle_rank / _SCAN_ANGLE_STEP).astype(np.int16)
    return new


def scan_angles(record: Record) -> np.ndarray:
    """In degrees."""
    is_old = "scan_angle_rank" in record.array.dtype.names
    return np.asarray(record.scan_angle_rank if is_old else record.scan_angle * _SCAN_ANGLE_STEP)
