"""The checks of a LiDAR job, and the pictures of its report."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
import shapely
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from scipy.spatial import cKDTree

from control.formats.points import PointList
from control.geodesy.grid import Grid
from control.messages import Notice, Text, listed
from control.standards import Check, Standard
from mapping.dlg.features import Feature
from mapping.inspection.accuracy import accuracy_checks, rmse
from mapping.inspection.measure import raster_heights, relief_heights
from mapping.rasters import Raster, cells_inside, read_on
from mapping.specification import Specification, figures
from pointcloud import classes
from pointcloud.tin import Tin
from tribrach.language import choose_language
from tribrach.lines.job import POINT, Job
from tribrach.lines.lidar.classes import Classified
from tribrach.lines.lidar.coverage import DENSITY_CELL, Coverage
from tribrach.lines.lidar.surfaces import Surfaces
from tribrach.lines.maps.figures import draw_contours
from tribrach.reports.document import Facts, Figure, Figures, Paragraph, Section, Table, Words, number
from tribrach.reports.maps import chart, drawing, preview_grid

# In millimetres on the map: the side of a void that bars a pass.
_VOID = 40.0
# In metres: the length of a profile, and how near a control point is the same spot.
_PROFILE, _SAME_SPOT = 200.0, 1.0
COLOURS = {1: "#999999", 2: "#c9a26b", 3: "#c7e59b", 4: "#7cc45f", 5: "#1f7a33", 6: "#d9482b", 7: "#ff00ff"}
COLOURS |= {9: "#3d8fd6", 14: "#222222", 15: "#7a3db8", 17: "#f2b705", 18: "#ff00ff"}


def pulse_density(coverage: Coverage, blank: Sequence[shapely.Geometry] = ()) -> float:
    """The lower of mean and median, since overlaps raise the mean. Cells at the edge and on water are left out."""
    inside = coverage.outline.buffer(-DENSITY_CELL, join_style="mitre").difference(
        shapely.union_all(blank).buffer(DENSITY_CELL, quad_segs=2)
    )
    tiles = coverage.density.tiles
    values = np.concatenate([coverage.density.read(tile)[cells_inside(inside, tile)] for tile in tiles])
    if len(values) < 4:
        return float(sum(coverage.density.read(tile).sum() for tile in tiles)) * DENSITY_CELL**2 / coverage.outline.area
    return float(min(values.mean(), np.median(values[values > 0]) if values.any() else 0))


def scale_for_density(standard: Standard, density: float) -> int:
    scales = [
        scale for scale in (500, 1000, 2000, 5000) if standard.choices("contour_interval", scale=scale, terrain="flat")
    ] or [5000]
    return next(
        (scale for scale in scales if density >= figures(standard, "cloud_density", scale=scale)[0]), scales[-1]
    )


def check_reach(spacing: float) -> float:
    """A height is taken only from ground within this many metres."""
    return max(4.0, 5 * spacing)


def profile_lines(outline: shapely.Geometry) -> list[shapely.Geometry]:
    middle = np.array(outline.representative_point().coords[0])
    return [shapely.LineString([middle - way, middle + way]) for way in _PROFILE / 2 * np.eye(2)]


def sampled_places(coverage: Coverage, points: PointList | None) -> shapely.Geometry:
    plan = points.coordinates[np.isfinite(points.coordinates[:, 0]), :2] if points else np.zeros((0, 2))
    discs = shapely.buffer(shapely.points(plan), check_reach(coverage.spacing), quad_segs=2)
    return shapely.union_all(
        [*discs, *shapely.buffer(profile_lines(coverage.outline), max(0.6, coverage.spacing), quad_segs=1)]
    )


def review_cover(
    job: Job, specification: Specification, coverage: Coverage, classified: Classified, density: float
) -> Figure:
    limit = specification.limit("cloud_density")
    job.checks.append(
        Check.at_least("cloud.density", Text("Density of the cloud", "点云密度"), density, limit).if_regulated()
    )
    voids = [area for area in classified.voids if area.area >= (_VOID * specification.scale / 1000) ** 2]
    lacking = None
    if voids:
        at, total = max(voids, key=shapely.area).representative_point(), sum(area.area for area in voids)
        lacking = Text(
            f"{total:.0f} m² has no returns and is not water, most of it near north {at.y:.0f}, east {at.x:.0f}.",
            f"有 {total:.0f} m² 没有点云且不是水面，主要位于 X={at.y:.0f}、Y={at.x:.0f} 附近。",
        )
        job.notices.append(
            Notice(
                lacking,
                Text(
                    "Fly it again; or if it is water, outline it in --water.", "请补飞；若是水面，请用 --water 圈出。"
                ),
            )
        )
    job.checks.append(Check.precondition("cloud.voids", Text("The cloud has no voids", "点云无漏洞"), lacking))
    job.data["cloud"] = {
        "points": coverage.cloud.count,
        "area": coverage.outline.area,
        "density": density,
        "voids": [{"east": area.centroid.x, "north": area.centroid.y, "area": area.area} for area in classified.voids],
        "water": [{"area": one.geometry.area, "level": one.height} for one in classified.waters],
    }
    drawn, grid = list[Figure](), preview_grid(Grid.covering(coverage.outline.bounds, DENSITY_CELL))
    caption = Text(
        "Pulses per m². Voids are black, and what was taken for water is blue",
        "每平方米脉冲数；黑色为漏洞，蓝色判为水面",
    )
    with drawing(drawn, caption, coverage.outline.bounds) as sheet:
        values = np.where(cells_inside(coverage.outline, grid), read_on(coverage.density, grid), np.nan)
        sheet.legend_bar(
            sheet.raster(values, grid, cmap="RdYlGn", vmin=0, vmax=2 * (limit.value or density)), "", extend="max"
        )
        sheet.outline(shapely.union_all([one.geometry for one in classified.waters]), COLOURS[classes.WATER], fill=True)
        sheet.outline(shapely.union_all(classified.voids), "k", fill=True)
    return drawn[0]


def review_classes(
    job: Job, coverage: Coverage, counts: np.ndarray, kinds: Raster, samples: np.ndarray, cover: Figure
) -> None:
    drawn, language = [cover], choose_language(job.options.lang)
    palette = to_rgba_array(["#ffffff00", *(COLOURS.get(kind, "#999999") for kind in range(1, 256))])
    grid = preview_grid(Grid.covering(coverage.outline.bounds, kinds.grid.cell))
    with drawing(
        drawn,
        Text("Classes seen from above, and the lines of the profiles", "分类俯视图及剖面位置"),
        coverage.outline.bounds,
    ) as sheet:
        sheet.raster(palette[read_on(kinds, grid, cv2.INTER_NEAREST)], grid)
        for line in profile_lines(coverage.outline):
            sheet.axes.plot(*line.xy, "k--", linewidth=0.6)
    for axis, (line, name) in enumerate(
        zip(
            profile_lines(coverage.outline),
            (Text("west to east", "自西向东"), Text("south to north", "自南向北")),
            strict=True,
        )
    ):
        offsets = samples[:, :2] - line.centroid.coords[0]
        own = samples[
            (np.abs(offsets[:, 1 - axis]) < max(0.6, coverage.spacing)) & (np.abs(offsets[:, axis]) < _PROFILE / 2)
        ]
        own = own[~np.isin(own[:, 3], classes.NOISE)]
        with chart(drawn, Text(f"Profile, {name.en}", f"剖面，{name.zh}"), ("m", "H, m")) as axes:
            axes.scatter(
                own[:, axis] - line.coords[0][axis], own[:, 2], 1.2, palette[own[:, 3].astype(int)], linewidths=0
            )
            present = [kind for kind in classes.NAMES if kind in own[:, 3]]
            low, high = axes.get_ylim()
            axes.set_ylim(low - 1, high + 1 + 0.2 * (high - low))
            axes.legend(
                handles=[Patch(color=COLOURS[k], label=classes.NAMES[k].say(language)) for k in present],
                ncols=5,
                fontsize=6,
                loc="upper center",
                frameon=False,
            )
    present = np.flatnonzero(counts).tolist()
    job.data["cloud"]["classes"] = {str(kind): counts[kind] for kind in present}
    rows: list[list[Words]] = [
        [classes.NAMES.get(k, ""), number(k, 0), number(counts[k], 0), number(100 * counts[k] / counts.sum(), 1)]
        for k in present
    ]
    facts: list[tuple[Words, Words]] = [
        (Text("Files / points", "文件数 / 点数"), f"{len(coverage.files)} / {coverage.cloud.count:,}"),
        (Text("Area", "面积"), f"{coverage.outline.area:,.0f} m²"),
    ]
    table = Table((Text("Class", "类别"), Text("Number", "类别号"), Text("Points", "点数"), "%"), rows)
    job.sections.insert(0, Section(Text("Cloud", "点云"), [Facts(facts), Figures(drawn), table]))


def review_terrain(
    job: Job,
    specification: Specification,
    coverage: Coverage,
    surfaces: Surfaces,
    features: Sequence[Feature],
    samples: np.ndarray,
    points: PointList | None,
    control: PointList | None,
) -> None:
    limit, drawn = specification.limit, list[Figure]()
    rows = np.flatnonzero(np.isfinite(points.coordinates).all(axis=1)) if points else np.zeros(0, int)
    names, surveyed = (
        ([points.names[row] for row in rows], points.coordinates[rows]) if points else ([], np.zeros((0, 3)))
    )
    if points and (partial := listed(set(points.names) - set(names))):
        job.notices.append(
            Notice(
                Text(
                    f"These lack a coordinate, and were not used: {partial}.", f"下列点坐标不全，未予使用：{partial}。"
                ),
                None,
                points.path,
            )
        )
    ground = Tin.of(samples[np.isin(samples[:, 3], classes.TERRAIN), :3])
    in_cloud, in_dem = (
        ground.heights(surveyed, 2 * check_reach(coverage.spacing)),
        raster_heights(surfaces.dem, surveyed),
    )
    in_map = np.where(np.isfinite(in_dem), relief_heights(features, surveyed, 0.1 * specification.scale), np.nan)
    errors = np.column_stack([in_cloud, in_dem, in_map]) - surveyed[:, 2:]
    subjects = [
        ("cloud", Text("Heights of the cloud", "点云高程"), "cloud_height_rmse"),
        ("dem", Text("DEM heights", "DEM 高程"), "height_rmse"),
    ]
    subjects += [("dlg", Text("Heights from contours", "等高线插求点高程"), "height_rmse")] * bool(features)
    for (id, subject, name), own in zip(subjects, errors.T, strict=False):
        job.checks += (
            accuracy_checks(f"{id}.height", subject, names, own, limit(name), limit("largest_error"))
            if limit(name).clause
            else []
        )
    job.checks += [
        Check.at_most(
            "dem.spacing", Text("DEM grid spacing", "DEM 格网间距"), surfaces.dem.grid.cell, limit("dem_spacing")
        ).if_regulated(),
        Check.at_most(
            "dem.holes", Text("Holes in the DEM", "DEM 漏洞"), bool(surfaces.empty_cells), limit("dem_holes")
        ).if_regulated(),
        Check.at_most(
            "dlg.interval",
            Text("Contour interval", "基本等高距"),
            specification.interval,
            replace(limit("contour_interval"), value=max(specification.intervals, default=None)),
        ).if_regulated(),
    ]
    if len(names):
        others = np.vstack([surveyed, np.nan_to_num(control.coordinates) if control else surveyed[:0]])[:, :2]
        repeats = listed(
            np.array(names)[cKDTree(others).query_ball_point(surveyed[:, :2], _SAME_SPOT, return_length=True) > 1]
        )
        lacking = Text(
            f"These check points served as control, or repeat another: {repeats}.",
            f"下列检查点曾用作控制点，或与其他点重复：{repeats}。",
        )
        job.checks.append(
            Check.precondition(
                "check.independent",
                Text("The check points are independent", "检查点独立"),
                lacking if repeats else None,
            )
        )
    keys = ("name", "east", "north", "cloud_d_height", "dem_d_height", "contours_d_height")
    job.data["product_errors"] = [
        dict(zip(keys, (name, *at[:2], *row), strict=True))
        for name, at, row in zip(names, surveyed, errors, strict=True)
    ]

    grid = preview_grid(surfaces.dem.grid)
    for raster, caption in (
        (surfaces.dsm, Text("Surface model (dsm.tif)", "数字表面模型（dsm.tif）")),
        (surfaces.dem, Text("DEM, with the errors at check points", "数字高程模型及检查点高程误差")),
    ):
        with drawing(drawn, caption, grid.bounds) as sheet:
            sheet.relief(read_on(raster, grid), grid)
            if raster is surfaces.dem:
                draw_contours(sheet, features)
                if names:
                    sheet.errors(
                        names,
                        surveyed,
                        np.c_[np.zeros(len(names)), np.nan_to_num(errors[:, 1])],
                        max(grid.shape) * grid.cell,
                    )
    table: list[list[Words]] = [
        [name, *(number(value, signed=True) for value in row)] for name, row in zip(names, errors, strict=True)
    ]
    table.append([Text("RMSE", "中误差"), *(number(rmse(column)) for column in errors.T)])
    lead = Paragraph(
        Text(
            "The products at the check points, minus the surveyed values, in metres:", "检查点处的成果值减实测值（m）："
        )
    )
    measured: list[Paragraph | Table] = [
        lead,
        Table((POINT, Text("Cloud ΔH", "点云 ΔH"), "DEM ΔH", Text("Contours ΔH", "等高线 ΔH")), table),
    ]
    job.sections.insert(0, Section(Text("Terrain", "地形成果"), [Figures(drawn), *(measured if names else ())]))
