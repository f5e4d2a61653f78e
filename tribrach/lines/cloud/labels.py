"""Commands that judge each point by its neighbours, tile by tile."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from control.messages import InputError, Text, listed
from pointcloud import classes, denoise, thinning
from pointcloud.cells import plan_bounds, point_spacing
from pointcloud.classify import automatic
from pointcloud.classify.learning import Forest
from pointcloud.classify.terrain import find_terrain
from pointcloud.distances import MeshDistance, to_cloud
from pointcloud.formats import meshes
from pointcloud.formats.files import CloudFile
from pointcloud.formats.las import Record
from pointcloud.formats.packing import repacked, widened
from pointcloud.formats.writing import require_writable, write_cloud
from tribrach.lines.cloud.tool import Tool, require_one_of
from tribrach.lines.lidar.classes import NOISE, classify_cloud, relabelled, surroundings
from tribrach.lines.lidar.coverage import measure_coverage, open_clouds
from tribrach.lines.lidar.line import write_classified
from tribrach.lines.options.clouds import (
    ClassifyOptions,
    DenoiseOptions,
    DistanceOptions,
    OneCloudOptions,
    ThinOptions,
    TrainOptions,
)
from tribrach.stages.clouds import PointValues, Returns, TiledCloud, store_clouds
from tribrach.stages.workspace import Workspace

# In metres: the surroundings in which noise is judged.
_NOISE_MARGIN = 20.0
_MOST_EXAMPLES, _EXAMPLES_OF_A_CLASS = 200_000, 500


def run_classify(options: ClassifyOptions, out: Path | str) -> dict[str, Any]:
    tool = Tool(options, out)
    require_writable(tool.out)
    files, system = open_clouds([options.cloud], tool.crs, options.axes, tool.notices)
    with tool.scratch() as space:
        coverage = measure_coverage(space, _only(files), system, tool.notices)
        classified = classify_cloud(space, coverage, coverage.cloud, options, tool.notices)
        final = PointValues(coverage.cloud, space.folder("final", ()), classified.values.names, NOISE)
        counts = np.zeros(256, int)
        for at, tile in enumerate(coverage.cloud.tiles):
            keys, found = (classified.values.kept(final.names[at], what) for what in ("keys", "values"))
            if edits := classified.near(tile):
                returns = coverage.cloud.read(tile.bounds)
                keys, found = (
                    returns.keys,
                    relabelled(returns.points, classified.values.of_tile(at, returns.keys), edits),
                )
            final.save(at, keys, found)
            counts += np.bincount(found, minlength=256)
        with tool.writing() as path:
            write_classified(final, 0, files[0].header, int(np.flatnonzero(counts)[-1]), path)
    return tool.done(
        [tool.wrote(coverage.cloud.count), *_by_class(counts)], points=coverage.cloud.count, classes=_counted(counts)
    )


def run_train(options: TrainOptions, out: Path | str) -> dict[str, Any]:
    tool = Tool(options, out)
    files, system = open_clouds(options.clouds, tool.crs, options.axes, tool.notices)
    with tool.scratch() as space:
        cloud = store_clouds(space, files, system, tool.notices)
        work = partial(_examples, cloud, options.widest_building)
        parts = space.pieces(
            "examples", Text("Describing points", "提取特征"), (), work, len(cloud.tiles), lambda at: (at,)
        )
        described, labels = map(np.concatenate, zip(*parts, strict=True))
    if len(np.unique(labels)) < 2:
        cause = Text("The cloud has fewer than two classes to learn.", "点云中可供学习的类别不足两类。")
        raise InputError(cause, Text("Give a tile that you have classified.", "请给出已分类的点云。"), files[0].path)
    with tool.writing() as path:
        Forest.trained(described, labels).save(path)
    learnt = listed(np.unique(labels))
    told = Text(
        f"Learnt classes {learnt} from {len(labels):,} points. Use it as --model {tool.out}",
        f"已由 {len(labels):,} 个点学得类别 {learnt}。用法：--model {tool.out}",
    )
    return tool.done([told], classes=np.unique(labels))


def run_denoise(options: DenoiseOptions, out: Path | str) -> dict[str, Any]:
    counts = np.zeros(256, int)

    def label(record: Record, noise: np.ndarray) -> Record:
        counts[:] += np.bincount(noise, minlength=256)
        record.classification = np.where(noise > 0, noise, record.classification)
        return record[noise == 0] if options.remove else record

    tool, count = _rewrite(
        options, out, lambda *_: partial(_noise, options), max(_NOISE_MARGIN, 2 * (options.radius or 0)), NOISE, label
    )
    counts[0] = 0
    return tool.done(
        [tool.wrote(count), *_by_class(counts)], points=count, noise=counts.sum(), classes=_counted(counts)
    )


def run_thin(options: ThinOptions, out: Path | str) -> dict[str, Any]:
    require_one_of(options, "spacing", "key_points")
    margin = options.spacing or 0
    tool, count = _rewrite(
        options,
        out,
        lambda *_: partial(_kept, options),
        margin,
        np.array(not options.key_points),
        lambda record, kept: record[kept],
    )
    if not count:
        tool.out.unlink()
        cause = Text("The cloud has no points of class 2, the ground.", "点云中没有地面点（类别 2）。")
        raise InputError(
            cause, Text("Run tribrach cloud classify first.", "请先运行 tribrach cloud classify。"), options.cloud
        )
    return tool.done([tool.wrote(count)], points=count)


def run_distance(options: DistanceOptions, out: Path | str) -> dict[str, Any]:
    sums = np.zeros(4)

    def measuring(tool: Tool, space: Workspace, cloud: TiledCloud) -> Callable[[Returns], np.ndarray]:
        if options.to.suffix.lower() in meshes.SUFFIXES:
            return partial(
                _to_mesh, options.to, options.to.stat().st_mtime_ns if options.to.exists() else 0, options.reach
            )
        files, system = open_clouds([options.to], cloud.files[0].target, options.axes, tool.notices)
        return partial(_to_cloud, store_clouds(space, files, system, tool.notices, "reference"), options.reach)

    def note(record: Record, distances: np.ndarray) -> Record:
        record["distance"], found = distances, distances[np.isfinite(distances)].astype(float)
        sums[:] = *(sums[:3] + np.array([len(found), found.sum(), found @ found])), found.max(initial=sums[3])
        return record

    tool, count = _rewrite(options, out, measuring, 0, np.array(np.nan, np.float32), note, "distance")
    near = int(sums[0])
    mean, rms = (sums[1] / near, np.sqrt(sums[2] / near)) if near else (np.nan, np.nan)
    told = Text(
        f"Mean {mean:.4f} m, RMS {rms:.4f} m, largest {sums[3]:.4f} m; {count - near:,} points are out of reach",
        f"平均 {mean:.4f} m，均方根 {rms:.4f} m，最大 {sums[3]:.4f} m；{count - near:,} 个点超出搜索范围",
    )
    return tool.done(
        [tool.wrote(count), told],
        points=count,
        distance={"mean": mean, "rms": rms, "largest": sums[3], "beyond": count - near},
    )


def _rewrite(
    options: OneCloudOptions,
    out: Path | str,
    judging: Callable[[Tool, Workspace, TiledCloud], Callable[[Returns], np.ndarray]],
    margin: float,
    absent: np.ndarray,
    change: Callable[[Record, np.ndarray], Record],
    *extra: str,
) -> tuple[Tool, int]:
    """Give each point a value, and write the cloud as `change` makes it. `extra` names new attributes."""
    tool = Tool(options, out)
    require_writable(tool.out)
    files, system = open_clouds([options.cloud], tool.crs, options.axes, tool.notices)
    header = widened(files[0].header, files[0].header.point_format.id, extra) if extra else files[0].header
    with tool.scratch() as space:
        cloud = store_clouds(space, _only(files), system, tool.notices)
        values, judge = (
            PointValues(cloud, space.folder("values", ()), tuple(map(str, range(len(cloud.tiles)))), absent),
            judging(tool, space, cloud),
        )
        space.pieces(
            "values",
            Text("Working through the tiles", "分块处理"),
            (),
            _judge,
            len(cloud.tiles),
            lambda at: (values, at, margin, judge),
        )
        records: Iterator[Record] = (change(repacked(record, header), own) for record, own in values.with_records(0))
        with tool.writing() as path:
            return tool, write_cloud(path, header, records)


def _judge(values: PointValues, index: int, margin: float, judge: Callable[[Returns], np.ndarray]) -> None:
    bounds = values.cloud.tiles[index].bounds
    returns = values.cloud.read(bounds, margin)
    is_own = returns.within(bounds)
    values.save(
        index,
        returns.keys[is_own],
        (judge(returns) if len(returns) else np.zeros(0))[is_own].astype(values.absent.dtype),
    )


def _noise(options: DenoiseOptions, returns: Returns) -> np.ndarray:
    points, found = returns.points, np.zeros(len(returns), np.uint8)
    gap = options.radius or denoise.usual_gap(points)
    tests: dict[str, Callable[[], np.ndarray]] = {
        "clusters": lambda: denoise.isolated(points, gap),
        "radius": lambda: denoise.lonely(points, gap),
        "statistical": lambda: denoise.statistical(points),
    }
    suspects = np.any([found > 0, *(test() for name, test in tests.items() if name in options.method)], axis=0)
    found[denoise.off_lines(points, suspects)] = classes.LOW_NOISE
    if "outliers" in options.method:
        terrain = find_terrain(points)
        found[terrain.is_ground] = 0
        found[(found > 0) & (terrain.above > 0)] = classes.HIGH_NOISE
        found[denoise.too_high(points, point_spacing(points))] = classes.HIGH_NOISE
        found[denoise.too_low(points, terrain.above, terrain.is_ground, terrain.spacing)] = classes.LOW_NOISE
    if "duplicates" in options.method:
        order = np.argsort(returns.keys)
        found[order[denoise.repeated(points[order])]] = classes.LOW_NOISE
    return found


def _kept(options: ThinOptions, returns: Returns) -> np.ndarray:
    if options.key_points is None:
        return thinning.by_spacing(returns.points, options.spacing or 1)
    kept = np.isin(returns.stored["given"], classes.TERRAIN)
    kept[kept] = thinning.key_points(returns.points[kept], options.key_points)
    return kept


def _to_cloud(reference: TiledCloud, reach: float, returns: Returns) -> np.ndarray:
    return to_cloud(returns.points, reference.read(plan_bounds(returns.points), reach + 1).points, reach)


def _to_mesh(path: Path, stamp: int, reach: float, returns: Returns) -> np.ndarray:
    return _mesh(path, stamp)(returns.points, reach)


@cache
def _mesh(path: Path, _stamp: int) -> MeshDistance:
    return MeshDistance(meshes.read_triangles(path))


def _examples(cloud: TiledCloud, widest: float, index: int) -> tuple[np.ndarray, np.ndarray]:
    """A fair sample of a tile, with a few more of each rare class."""
    returns, wanted = surroundings(cloud, cloud.tiles[index], widest)
    described = automatic.features(returns.points, returns.is_pierced, returns.stored["intensity"], widest, wanted)
    labels = returns.stored["given"][wanted]
    shares = np.maximum(
        _MOST_EXAMPLES / cloud.count, _EXAMPLES_OF_A_CLASS / len(cloud.tiles) / np.bincount(labels).clip(1)
    )
    kept = (
        (np.random.default_rng(index).random(len(labels)) < shares[labels])
        & (labels > 0)
        & returns.within(cloud.tiles[index].bounds)[wanted]
    )
    return described[kept], labels[kept]


def _only(files: list[CloudFile]) -> list[CloudFile]:
    if len(files) > 1:
        cause = Text("This command takes one cloud.", "该命令一次只处理一个点云文件。")
        raise InputError(
            cause,
            Text("For a folder of tiles, use tribrach lidar.", "处理多个文件请用 tribrach lidar。"),
            files[0].path.parent,
        )
    return files


def _counted(counts: np.ndarray) -> dict[str, int]:
    return {str(kind): int(counts[kind]) for kind in np.flatnonzero(counts)}


def _by_class(counts: np.ndarray) -> list[Text]:
    names = {kind: classes.NAMES.get(kind, Text("", "")) for kind in np.flatnonzero(counts).tolist()}
    return [
        Text(f"{kind:4} {name.en}: {counts[kind]:,}", f"{kind:4} {name.zh}：{counts[kind]:,}")
        for kind, name in names.items()
    ]
