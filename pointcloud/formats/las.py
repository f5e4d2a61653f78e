"""Read and write LAS and LAZ in chunks."""

import io
import struct
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import laspy
import lazrs
import numpy as np
import rasterio
from PIL import Image, TiffImagePlugin, TiffTags
from pyproj import CRS
from pyproj.exceptions import CRSError

from control.formats.capacity import POINTS
from control.geodesy.crs import CoordinateSystem
from pointcloud.formats.chunks import CHUNK, damaged

Record = Any
"""Points as laspy packs them, with every attribute."""

_BACKEND = laspy.LazBackend.Lazrs
_WKT, _GEO_KEYS, _GEO_NUMBERS, _GEO_TEXT = 2112, 34735, 34736, 34737
_VLR_HEADER, _EVLR_HEADER = 54, 60
# How many layers LAZ packs each of the newer point formats into.
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}


@dataclass(frozen=True)
class ColouredPoints:
    points: np.ndarray
    colours: np.ndarray
    """RGB bytes."""
    classes: np.ndarray


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with laspy.open(path, laz_backend=_BACKEND) as reader:
            yield reader
    except (laspy.LaspyException, lazrs.LazrsError, ValueError, struct.error, LookupError, OverflowError) as error:
        raise damaged(path, error) from error


def read_header(path: Path) -> laspy.LasHeader:
    """A header whose count of points is borne out by the file."""
    _require_room(path)
    with _opened(path) as reader:
        header, size = reader.header, path.stat().st_size
        POINTS.require(header.point_count, path)
        reach = np.abs(header.scales) * 2**31 + np.abs(header.offsets)
        if not (header.scales.all() and (reach < 1e13).all()):
            raise damaged(path, "its scale or offset")
        if header.are_points_compressed and header.point_count:
            least, most = _compressed_count(path, header)
        else:
            ends = (
                header.start_of_first_evlr if header.number_of_evlrs else 0,
                header.start_of_waveform_data_packet_record,
            )
            end = min([size, *(end for end in ends if end > header.offset_to_point_data)])
            least = most = (
                0 if header.are_points_compressed else (end - header.offset_to_point_data) // header.point_format.size
            )
        if not least <= header.point_count <= most:
            raise damaged(path, f"its header says {header.point_count} points, and it holds about {most}")
        return header


