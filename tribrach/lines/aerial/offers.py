"""Predict every listed point in every photo, look for a target there, and offer the marks that are found."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from control.messages import Notice, Text, listed
from photogram.block import Observations, groups, rank_within
from photogram.formats.exchange import csv_text
from photogram.formats.photos import Photo, decode_photo
from photogram.intersection import intersect
from photogram.targets import Sighting, agreeing, find_targets
from tribrach.lines.aerial.figures import mark_crops
from tribrach.lines.aerial.storing import text_product
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.reports.document import Figure, Findings, Paragraph, Section, Thumbnails
from tribrach.stages.files import digest
from tribrach.stages.workspace import Workspace

# How far to look, in pixels: round a point that rays have fixed, and at the most.
_NEAR, _FARTHEST = 4.0, 600.0
# And in metres, where the block rests on control, or on positions alone.
_ON_CONTROL, _ON_POSITIONS = 0.5, 6.0
_WIDE_PHOTOS, _MOST_SHOWN = 5, 12
_SHAPES = {"disc": Text("disc", "圆形"), "checker": Text("checker", "对顶三角或棋盘"), "cross": Text("cross", "十字")}
_HEADINGS = ("point", "photo", "column", "row")


@dataclass(frozen=True)
class _Sought:
    names: list[str]
    places: np.ndarray
    """In the site's frame."""
    reach: np.ndarray
    """In metres; zero where the point's marks fix it."""


def offer_marks(space: Workspace, triangulation: Triangulation) -> Findings:
    found, survey, block = Findings(), triangulation.survey, triangulation.block
    if survey.listed_points is None or not triangulation.has_scale:
        return found
    sought = _sought(triangulation)
    places, predicted = sought.places.copy(), _predicted(triangulation, sought.places)
    files = {"predicted_marks.csv": csv_text([_HEADINGS, *_rows(triangulation, sought.names, predicted)])}
    if survey.has_files:
        wide = predicted[
            (sought.reach[predicted.point] > 0) & (rank_within(predicted.point, predicted.deviation) < _WIDE_PHOTOS)
        ]
        pixels = (sought.reach[wide.point] / triangulation.ground_pixel).clip(_NEAR, _FARTHEST)
        sightings, _ = _search(space, triangulation, "targets", replace(wide, deviation=pixels), sought)
        places[sought.reach > 0] = intersect(block, sightings, len(places))[sought.reach > 0]
        near = _predicted(triangulation, places)
        close = _Sought(sought.names, places, np.full(len(places), 4 * _NEAR * triangulation.ground_pixel))
        sightings, shapes = _search(
            space, triangulation, "centres", replace(near, deviation=np.full(len(near), _NEAR)), close
        )
        given = [
            (point.name, survey.photos[mark.photo].name, *mark.pixel.round(3).tolist())
            for point in triangulation.solution.points
            for mark in point.good_marks
        ]
        taken, offered = {row[:2] for row in given}, _rows(triangulation, sought.names, sightings)
        is_new = np.array([row[:2] not in taken for row in offered], bool)
        offered = [row for row, new in zip(offered, is_new, strict=True) if new]
        found.data["offered"] = [dict(zip(_HEADINGS, row, strict=True)) for row in offered]
        if offered:
            rows = [*((*row, "given") for row in given), *((*row, "found") for row in offered)]
            files["offered_marks.csv"] = csv_text([(*_HEADINGS, "source"), *sorted(rows)])
            found.sections.append(_section(space, triangulation, sought.names, sightings[is_new], shapes))
            names = listed(dict.fromkeys(row[0] for row in offered))
            cause = Text(
                f"Targets were found for {names}: see offered_marks.csv.",
                f"已找到 {names} 的地面标志，见 offered_marks.csv。",
            )
            found.notices.append(Notice(cause))
    products = {name: text_product(text, "utf-8-sig") for name, text in files.items()}
    space.publish(Text("Writing marks", "写出刺点"), products)
    return found


def _sought(triangulation: Triangulation) -> _Sought:
    solution, points = triangulation.solution, triangulation.survey.listed_points
    assert points is not None
    if solution.is_swapped:
        points = replace(points, coordinates=points.coordinates[:, [1, 0, 2]])
    listed_at = dict(zip(points.names, points.converted(solution.frame.system).coordinates, strict=True))
    marked = {
        point.name: point.computed for point in solution.points if point.is_measured and len(point.good_marks) > 1
    }
    names = [name for name, at in listed_at.items() if name in marked or np.isfinite(at[0])]
    places = np.reshape([marked.get(name, listed_at[name]) for name in names], (-1, 3))
    is_marked, scatter = np.isin(names, list(marked)), solution.final.control_scatter
    reach = _ON_CONTROL + (0 if scatter is None else 3 * np.hypot(*scatter[:2]))
    is_adrift = not solution.final.used_control.any()
    # Without control the block's heights are in another datum, so the ground is taken from its ties.
    ties = triangulation.tie_points
    ground = np.median(ties[cKDTree(ties[:, :2]).query(places[:, :2], k=min(9, len(ties)))[1], 2], axis=1)
    places[:, 2] = np.where(~is_marked & (is_adrift | np.isnan(places[:, 2])), ground, places[:, 2])
    return _Sought(
        names, solution.frame.site_from_grid(places), np.where(is_marked, 0, _ON_POSITIONS if is_adrift else reach)
    )


