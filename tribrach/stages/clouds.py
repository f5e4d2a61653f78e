"""Clouds of any size and order, stored so that any window of ground can be read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import shapely
from scipy.spatial import cKDTree

from control.geodesy.crs import CoordinateSystem
from control.geodesy.grid import Grid
from control.messages import InputError, Notice, Text
from pointcloud.cells import plan_bounds
from pointcloud.formats import las
from pointcloud.formats.chunks import CHUNK, damaged
from pointcloud.formats.files import CloudFile, Georeference
from pointcloud.formats.packing import scan_angles
from pointcloud.shapes import components
from pointcloud.sorting import order_of
from pointcloud.strips import Correction
from tribrach.stages.files import digest, stamp, written_whole
from tribrach.stages.workspace import Workspace

# In metres. Every DEM spacing of the standards divides a bucket.
BUCKET = 20.0
_POINTS_IN_A_TILE, _WIDEST_TILE = 1_500_000, 1000.0
# A few points this far from all others are strays. A site may be this wide.
_STRAY_DISTANCE, _STRAY_SHARE, _WIDEST_SITE = 500.0, 0.001, 200_000.0
# A pause of this many seconds ends a strip.
_PAUSE = 10
_OFFSET = 1 << 30
_STORED = np.dtype(
    [
        ("place", "f8", 3),
        ("time", "f8"),
        ("row", "u4"),
        ("intensity", "u2"),
        ("source", "u2"),
        ("angle", "i1"),
        ("returns", "u1"),
        ("given", "u1"),
    ]
)
_FIRST, _PIERCED, _WITHHELD = 1, 2, 4
Bounds = tuple[float, float, float, float]


@dataclass(frozen=True)
class Returns:
    """Points in metres with what is known of them, in an order that does not depend on their files."""

    points: np.ndarray
    stored: np.ndarray
    keys: np.ndarray
    """Each one's shard and row."""
    strips: np.ndarray
    places: np.ndarray
    """Before any correction. These decide which tile a point is in."""

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: np.ndarray) -> "Returns":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Returns(*(values.take(rows, axis=0) for values in vars(self).values()))

    def within(self, bounds: Bounds, margin: float = 0) -> np.ndarray:
        return _within(self.places, bounds, margin)

    @property
    def is_first(self) -> np.ndarray:
        return self.stored["returns"] & _FIRST > 0

    @property
    def is_pierced(self) -> np.ndarray:
        return self.stored["returns"] & _PIERCED > 0

    @property
    def is_withheld(self) -> np.ndarray:
        return self.stored["returns"] & _WITHHELD > 0


@dataclass(frozen=True)
class Shard:
    name: str
    file: int
    first: int
    bounds: Bounds


@dataclass(frozen=True)
class StripKey:
    """How points are told into strips: by their source ids, or else by pauses in time, or else by file."""

    by: str
    starts: np.ndarray

    def __call__(self, sources: np.ndarray, times: np.ndarray, file: int) -> np.ndarray:
        if self.by == "file":
            return np.full(len(times), file)
        return np.searchsorted(self.starts, sources if self.by == "source" else times, "right") - 1