def _require_room(path: Path) -> None:
    """Counts and lengths are tested before anything is allocated for them."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(375)
        if len(head) < 227:
            raise damaged(path, "no header")
        start, count = struct.unpack_from("<II", head, 96)
        at, extended = struct.unpack_from("<QI", head, 235) if head[25] >= 4 and len(head) == 375 else (0, 0)
        while extended and at + _EVLR_HEADER <= size:
            file.seek(at + 20)
            at, extended = at + _EVLR_HEADER + int.from_bytes(file.read(8), "little"), extended - 1
        if start > size or count * _VLR_HEADER > start or extended or at > size:
            raise damaged(path, "its records run past its end")


def _compressed_count(path: Path, header: laspy.LasHeader) -> tuple[int, int]:
    vlr = lazrs.LazVlr(header.vlrs.get("LasZipVlr")[0].record_data)
    with path.open("rb") as file:
        file.seek(header.offset_to_point_data)
        table_at = int.from_bytes(file.read(8), "little", signed=True)
        if table_at == -1:
            file.seek(-8, io.SEEK_END)
            table_at = int.from_bytes(file.read(8), "little")
        if not 0 < table_at < path.stat().st_size:
            raise damaged(path, "no table of chunks")
        file.seek(table_at + 4)
        if int.from_bytes(file.read(4), "little") > table_at:
            raise damaged(path, "its table of chunks")
        file.seek(header.offset_to_point_data)
        chunks = lazrs.read_chunk_table(file, vlr)
        if not _layers_fit(file, header, chunks, table_at):
            raise damaged(path, "a chunk runs past its end")
    counts = [count for count, _ in chunks]
    return sum(counts) if vlr.uses_variable_size_chunks() else sum(counts[:-1]) + 1, sum(counts)


def _layers_fit(file: BinaryIO, header: laspy.LasHeader, chunks: list[tuple[int, int]], end: int) -> bool:
    """lazrs takes memory for whatever size a layer claims, and ends the process if there is none."""
    form, at = header.point_format, header.offset_to_point_data + 8
    if form.id not in _LAYERS:
        return True
    layers = _LAYERS[form.id] + form.num_extra_bytes
    for count, size in chunks:
        if at + size > end:
            return False
        # A chunk begins with one whole point and a count.
        file.seek(at + form.size + 4)
        if count and np.frombuffer(file.read(4 * layers), "<u4").sum(dtype=np.int64) > size:
            return False
        at += size
    return True


def read_records(path: Path, first: int = 0, count: int | None = None) -> Iterator[Record]:
    with _opened(path) as reader:
        left = reader.header.point_count - first if count is None else count
        if first:
            reader.seek(first)
        while left > 0:
            record = reader.read_points(min(left, CHUNK))
            if len(record) < min(left, CHUNK):
                raise damaged(path, "too few points")
            left -= len(record)
            yield record


def points_of(record: Record) -> np.ndarray:
    return np.column_stack([record.x, record.y, record.z])


def declared_crs(header: laspy.LasHeader) -> CRS | None:
    """By its WKT or its GeoTIFF keys. Raises `CRSError` if it has either and neither can be read."""
    given = {
        vlr.record_id: vlr.record_data_bytes()
        for vlr in (*header.vlrs, *(header.evlrs or ()))
        if vlr.user_id in ("LASF_Projection", "liblas")
    }
    wkt = given.get(_WKT, b"").strip(b"\0' ").decode("utf-8", "replace")
    texts = [wkt, _from_geo_keys(given)][:: 1 if header.global_encoding.wkt or _GEO_KEYS not in given else -1]
    for text in filter(None, texts):
        try:
            crs = CRS.from_wkt(text)
        except CRSError:
            continue
        if not crs.is_engineering:
            return crs
    if wkt:
        raise CRSError(wkt)
    return None


def _from_geo_keys(given: dict[int, bytes]) -> str:
    """GDAL knows every key, projections with no code too, but reads them only from a TIFF."""
    if len(keys := given.get(_GEO_KEYS, b"")) < 16:
        return ""
    entries = np.frombuffer(keys, "<u2", len(keys) // 8 * 4).reshape(-1, 4)[1:]
    entries = entries[entries[:, 0] > 0]
    numbers = given.get(_GEO_NUMBERS, b"")
    tags, picture = TiffImagePlugin.ImageFileDirectory_v2(), io.BytesIO()
    for tag, kind, value in (
        (_GEO_KEYS, TiffTags.SHORT, (1, 1, 0, len(entries), *entries.ravel().tolist())),
        (_GEO_NUMBERS, TiffTags.DOUBLE, tuple(np.frombuffer(numbers, "<f8", len(numbers) // 8).tolist())),
        (_GEO_TEXT, TiffTags.ASCII, given.get(_GEO_TEXT, b"").replace(b"\0", b"|").decode("ascii", "replace")),
    ):
        if value:
            tags.tagtype[tag], tags[tag] = kind, value
    Image.new("L", (1, 1)).save(picture, "TIFF", tiffinfo=tags)
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.Env(GTIFF_REPORT_COMPD_CS="YES"),
        rasterio.MemoryFile(picture.getvalue()) as memory,
        memory.open() as raster,
    ):
        return str(raster.crs.to_wkt()) if raster.crs else ""


def write_records(path: Path, header: laspy.LasHeader, records: Iterable[Record]) -> None:
    """Compressed when the name ends in `.laz`. The header's counts and bounds are made anew."""
    header = plain_header(header)
    with laspy.open(path, "w", header=header, laz_backend=_BACKEND, encoding_errors="ignore") as writer:
        for record in records:
            writer.write_points(record)
        if header.evlrs:
            writer.write_evlrs(header.evlrs)


def plain_header(header: laspy.LasHeader) -> laspy.LasHeader:
    """A copy without what describes the old file's layout. LAS 1.0 becomes 1.1, which has the same fields."""
    header = _without(header, "copc", "laszip encoded")
    if header.version.minor == 0:
        header.version = laspy.header.Version(1, 1)
    return header


def _without(header: laspy.LasHeader, *users: str) -> laspy.LasHeader:
    header = deepcopy(header)
    for records in filter(None, (header.vlrs, header.evlrs)):
        records[:] = [vlr for vlr in records if vlr.user_id not in users]
    return header


def with_system(header: laspy.LasHeader, system: CoordinateSystem) -> laspy.LasHeader:
    """A copy that names this system in place of any other."""
    header = _without(header, "LASF_Projection", "liblas")
    if not system.is_local:
        crs = CRS.from_wkt(system.wkt or "")
        if header.version.minor < 4 and crs.to_epsg():
            header.add_crs(crs)
        else:
            wkt = crs.to_wkt("WKT1_GDAL", output_axis_rule=True)
            header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
            header.global_encoding.wkt = header.version.minor >= 4
    return header


def write_las(
    path: Path, chunks: Iterable[ColouredPoints], system: CoordinateSystem, origin: tuple[float, float]
) -> None:
    """LAS 1.4 with millimetre precision."""
    header = laspy.LasHeader(point_format=7, version="1.4")
    header.scales, header.offsets = np.full(3, 0.001), np.array([*np.round(origin, -3), 0])
    header.generating_software = "Tribrach"

    def packed(chunk: ColouredPoints) -> Record:
        record = laspy.ScaleAwarePointRecord.zeros(len(chunk.points), header=header)
        record.x, record.y, record.z = chunk.points.T
        record.red, record.green, record.blue = chunk.colours.T.astype(np.uint16) * 257
        record.classification = chunk.classes
        record.return_number = record.number_of_returns = np.ones(len(chunk.points), np.uint8)
        return record

    write_records(path, with_system(header, system), map(packed, chunks))
