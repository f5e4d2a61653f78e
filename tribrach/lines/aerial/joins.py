"""How well things join: the photos of a model, one model and the next, and neighbouring blocks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from control.geodesy.crs import convert
from control.messages import Text
from control.standards import Check, Limit
from mapping.inspection.accuracy import LEAST_CHECK_POINTS, largest, rmse
from mapping.specification import Specification
from photogram.formats.photos import PhotoIndex
from photogram.formats.stored import StoredBlock, read_block
from photogram.intersection import intersect
from photogram.models import measure_models
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.reports.document import Findings, Section, Table, Words, number

# Rays that meet more narrowly than this say little of height.
_LEAST_ANGLE = np.radians(10)
_NO_PIXEL = Text(
    "The size of a pixel is not known. Give pixel_mm in --camera.", "像元尺寸未知，请在 --camera 中给出 pixel_mm。"
)
_TITLES = {
    "parallax_standard": Text("y-parallax at the standard points", "标准点残余上下视差"),
    "parallax_check": Text("y-parallax at other points", "检查点残余上下视差"),
    "link_plan": Text("Link between models, in plan", "模型连接平面较差"),
    "link_height": Text("Link between models, in height", "模型连接高程较差"),
}


def check_models(specification: Specification, triangulation: Triangulation) -> Findings:
    found, survey = Findings(), triangulation.survey
    if not specification.limit("parallax_standard").clause:
        return found
    cases: dict[str, list[tuple[str, float | None, Limit]]] = {name: [] for name in _TITLES}
    rows: list[list[Words]] = []
    for model in measure_models(triangulation.block, triangulation.strips):
        place, pixel = (
            " - ".join(survey.photos[p].name for p in model.photos),
            survey.cameras[survey.camera_of[model.photos[0]]].pixel_mm,
        )
        values = (model.standard_parallax, model.check_parallax, model.link_plan, model.link_height)
        sizes = (1, 1, model.ground_pixel, model.ground_pixel * model.height_over_base)
        for name, value, size, unit in zip(_TITLES, values, sizes, ("px", "px", "m", "m"), strict=True):
            limit = specification.limit(name).times(pixel and size / pixel, unit)
            cases[name] += (
                [(place, value, limit if pixel else replace(limit, note=_NO_PIXEL))] if np.isfinite(value) else []
            )
        rows.append([place, *map(number, values, (2, 2, 3, 3))])
    for name, title in _TITLES.items():
        found.checks += Check.worst(f"models.{name}", title, cases[name] or [("—", None, specification.limit(name))])
    headings = (
        Text("Model", "模型"),
        *(Text(f"{t.en}, {u}", f"{t.zh} {u}") for t, u in zip(_TITLES.values(), ("px", "px", "m", "m"), strict=True)),
    )
    found.sections.append(Section(Text("Models", "相对定向与模型连接"), [Table(headings, rows)]))
    return found


def check_neighbours(specification: Specification, ours: StoredBlock, folders: Sequence[Path]) -> Findings:
    found = Findings()
    rows: list[list[Words]] = []
    for folder in folders:
        differences = _at_common_points(ours, read_block(folder), folder)
        few = Text(f"Too few points or photos are shared with {folder}.", f"与 {folder} 的公共点或公共像片太少。")
        lacking = few if len(differences) < LEAST_CHECK_POINTS else None
        figures = {"plan": np.hypot(*differences.T[:2]), "height": differences[:, 2]}
        titles = Text("Common points in plan", "公共点平面较差"), Text("Common points in height", "公共点高程较差")
        for (name, values), title in zip(figures.items(), titles, strict=True):
            limit = specification.limit(f"common_{name}")
            found.checks.append(
                Check.at_most(f"neighbour.{name}", title, largest(values), limit, lacking=lacking).at(folder.name)
            )
        # GB/T 18341, formula 43: a difference between two blocks is √3 times the error of a point.
        errors = [rmse(values / np.sqrt(3)) for values in figures.values()]
        rows.append(
            [
                str(folder),
                number(len(differences), 0),
                *(number(largest(v)) for v in figures.values()),
                *map(number, errors),
            ]
        )
    headings = (
        *(
            Text("Block", "区域网"),
            Text("Points", "公共点数"),
            Text("Largest in plan", "平面最大较差"),
            Text("In height", "高程"),
        ),
        *(Text("Error of a point in plan", "加密点平面中误差"), Text("In height", "高程")),
    )
    found.sections += [Section(Text("Neighbouring blocks", "区域网接边"), [Table(headings, rows)])] if rows else []
    return found


def _at_common_points(ours: StoredBlock, theirs: StoredBlock, folder: Path) -> np.ndarray:
    """Ours minus theirs: at points of one name that are not control in both, and at their ties in shared photos."""
    named = []
    for stored in (ours, theirs):
        ties = stored.frame.grid_from_site(stored.block.points) if len(stored.tie_names) else np.zeros((0, 3))
        named.append(dict(zip([*stored.point_names, *stored.tie_names], [*stored.computed, *ties], strict=True)))
    names = sorted(
        (named[0].keys() & named[1].keys())
        - {""}
        - (set(ours.point_names[~ours.is_check]) & set(theirs.point_names[~theirs.is_check]))
    )
    here, there = (np.reshape([points[name] for name in names], (-1, 3)) for points in named)

    # Cameras count from one again on every card, so a name alone does not make it the same photo.
    index, seen = PhotoIndex(ours.photo_names.tolist()), theirs.block.observations
    twins = np.array([matches[0] if len(matches := index.find(name)) == 1 else -1 for name in theirs.photo_names])
    seen = seen[(twins[seen.photo] >= 0) & ours.block.oriented[twins[seen.photo]]]
    centres = _in_our_grid(theirs.frame.grid_from_site(theirs.block.centres[seen.photo]), theirs, ours, folder)
    apart = np.linalg.norm(centres - ours.frame.grid_from_site(ours.block.centres[twins[seen.photo]]), axis=1)
    seen = seen[apart < 0.1 * np.median(ours.block.depths())]
    crossed = [
        intersect(stored.block, rays, len(theirs.block.points), _LEAST_ANGLE)
        for stored, rays in ((ours, replace(seen, photo=twins[seen.photo])), (theirs, seen))
    ]
    both = np.isfinite(crossed[0][:, 0] + crossed[1][:, 0])
    here, there = (
        np.vstack([here, ours.frame.grid_from_site(crossed[0][both])]),
        np.vstack([there, theirs.frame.grid_from_site(crossed[1][both])]),
    )
    measured = np.isfinite(here[:, 0] + there[:, 0])
    return here[measured] - _in_our_grid(there[measured], theirs, ours, folder)


def _in_our_grid(points: np.ndarray, theirs: StoredBlock, ours: StoredBlock, folder: Path) -> np.ndarray:
    if len(points) == 0:
        return points
    return np.column_stack([convert(points[:, :2], theirs.frame.system, ours.frame.system, folder)[0], points[:, 2]])
