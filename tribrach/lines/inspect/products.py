"""Each kind of product: where it lies, what it shows at a place, and what can be checked without field points."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np
import shapely

from control.geodesy.crs import LOCAL
from control.messages import InputError, Notice, Text
from control.standards import Check, Limit
from mapping.dem.foreign import RASTER_SUFFIXES, ForeignDem, ForeignRaster, declared_system, is_picture, opened
from mapping.dlg import files as maps
from mapping.dlg.features import CONTOURS, geometries, load_catalogue
from mapping.inspection import corners, rasters
from mapping.inspection.accuracy import largest
from mapping.inspection.measure import relief_heights
from mapping.specification import Specification, figures
from photogram.formats.stored import FILE_NAME, read_block
from pointcloud import classes, classify_points
from pointcloud.formats import files as clouds
from pointcloud.formats import meshes
from pointcloud.tin import Tin
from tribrach.lines.job import Job
from tribrach.lines.lidar.coverage import measure_coverage, open_clouds
from tribrach.lines.lidar.review import check_reach, pulse_density, scale_for_density
from tribrach.lines.maps.commands import overview
from tribrach.lines.maps.sheets import interval_of, match_edges, read_maps, review_faults
from tribrach.lines.options.inspection import InspectOptions
from tribrach.stages.workspace import Workspace

_SCALES = (500, 1000, 2000, 5000)
# A point is sought within this many times the allowed RMSE.
_SEARCH = 6.0
# In metres: the surroundings in which an unclassified cloud's ground is found.
_SURROUNDINGS = 40.0
_NOT_TERRAIN = ("dsm", "chm", "slope", "hillshade", "intensity")


@dataclass
class Reading:
    """What a product shows at each point, NaN where it could not be read; and where it should have shown something."""

    values: np.ndarray
    is_due: np.ndarray


@dataclass
class Product:
    job: Job
    space: Workspace
    options: InspectOptions
    paths: Sequence[Path]
    areas: list[shapely.Geometry] = field(default_factory=list)
    """One for each sheet."""
    slope: float | None = None
    scale: int | None = None
    """That which its own resolution implies."""

    key = ""
    name = Text("", "")

    @property
    def area(self) -> shapely.Geometry:
        return shapely.union_all(self.areas)

    def limit(self, axis: str, specification: Specification) -> Limit:
        return specification.limit({"plan": "feature_plan_rmse", "height": "height_rmse"}[axis])

    def read(self, names: Sequence[str], places: np.ndarray, specification: Specification) -> dict[str, Reading]:
        """By axis: plan, height or space."""
        return {"height": Reading(self.heights(places)[:, None], self.covers(places))}

    def heights(self, plan: np.ndarray) -> np.ndarray:
        cause = Text("This kind of product has no ground heights to compare.", "该类成果没有可供比较的地面高程。")
        raise InputError(cause, Text("Give a DEM or a cloud.", "请给出 DEM 或点云。"), self.paths[0])

    def covers(self, plan: np.ndarray) -> np.ndarray:
        return np.asarray(shapely.intersects_xy(self.area, *plan.T[:2]))

    def review(self, specification: Specification) -> None:
        """The checks that need no field points."""


class _Rasters(Product):
    def __init__(self, job: Job, space: Workspace, options: InspectOptions, paths: Sequence[Path]) -> None:
        super().__init__(job, space, options, paths)
        self.rasters, slopes = list[ForeignRaster](), []
        for path in paths:
            with opened(path) as source:
                own = declared_system(source)
            if own is None and job.system is None:
                cause = Text("It names no coordinate system.", "文件未写明坐标系。")
                job.notices.append(
                    Notice(cause, Text("It was taken to be in that of the points.", "已按与检查点相同处理。"), path)
                )
            elif own and job.system and own.crs != job.system.crs and own.in_metres().crs != job.system.crs:
                job.notices.append(
                    Notice(
                        Text(f"It is in {own.name}.", f"其坐标系为 {own.name}。"),
                        Text("Check that this was agreed.", "请核实是否符合设计。"),
                        path,
                    )
                )
            self.rasters.append(raster := ForeignRaster.open(path, job.system))
            job.system = None if raster.system.is_local and job.system is None else raster.system
            outline, slope = overview(raster)
            self.areas.append(
                shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(outline))))
            )
            slopes += [] if slope is None else [slope]
        self.cell, self.slope = (
            max(raster.grid.cell for raster in self.rasters),
            float(np.median(slopes)) if slopes else None,
        )
        self.size = "dem_spacing" if self.key == "dem" else "dom_resolution"
        self.scale = next(
            (scale for scale in _SCALES if self.cell <= figures(job.standard, self.size, scale=scale)[0]), _SCALES[-1]
        )

    def _review(
        self, specification: Specification, spike: float, titles: Sequence[Text], edge: Limit
    ) -> list[rasters.Flaws]:
        job, flaws = self.job, [rasters.find_flaws(path, spike) for path in self.paths]
        holes = sum(len(one.holes) for one in flaws)
        job.checks += [
            Check.at_most(
                f"{self.key}.{self.size[4:]}", titles[0], self.cell, specification.limit(self.size)
            ).if_regulated(),
            Check.at_most(
                f"{self.key}.holes", titles[1], holes, specification.limit(f"{self.key}_holes")
            ).if_regulated(),
        ]
        self._tell(flaws, "holes", Text("holes", "漏洞"))
        measure = rasters.height_steps if self.key == "dem" else rasters.picture_steps
        steps = [
            (f"{a.path.name}, {b.path.name}", largest(measure(a, b)[:, 2]), edge)
            for a, b in combinations(self.rasters, 2)
        ]
        job.hold(f"{self.key}.edges", Text("Mismatch across sheet edges", "图幅接边差"), steps)
        return flaws

    def _tell(self, flaws: Sequence[rasters.Flaws], what: str, name: Text) -> None:
        for path, places in ((path, getattr(one, what)) for path, one in zip(self.paths, flaws, strict=True)):
            self.job.data.setdefault(what, []).extend(
                {"file": path.name, "east": e, "north": n} for e, n in places[:100]
            )
            if len(places):
                east, north = places[0]
                cause = Text(
                    f"It has {len(places)} {name.en}, as at north {north:.1f}, east {east:.1f}.",
                    f"有 {len(places)} 处{name.zh}，如 X={north:.1f}、Y={east:.1f}。",
                )
                self.job.notices.append(Notice(cause, Text("Have them repaired.", "请返修。"), path))


class Dem(_Rasters):
    key, name = "dem", Text("DEM", "DEM")

    def heights(self, plan: np.ndarray) -> np.ndarray:
        found = np.full(len(plan), np.nan)
        for raster in self.rasters:
            rows = np.flatnonzero(np.isnan(found) & raster.grid.grown(1).contains(plan))
            found[rows] = ForeignDem(raster.path, raster.system)(plan[rows]) if len(rows) else np.nan
        return found

    def review(self, specification: Specification) -> None:
        allowed = specification.limit("height_rmse")
        most = allowed.times(specification.limit("largest_error").value)
        titles = (Text("DEM grid spacing", "DEM 格网间距"), Text("Holes in the DEM", "DEM 漏洞"))
        flaws = self._review(
            specification,
            most.value or np.inf,
            titles,
            replace(allowed, clause=specification.limit("edge_match").clause),
        )
        none = Limit("tribrach", "", 0, "count", "should")
        self.job.checks.append(
            Check.at_most(
                "dem.spikes", Text("Spikes and pits", "飞点与凹坑"), sum(len(one.spikes) for one in flaws), none
            )
        )
        self._tell(flaws, "spikes", Text("spikes or pits", "飞点或凹坑"))


class Dom(_Rasters):
    key, name = "dom", Text("DOM", "DOM")

    def read(self, names: Sequence[str], places: np.ndarray, specification: Specification) -> dict[str, Reading]:
        found, reach = np.full((len(places), 2), np.nan), _SEARCH * (self.limit("plan", specification).value or 1)
        for raster in () if self.options.picks else self.rasters:
            rows = np.flatnonzero(np.isnan(found[:, 0]) & raster.grid.contains(places))
            found[rows] = rasters.found_targets(raster, places[rows], reach)
        return {"plan": Reading(found, self.covers(places))}

    def review(self, specification: Specification) -> None:
        titles = (Text("DOM resolution", "DOM 地面分辨率"), Text("Holes in the DOM", "DOM 漏洞"))
        self._review(specification, np.inf, titles, specification.limit("dom_seam"))


class Dlg(Product):
    key, name = "dlg", Text("Line map", "数字线划图")

    def __init__(self, job: Job, space: Workspace, options: InspectOptions, paths: Sequence[Path]) -> None:
        super().__init__(job, space, options, paths)
        self.catalogue, is_known = load_catalogue(options.catalogue), job.system is not None
        self.maps = read_maps(job, paths, self.catalogue)
        job.system = None if job.system == LOCAL and not is_known else job.system
        self.features = [feature for own in self.maps for feature in own]
        self.areas = [shapely.multipoints(shapely.get_coordinates(geometries(own))).convex_hull for own in self.maps]
        self.interval, self.reach = interval_of(self.features), 0.1 * (options.scale or 500)

    def heights(self, plan: np.ndarray) -> np.ndarray:
        return relief_heights(self.features, plan, self.reach)

    def read(self, names: Sequence[str], places: np.ndarray, specification: Specification) -> dict[str, Reading]:
        reach, distinct = _SEARCH * (self.limit("plan", specification).value or 1), corners.corners_of(self.features)
        named, found = corners.by_name(self.features, names, distinct, reach), {}
        is_named = np.isfinite(named[:, 0])
        plan = np.where(is_named[:, None], named[:, :2], corners.by_nearness(distinct, places, reach))
        inside = np.asarray(shapely.dwithin(self.area, shapely.points(places[:, :2]), reach)) | is_named
        # In a list of ground heights, a point is near a corner only by chance.
        are_corners = np.isfinite(plan[inside, 0]).sum() > inside.sum() / 2
        if len(distinct) or is_named.any():
            is_due = inside & (are_corners | is_named | np.isnan(places[:, 2]))
            found["plan"] = Reading(np.where(is_due[:, None], plan, np.nan), is_due)
        if any(one.kind in (*CONTOURS, "spot_height") for one in self.features) or np.nan_to_num(named[:, 2]).any():
            heights = np.where(np.nan_to_num(named[:, 2]) != 0, named[:, 2], self.heights(places))
            found["height"] = Reading(heights[:, None], np.isfinite(heights))
        return found

    def review(self, specification: Specification) -> None:
        match_edges(self.job, list(self.maps), specification, "50x50")
        review_faults(self.job, self.features, self.catalogue, specification.scale)
        widest = replace(specification.limit("contour_interval"), value=max(specification.intervals, default=None))
        self.job.hold("dlg.interval", Text("Contour interval", "基本等高距"), [("m", self.interval, widest)])


class Cloud(Product):
    key, name = "cloud", Text("Cloud", "点云")

    def __init__(self, job: Job, space: Workspace, options: InspectOptions, paths: Sequence[Path]) -> None:
        super().__init__(job, space, options, paths)
        files, system = open_clouds(paths, job.system, options.axes, job.notices)
        job.system = None if system.is_local and job.system is None else system
        self.coverage = measure_coverage(space, files, system, job.notices)
        self.density, self.areas = pulse_density(self.coverage), [self.coverage.outline]
        self.scale = scale_for_density(job.standard, self.density)

    def limit(self, axis: str, specification: Specification) -> Limit:
        own = specification.limit("cloud_height_rmse")
        return own if own.clause and axis == "height" else super().limit(axis, specification)

    def heights(self, plan: np.ndarray) -> np.ndarray:
        found, cloud = np.full(len(plan), np.nan), self.coverage.cloud
        for tile in (tile for tile in cloud.tiles if tile.contains(plan).any()):
            returns, rows = cloud.read(tile.bounds, _SURROUNDINGS), np.flatnonzero(tile.contains(plan))
            kinds = returns.stored["given"]
            if not np.isin(kinds, classes.TERRAIN).any():
                kinds = classify_points(returns.points, returns.is_pierced)
                cause = Text(
                    "It has no ground class here, so its ground was found by our own filter.",
                    "该处没有地面点类别，已用本软件的滤波结果。",
                )
                self.job.notices.append(Notice(cause, None, self.paths[0]))
            ground = returns.points[np.isin(kinds, classes.TERRAIN) & ~returns.is_withheld]
            found[rows] = Tin.of(ground).heights(plan[rows], 2 * check_reach(self.coverage.spacing))
        return found

    def review(self, specification: Specification) -> None:
        title = Text("Density of the cloud", "点云密度")
        self.job.checks.append(
            Check.at_least("cloud.density", title, self.density, specification.limit("cloud_density")).if_regulated()
        )


class Model(Product):
    key, name = "model", Text("3D model", "三维模型")

    def __init__(self, job: Job, space: Workspace, options: InspectOptions, paths: Sequence[Path]) -> None:
        from pointcloud.distances import MeshDistance  # Other products are spared its memory.

        super().__init__(job, space, options, paths)
        parts = [meshes.read_triangles(path) for path in paths]
        self.areas = [shapely.box(*part.min(axis=(0, 1))[:2] - 1, *part.max(axis=(0, 1))[:2] + 1) for part in parts]
        self.distances = MeshDistance(np.vstack(parts))

    def limit(self, axis: str, specification: Specification) -> Limit:
        return specification.limit("scan_feature_position")

    def read(self, names: Sequence[str], places: np.ndarray, specification: Specification) -> dict[str, Reading]:
        cause = Text(
            "Distances are to the nearest surface, so an error along a surface does not show. --picks shows it.",
            "所列为检查点到模型最近表面的距离，不反映沿表面的误差；可用 --picks 量取特征点。",
        )
        self.job.notices += [] if self.options.picks else [Notice(cause)]
        rows = np.flatnonzero(self.covers(places) & np.isfinite(places[:, 2]))
        nearest = np.full(places.shape, np.nan)
        nearest[rows] = self.distances.nearest(places[rows])
        return {"space": Reading(nearest, self.covers(places))}


class Triangulated(Product):
    key, name = "at", Text("Triangulated points", "空三加密点")

    def __init__(self, job: Job, space: Workspace, options: InspectOptions, paths: Sequence[Path]) -> None:
        super().__init__(job, space, options, paths)
        if paths[0].suffix == ".npz":
            stored = read_block(paths[0])
            job.system, ties = stored.frame.system, stored.in_grid().points
            self.points = dict(zip(stored.point_names.tolist(), stored.computed, strict=True))
        else:
            listed = job.in_job_system(job.read_points(paths[0]))
            self.points, ties = dict(zip(listed.names, listed.coordinates, strict=True)), listed.coordinates
        self.areas = [shapely.multipoints(ties[np.isfinite(ties[:, 0]), :2]).convex_hull.buffer(1)]

    def limit(self, axis: str, specification: Specification) -> Limit:
        return specification.rmse_limit(axis)

    def read(self, names: Sequence[str], places: np.ndarray, specification: Specification) -> dict[str, Reading]:
        found, is_due = (
            np.reshape([self.points.get(name, [np.nan] * 3) for name in names], (-1, 3)),
            np.isin(names, list(self.points)),
        )
        return {"plan": Reading(found[:, :2], is_due), "height": Reading(found[:, 2:], is_due)}


KINDS: dict[str, type[Product]] = {kind.key: kind for kind in (Dem, Dom, Dlg, Cloud, Model, Triangulated)}


def kind_of(path: Path) -> str | None:
    suffix = path.suffix.lower()
    if suffix in RASTER_SUFFIXES:
        with opened(path) as source:
            return "dom" if is_picture(source) else "dem"
    by_suffix = {
        "dlg": maps.SUFFIXES,
        "cloud": clouds.SUFFIXES,
        "model": meshes.SUFFIXES,
        "at": (".npz", ".csv", ".txt", ".xlsx", ".xls", ".dat"),
    }
    return next((kind for kind, suffixes in by_suffix.items() if suffix in suffixes), None)


def sorted_files(options: InspectOptions, others: set[Path], notices: list[Notice]) -> dict[str, list[Path]]:
    """The files of each kind. In a folder, one map in two formats counts once."""
    product, found = options.product, dict[str, list[Path]]()
    paths = (
        sorted(path for path in product.iterdir() if path.is_file() and path.resolve() not in others)
        if product.is_dir()
        else [product]
    )
    passed = []
    for path in paths:
        is_aside = path.stem.lower().endswith(_NOT_TERRAIN) or (
            path.suffix.lower() == ".dxf" and path.with_suffix(".gpkg") in paths
        )
        is_aside |= (
            path.suffix.lower() in (".csv", ".txt", ".xlsx", ".xls", ".dat", ".json", ".npz") and path.name != FILE_NAME
        )
        if not product.is_dir():
            kind = options.kind or kind_of(path)
        else:
            kind = None if is_aside or (kind := kind_of(path)) != (options.kind or kind) else kind
        found.setdefault(kind, []).append(path) if kind else passed.append(path.name)
    if not found:
        cause = Text("There is no product here that can be inspected.", "此处没有可供检查的成果。")
        raise InputError(
            cause, Text("Give a DEM, DOM, line map, cloud or model.", "请给出 DEM、DOM、线划图、点云或模型。"), product
        )
    if passed:
        notices.append(
            Notice(Text(f"Not inspected: {', '.join(passed)}.", f"未检查的文件：{', '.join(passed)}。"), None, product)
        )
    return found