@dataclass(frozen=True)
class TiledCloud:
    """Workers can be handed this."""

    key: str
    folder: Path
    shards: tuple[Shard, ...]
    files: tuple[Georeference, ...]
    """The path of each is that of a LAS or LAZ file."""
    grid: Grid
    lattice: tuple[Grid, ...]
    tiles: tuple[Grid, ...]
    """Those of the lattice that have points."""
    strip_of: StripKey
    seconds: np.ndarray
    count: int
    correction: Correction | None = None

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.array([shard.bounds for shard in self.shards])

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def read(self, bounds: Bounds, margin: float = 0) -> Returns:
        low, high = np.subtract(bounds[:2], margin), np.add(bounds[2:], margin)
        (west, south), (east, north) = np.floor(low / BUCKET).astype(int), np.ceil(high / BUCKET).astype(int)
        ends = _keys(np.array([west, east]), np.arange(south, north)[:, None])
        parts, keys, strips = [np.zeros(0, _STORED)], [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for index in np.flatnonzero(
            (self._bounds[:, :2] <= high).all(axis=1) & (self._bounds[:, 2:] >= low).all(axis=1)
        ):
            shard = self.shards[index]
            buckets, starts = np.load(self.folder / f"{shard.name}.index.npy")
            with (self.folder / f"{shard.name}.points").open("rb") as file:
                for first, last in starts[np.searchsorted(buckets[:-1], ends)].tolist():
                    file.seek(first * _STORED.itemsize)
                    part = np.frombuffer(file.read((last - first) * _STORED.itemsize), _STORED)
                    parts.append(part := part.take(np.flatnonzero(_within(part["place"], bounds, margin))))
                    keys.append(part["row"] + np.int64(index << 32))
                    strips.append(self.strip_of(part["source"], part["time"], shard.file))
        stored = np.concatenate([part.view(np.uint8) for part in parts]).view(_STORED)
        order = _in_order(stored["place"], low)
        stored, strip = stored.take(order), np.concatenate(strips)[order]
        places = np.ascontiguousarray(stored["place"])
        points = places + self.correction(places, strip, stored["time"]) if self.correction else places
        return Returns(points, stored, np.concatenate(keys)[order], strip, places)

    def corrected(self, correction: Correction) -> "TiledCloud":
        return replace(self, key=digest(self.key, correction), correction=correction)


@dataclass(frozen=True)
class PointValues:
    """One value for each point, which a stage has left tile by tile."""

    cloud: TiledCloud
    folder: Path
    names: tuple[str, ...]
    absent: np.ndarray
    """The value of strays, which are in no tile."""

    def save(self, tile: int, keys: np.ndarray, values: np.ndarray) -> None:
        order = order_of(keys)
        self.keep(tile, "keys", keys[order])
        self.keep(tile, "values", values[order])

    def keep(self, tile: int, what: str, array: np.ndarray) -> None:
        """Anything else of a tile that its neighbours will want by itself."""
        with written_whole(self.folder / f"{self.names[tile]}.{what}.npy") as path:
            np.save(path, array)

    def kept(self, name: str, what: str) -> np.ndarray:
        return np.asarray(np.load(self.folder / f"{name}.{what}.npy"))

    def of_tile(self, tile: int, keys: np.ndarray) -> np.ndarray:
        """For the keys of all the tile's points."""
        values = self.kept(self.names[tile], "values")
        result = np.empty_like(values)
        result[order_of(keys)] = values
        return result

    def with_records(self, file: int) -> Iterator[tuple[las.Record, np.ndarray]]:
        """The records of one file in their own order, as the strips' adjustment has moved them."""
        cloud, place = self.cloud, self.cloud.files[file]
        shards = [index for index, shard in enumerate(cloud.shards) if shard.file == file]
        tiles = shapely.box(*np.array([tile.bounds for tile in cloud.tiles]).T)[: len(self.names)]
        header = las.read_header(place.path)
        for index in shards:
            array = np.fromfile(cloud.folder / f"{cloud.shards[index].name}.records", header.point_format.dtype())
            record = laspy.ScaleAwarePointRecord(array, header.point_format, header.scales, header.offsets)
            values = np.full(len(record), self.absent)
            for tile in np.flatnonzero(shapely.intersects(tiles, shapely.box(*cloud.shards[index].bounds))):
                keys, own = (
                    np.load(self.folder / f"{self.names[tile]}.{name}.npy", "r") for name in ("keys", "values")
                )
                first, last = np.searchsorted(keys, [index << 32, index + 1 << 32])
                values[keys[first:last] & 0xFFFFFFFF] = own[first:last]
            if cloud.correction:
                points, times = place(las.points_of(record)), _times(record)
                moves = cloud.correction(points, cloud.strip_of(record.point_source_id, times, file), times)
                moves[~cloud.grid.contains(points)] = 0
                for name, steps in zip("XYZ", np.round(moves / place.units / record.scales).T, strict=True):
                    record.array[name] += steps.astype(np.int32)
            yield record, values


@dataclass(frozen=True)
class _Summary:
    bounds: Bounds
    sources: np.ndarray
    seconds: np.ndarray


def store_clouds(
    space: Workspace,
    clouds: Sequence[CloudFile],
    system: CoordinateSystem,
    notices: list[Notice],
    stage: str = "points",
) -> TiledCloud:
    folder, files, work, names = space.folder(stage, system), [], [], []
    for number, cloud in enumerate(clouds):
        name = stamp(cloud.path, cloud.system, cloud.notices)
        path = cloud.path if cloud.las_header else folder / f"{name}.las"
        if not path.is_file():
            with written_whole(path) as partial:
                las.write_records(partial, cloud.header, cloud.records())
        files.append(replace(cloud.georeference(system), path=path))
        count = (cloud.las_header or las.read_header(path)).point_count
        work += [(number, first, min(CHUNK, count - first)) for first in range(0, count, CHUNK)]
        names += [f"{name}-{number}-{first // CHUNK}" for first in range(0, count, CHUNK)]
    pieces = space.pieces(
        stage,
        Text("Reading points", "读取点云"),
        system,
        _store,
        len(work),
        lambda at: (files[work[at][0]], *work[at][1:], folder / names[at]),
        names,
    )
    summaries = list(pieces)
    shards = tuple(
        Shard(name, *of[:2], summary.bounds) for name, of, summary in zip(names, work, summaries, strict=True)
    )
    places, counts = _occupied(folder, names)
    places, counts = _without_strays(places, counts, shards, clouds, notices)
    grid = Grid.covering((*places.min(axis=0) - 1, *places.max(axis=0) + 1), BUCKET)
    side = min(np.sqrt(_POINTS_IN_A_TILE / np.percentile(counts, 75)), _WIDEST_TILE / BUCKET) * space.budget.share**0.5
    tree, lattice = shapely.STRtree(shapely.points(places)), tuple(grid.tiles(max(int(side), 1)))
    tiles = [tile for tile in lattice if len(tree.query(shapely.box(*tile.bounds)))]
    sources, seconds = (
        np.unique(np.concatenate([getattr(s, name) for s in summaries])) for name in ("sources", "seconds")
    )
    if len(sources) > 1:
        strip_of = StripKey("source", sources)
    elif len(seconds) > 1:
        strip_of = StripKey("time", seconds[np.diff(seconds, prepend=-np.inf) > _PAUSE])
    else:
        strip_of = StripKey("file", np.arange(len(clouds)))
    total = sum(count for _, _, count in work)
    return TiledCloud(
        digest(pieces.key, int(side)),
        folder,
        shards,
        tuple(files),
        grid,
        lattice,
        tuple(tiles),
        strip_of,
        seconds,
        total,
    )


def _store(place: Georeference, first: int, count: int, stem: Path) -> _Summary:
    (record,) = las.read_records(place.path, first, count)
    points, stored = place(las.points_of(record)), np.empty(count, _STORED)
    if not (np.abs(points) < _OFFSET).all():
        raise damaged(place.path, "impossible coordinates")
    number = np.asarray(record.return_number)
    stored["place"], stored["time"], stored["row"] = points, _times(record), np.arange(count)
    stored["intensity"], stored["source"], stored["given"] = (
        record.intensity,
        record.point_source_id,
        record.classification,
    )
    stored["angle"] = scan_angles(record).round().clip(-127, 127)
    stored["returns"] = _FIRST * (number <= 1) + _WITHHELD * np.asarray(record.withheld)
    stored["returns"][(number > 0) & (number < np.asarray(record.number_of_returns))] += _PIERCED
    keys = _keys(*np.floor(points[:, :2] / BUCKET).astype(np.int64).T)
    order = order_of(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
    # Kept as they are, since unpacking them again would cost more than all else that is done to write them.
    with written_whole(stem.with_name(f"{stem.name}.records")) as path:
        record.array.tofile(path)
    with written_whole(stem.with_name(f"{stem.name}.points")) as path:
        stored.take(order).tofile(path)
    with written_whole(stem.with_name(f"{stem.name}.index.npy")) as path:
        np.save(path, [np.r_[keys[order[starts[:-1]]], -1], starts])
    return _Summary(plan_bounds(points), np.unique(stored["source"]), np.unique(np.floor(stored["time"])))


def _occupied(folder: Path, names: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each bucket that has points, and how many."""
    keys, counts = np.zeros((2, 0), np.int64)
    for name in names:
        buckets, starts = np.load(folder / f"{name}.index.npy")
        keys, bucket_of = np.unique(np.r_[keys, buckets[:-1]], return_inverse=True)
        counts = np.bincount(bucket_of, np.r_[counts, np.diff(starts)])
    return (np.column_stack([keys & 0xFFFFFFFF, keys >> 32]) - _OFFSET + 0.5) * BUCKET, counts


def _without_strays(
    places: np.ndarray, counts: np.ndarray, shards: Sequence[Shard], clouds: Sequence[CloudFile], notices: list[Notice]
) -> tuple[np.ndarray, np.ndarray]:
    squares, square_of = np.unique(places // _STRAY_DISTANCE, axis=0, return_inverse=True)
    group = components(len(squares), *cKDTree(squares).query_pairs(1.5, output_type="ndarray").T)[square_of]
    sizes = np.bincount(group, counts)
    kept = ((sizes > max(_STRAY_SHARE * counts.sum(), 3)) | (sizes == sizes.max()))[group]
    main = places[group == sizes.argmax()].mean(axis=0)
    farthest = clouds[max(shards, key=lambda shard: np.abs(np.reshape(shard.bounds, (2, 2)) - main).max()).file].path
    if (width := np.ptp(places[kept], axis=0).max()) > _WIDEST_SITE:
        cause = Text(f"The points spread over {width / 1000:.0f} km.", f"点云范围达 {width / 1000:.0f} km。")
        remedy = Text("Check its system and zone, or run the sites apart.", "请核对其坐标系和带号，或分测区处理。")
        raise InputError(cause, remedy, farthest)
    if not kept.all():
        (east, north), count = places[~kept][0], counts[~kept].sum()
        cause = Text(
            f"{count:.0f} stray points lie far from the rest, as near north {north:.0f}, east {east:.0f}.",
            f"有 {count:.0f} 个飞点远离测区，如 X={north:.0f}、Y={east:.0f} 附近。",
        )
        notices.append(
            Notice(cause, Text("They were taken as noise; check that they are.", "已按噪点处理，请核实。"), farthest)
        )
    return places[kept], counts[kept]


def _in_order(places: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """By squares of four metres, and then by the coordinates. So near points are near in memory too."""
    east, north = (((places[:, axis] - corner[axis]) * 1024).astype(np.int64) for axis in (0, 1))
    squares = (north >> 12) << 11 | east >> 12
    return order_of(
        squares << 40 | (north & 4095) << 28 | (east & 4095) << 16 | (places[:, 2] * 256).astype(np.int64) & 65535
    )


def _keys(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (rows + _OFFSET) << 32 | columns + _OFFSET


def _within(places: np.ndarray, bounds: Bounds, margin: float) -> np.ndarray:
    west, south, east, north = np.add(bounds, (-margin, -margin, margin, margin))
    return (places[:, 0] >= west) & (places[:, 0] < east) & (places[:, 1] >= south) & (places[:, 1] < north)


def _times(record: las.Record) -> np.ndarray:
    return np.nan_to_num(record.gps_time) if "gps_time" in record.array.dtype.names else np.zeros(len(record))
