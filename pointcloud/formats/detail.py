"""A cloud on disk in a form that gives a fair sample of any view, without holding the cloud in memory.

Each chunk of the source is shuffled and then sorted by ground tile. The start of a tile's run is therefore a random
sample of that tile, of any size, and no levels need be stored.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
import shapely

from control.geodesy.grid import Grid
from pointcloud.formats.las import Record, points_of, read_header, read_records

POINT = np.dtype([("place", "<f4", 3), ("colour", "u1", 3), ("class", "u1")])
"""`place` is from the cloud's origin. A cloud with no colour has its intensity as grey."""
_RUN = np.dtype([("tile", "<i4"), ("start", "<i4"), ("count", "<i4"), ("low", "<f4"), ("high", "<f4")])
_IN_TILE, _MOST_TILES_ACROSS = 2000, 250
# A glance reads this many points at each of this many places. They are multiples of a LAZ chunk, where seeking is free.
_GLANCE, _GLANCES, _LAZ_CHUNK = 500, 120, 50_000


@dataclass(frozen=True)
class _Part:
    path: Path
    runs: np.ndarray


class DetailedCloud:
    """One thread may `build` it while others sample what is there so far."""

    def __init__(self, paths: Sequence[Path], folder: Path) -> None:
        headers = {path: header for path in paths if (header := read_header(path)).point_count}
        self._counts, self._folder = {path: header.point_count for path, header in headers.items()}, folder
        self.count = sum(self._counts.values())
        self.low = np.min([header.mins for header in headers.values()] or [np.zeros(3)], axis=0)
        self.high = np.max([header.maxs for header in headers.values()] or [np.zeros(3)], axis=0)
        self.origin = ((self.low + self.high) / 2).round()
        across = np.clip(np.sqrt(self.count / _IN_TILE), 8, _MOST_TILES_ACROSS)
        west, south, east, north = np.r_[self.low[:2], self.high[:2]] - np.tile(self.origin[:2], 2)
        self._grid = Grid.covering((west, south, east, north), max(east - west, north - south, 1e-3) / across)
        self._parts: list[_Part] = []

        glances = list(self._glances())
        self.has_colour = any("red" in one.point_format.dimension_names and one["red"].any() for one in glances)
        tones = np.concatenate([np.zeros(1), *(self._tones(one).ravel() for one in glances)])
        self._white = (255 if tones.max() < 256 else 65535) if self.has_colour else max(np.percentile(tones, 98), 1)
        self.glance = np.concatenate([np.zeros(0, POINT), *map(self._packed, glances)])
        """A few points from all over the files, to show at once."""

    @property
    def built(self) -> int:
        """How many points can be sampled."""
        return sum(int(part.runs["count"].sum()) for part in self._parts)

    def build(self) -> Iterator[None]:
        """Yields after each chunk. Chunks that are in the folder already are not read again."""
        self._folder.mkdir(parents=True, exist_ok=True)
        for path, count in self._counts.items():
            done = 0
            while done < count:
                points = self._folder / f"{len(self._parts)}.npy"
                if not (runs := points.with_suffix(".runs.npy")).is_file():
                    self._write(next(read_records(path, done)), points, runs)
                self._parts.append(_Part(points, np.load(runs)))
                done += int(self._parts[-1].runs["count"].sum())
                yield

    def seen_from(self, eye: np.ndarray, planes: np.ndarray, budget: int) -> np.ndarray:
        """About `budget` points, spread evenly over the screen of a camera.

        Each row of `planes` is a unit normal and an offset, with the view on its positive side. All is from the origin.
        """
        parts = list(self._parts)
        counts, low, high = self._tiles(parts)
        centres = np.column_stack([self._grid.centres().reshape(-1, 2), (low + high) / 2])
        halves = np.column_stack([np.full((len(low), 2), self._grid.cell / 2), (high - low) / 2])
        in_view = (centres @ planes[:, :3].T + planes[:, 3] + halves @ np.abs(planes[:, :3]).T >= 0).all(axis=1)
        distances = np.linalg.norm((np.abs(centres - eye) - halves).clip(0), axis=1) + self._grid.cell
        # A little of what is out of view is kept, so that a turn of the camera shows no void.
        areas = (1 + (high - low) / self._grid.cell).clip(1, 4) / distances**2
        weights = np.where(in_view, areas, 0.05 * areas.min())
        return self._take(parts, _shared_out(budget, counts, weights) / counts.clip(1))

    def within(self, area: shapely.Geometry, budget: int) -> np.ndarray:
        """The points in an area that is given from the origin: all, or a sample of about `budget`."""
        parts, centres = list(self._parts), self._grid.centres().reshape(-1, 2)
        is_near = shapely.contains_xy(area.buffer(0.75 * self._grid.cell), *centres.T)
        expected = self._tiles(parts)[0][is_near].sum() * area.area / (self._grid.cell**2 * max(is_near.sum(), 1))
        return self._take(parts, is_near * min(1, budget / max(expected, 1)), area)

    def _tiles(self, parts: list[_Part]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The count, and the least and greatest height, in each tile."""
        size = self._grid.rows * self._grid.columns
        counts, low, high = np.zeros(size), np.full(size, np.inf), np.full(size, -np.inf)
        for runs in (part.runs for part in parts):
            at = runs["tile"]
            counts[at] += runs["count"]
            low[at], high[at] = np.minimum(low[at], runs["low"]), np.maximum(high[at], runs["high"])
        return counts, np.where(counts, low, 0), np.where(counts, high, 0)

    def _take(self, parts: list[_Part], shares: np.ndarray, area: shapely.Geometry | None = None) -> np.ndarray:
        taken, random = [np.zeros(0, POINT)], np.random.default_rng(0)
        for part in parts:
            runs = part.runs
            counts = (runs["count"] * shares[runs["tile"]] + random.random(len(runs))).astype(int)
            rows = np.repeat(runs["start"] - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
            if len(rows):
                # Mapped anew each time, so that the pages read do not stay in this process.
                points = np.asarray(np.load(part.path, mmap_mode="r").take(rows))
                taken.append(points if area is None else points[shapely.contains_xy(area, *points["place"].T[:2])])
        return np.concatenate(taken)

    def _write(self, record: Record, points_file: Path, runs_file: Path) -> None:
        points = self._packed(record)
        tiles = np.ravel_multi_index(self._grid.cell_of(points["place"]), self._grid.shape).astype(np.uint16)
        order = np.random.default_rng(0).permutation(len(points))
        order = order[np.argsort(tiles[order], kind="stable")]
        points, counts = points.take(order), np.bincount(tiles)
        runs = np.zeros(np.count_nonzero(counts), _RUN)
        runs["tile"], runs["count"] = np.flatnonzero(counts), counts[counts > 0]
        runs["start"] = runs["count"].cumsum() - runs["count"]
        for name, extreme in (("low", np.minimum), ("high", np.maximum)):
            runs[name] = extreme.reduceat(points["place"][:, 2], runs["start"])
        np.save(points_file, points)
        # The runs come last and whole, so a part that has them is complete.
        np.save(partial := runs_file.with_name(f"partial-{runs_file.name}"), runs)
        partial.replace(runs_file)

    def _glances(self) -> Iterator[Record]:
        step = _LAZ_CHUNK * max(1, self.count // (_GLANCES * _LAZ_CHUNK))
        for path, count in self._counts.items():
            with laspy.open(path, laz_backend=laspy.LazBackend.Lazrs) as reader:
                for first in range(0, count, step):
                    reader.seek(first)
                    yield reader.read_points(_GLANCE)

    def _tones(self, record: Record) -> np.ndarray:
        is_coloured = self.has_colour and "red" in record.point_format.dimension_names
        return np.column_stack([record[name] for name in (("red", "green", "blue") if is_coloured else ["intensity"])])

    def _packed(self, record: Record) -> np.ndarray:
        points = np.empty(len(record), POINT)
        points["place"], points["class"] = points_of(record) - self.origin, record["classification"]
        points["colour"] = (self._tones(record) * np.float32(255 / self._white)).clip(0, 255)
        return points


def _shared_out(budget: int, counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Shares of the budget in proportion to the weights. What a tile cannot take goes to the others."""
    if counts.sum() <= budget:
        return counts
    order = np.argsort(counts / weights)
    full = counts[order].cumsum() - counts[order]
    rates = (budget - full) / weights[order][::-1].cumsum()[::-1]
    return np.minimum(counts, weights * rates[np.argmax(rates * weights[order] < counts[order])])
