"""Write COPC: LAZ whose chunks are the nodes of an octree."""

import struct
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import laspy
import lazrs
import numpy as np

from control.geodesy.crs import CoordinateSystem
from pointcloud.formats.chunks import CHUNK
from pointcloud.formats.las import Record, declared_crs, plain_header, points_of, with_system
from pointcloud.formats.packing import repacked, widened

_POINTS_IN_A_NODE = 30_000
_INFO = struct.Struct("<5d2Q2d88x")
_ENTRY = struct.Struct("<4iQ2i")
_BITS = 18


def write_copc(path: Path, header: laspy.LasHeader, records: Iterable[Record]) -> None:
    """Points go to levels by lot, four times as many to each as to the last, so none need be held in memory."""
    names = set(header.point_format.dimension_names)
    header = widened(plain_header(header), 8 if "nir" in names else 7 if "red" in names else 6)
    if not header.global_encoding.wkt and (crs := declared_crs(header)):
        header = with_system(header, CoordinateSystem(crs.to_wkt()))
    header.partial_reset()
    with TemporaryDirectory(dir=path.parent) as scratch:
        spilt, times = Path(scratch, "all"), []
        with spilt.open("wb") as file:
            for record in (repacked(record, header) for record in records if len(record)):
                header.grow(record)
                times += [record.gps_time.min(), record.gps_time.max()]
                record.array.tofile(file)
        half = float(max((header.maxs - header.mins).max() / 2, header.scales.max()))
        middle = header.mins + half
        packing = lazrs.LazVlr.new_for_compression(header.point_format.id, header.point_format.num_extra_bytes, True)
        info = laspy.VLR("copc", 1, "", bytes(_INFO.size))
        header.vlrs[:0] = [info, laspy.vlrs.known.LasZipVlr(packing.record_data())]
        header.are_points_compressed, header.global_encoding.wkt = True, True
        with path.open("w+b") as file:
            header.write_to(file)
            compressor, keys = lazrs.LasZipCompressor(file, packing), list[int]()
            for key, rows in _nodes(spilt, header, header.mins, 2 * half):
                if keys:
                    compressor.finish_current_chunk()
                compressor.compress_many(rows.view(np.uint8))
                keys.append(key)
            compressor.done()
            file.seek(header.offset_to_point_data)
            page = _hierarchy(keys, lazrs.read_chunk_table(file, packing), header.offset_to_point_data + 8)
            extended = laspy.vlrs.vlrlist.VLRList([laspy.VLR("copc", 1000, "", page), *(header.evlrs or ())])
            header.start_of_first_evlr, header.number_of_evlrs = file.seek(0, 2), len(extended)
            extended.write_to(file, as_extended=True)
            spacing, page_at = 2 * half / _POINTS_IN_A_NODE**0.5, header.start_of_first_evlr + 60
            info.record_data = _INFO.pack(*middle, half, spacing, page_at, len(page), min(times), max(times))
            file.seek(0)
            header.write_to(file, ensure_same_size=True)


def _nodes(spilt: Path, header: laspy.LasHeader, corner: np.ndarray, side: float) -> Iterator[tuple[int, np.ndarray]]:
    """Each node's key and records. They are first dealt into files of a few million, by their ancestors."""
    kind, random = header.point_format.dtype(), np.random.default_rng(0)
    keyed = np.dtype([("key", "i8"), ("record", kind)])
    depth = int(np.ceil(np.log(1 + 3 * header.point_count / _POINTS_IN_A_NODE) / np.log(4)))
    split = max(depth - 4, 0)
    with spilt.open("rb") as file:
        while len(rows := np.fromfile(file, kind, CHUNK)):
            places = (
                points_of(laspy.ScaleAwarePointRecord(rows, header.point_format, header.scales, header.offsets))
                - corner
            ) / side
            level = (np.log(1 + random.random(len(rows)) * (4**depth - 1)) // np.log(4)).astype(np.int64)
            both = np.empty(len(rows), keyed)
            both["key"], both["record"] = _keys(places, level), rows
            for ancestor, part in _grouped(_keys(places, np.minimum(level, split)), both):
                with spilt.with_name(f"{ancestor:020d}.part").open("ab") as target:
                    part.tofile(target)
    for name in sorted(spilt.parent.glob("*.part")):
        both = np.fromfile(name, keyed)
        yield from _grouped(both["key"], both["record"])


def _keys(places: np.ndarray, level: np.ndarray) -> np.ndarray:
    cells = (places.clip(0, 1 - 1e-12) * 2.0 ** level[:, None]).astype(np.int64)
    return np.column_stack([level, cells]) @ (1 << _BITS * np.arange(3, -1, -1))


def _grouped(keys: np.ndarray, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    for key, (first, last) in zip(distinct.tolist(), pairwise([*starts, len(keys)]), strict=True):
        yield key, rows[order[first:last]]


def _hierarchy(keys: list[int], chunks: list[tuple[int, int]], offset: int) -> bytes:
    entries = {}
    for key, (count, size) in zip(keys, chunks, strict=True):
        level, *cell = (key >> _BITS * place & (1 << _BITS) - 1 for place in (3, 2, 1, 0))
        entries[level, *cell] = (offset, size, count)
        offset += size
        for up in range(1, level + 1):
            entries.setdefault((level - up, *(index >> up for index in cell)), (0, 0, 0))
    return b"".join(_ENTRY.pack(*node, *entry) for node, entry in sorted(entries.items()))