def _predicted(triangulation: Triangulation, places: np.ndarray) -> Observations:
    """In place of a deviation, each has its distance from the middle of the frame."""
    parts = []
    for photo in triangulation.footprints:
        view = triangulation.block.view(photo)
        pixel = view.pixels_from_world(places)
        points = np.flatnonzero(view.camera.sees(pixel))
        off = np.hypot(*(pixel[points] - (view.camera.cx, view.camera.cy)).T)
        parts.append(Observations(np.full(len(points), photo), points, pixel[points], off))
    every = Observations.joined(parts)
    return every[np.argsort(every.point, kind="stable")]


def _search(
    space: Workspace, triangulation: Triangulation, stage: str, windows: Observations, sought: _Sought
) -> tuple[Observations, dict[int, str]]:
    """Look in each window, whose reach stands in place of its deviation. Returns the sightings that agree."""
    survey = triangulation.survey
    work = [(survey.photos[photo], windows[rows]) for photo, rows in groups(windows.photo)]
    names = [digest(survey.stamps[own.photo[0]], own.pixel.round(), own.deviation.round()) for _, own in work]
    results = space.pieces(
        stage, Text("Finding targets", "查找地面标志"), (), _look, len(work), work.__getitem__, names
    )
    seen = [
        (photo, point, sighting)
        for (_, own), of_photo in zip(work, results, strict=True)
        for photo, point, sightings in zip(own.photo, own.point, of_photo, strict=True)
        for sighting in sightings
    ]
    if not seen:
        return Observations.none(), {}
    photo, point, sightings = zip(*seen, strict=True)
    every = Observations(
        np.array(photo), np.array(point), np.array([one.pixel for one in sightings]), np.ones(len(seen))
    )
    scores, kept, shapes = np.array([one.score for one in sightings]), [], {}
    for index, rows in groups(every.point):
        rows = rows[
            agreeing(triangulation.block, every[rows], scores[rows], sought.places[index], 1.5 * sought.reach[index])
        ]
        if len(rows):
            kept.append(every[rows])
            shapes[index] = sightings[rows[scores[rows].argmax()]].shape
    return Observations.joined(kept), shapes


def _look(photo: Photo, windows: Observations) -> list[list[Sighting]]:
    grey = decode_photo(photo)
    return [
        find_targets(grey, near, reach)
        for near, reach in zip(windows.pixel.round(), windows.deviation.round(), strict=True)
    ]


def _rows(triangulation: Triangulation, names: list[str], marks: Observations) -> list[tuple]:
    photos = triangulation.survey.photos
    return [
        (names[point], photos[photo].name, *pixel)
        for point, photo, pixel in zip(marks.point, marks.photo, marks.pixel.round(2).tolist(), strict=True)
    ]


def _section(
    space: Workspace, triangulation: Triangulation, names: list[str], marks: Observations, shapes: dict[int, str]
) -> Section:
    survey, marks = triangulation.survey, marks[rank_within(marks.point, marks.photo) < _MOST_SHOWN]
    by_photo = list(groups(marks.photo))
    work = [
        (survey.photos[photo], [(pixel, pixel * np.nan) for pixel in marks.pixel[rows]]) for photo, rows in by_photo
    ]
    keys = [digest(survey.stamps[photo], marks.pixel[rows]) for photo, rows in by_photo]
    crops = space.pieces(
        "offers", Text("Cropping targets", "截取标志影像"), (), mark_crops, len(work), work.__getitem__, keys
    )
    crop_of = {
        row: crop
        for (_, rows), pictures in zip(by_photo, crops, strict=True)
        for row, crop in zip(rows, pictures, strict=True)
    }
    lead = Text(
        "These marks were found, and not used. If they are on the right targets, give offered_marks.csv as --marks.",
        "下列刺点为自动查找所得，尚未使用。确认目标无误后，可将 offered_marks.csv 作为 --marks。",
    )
    strips = [
        Thumbnails(
            Text(f"{names[point]} ({_SHAPES[shapes[point]].en})", f"{names[point]}（{_SHAPES[shapes[point]].zh}）"),
            [Figure(survey.photos[marks.photo[row]].name, crop_of[row]) for row in rows],
        )
        for point, rows in groups(marks.point)
    ]
    return Section(Text("Offered marks", "建议刺点"), [Paragraph(lead), *strips])
