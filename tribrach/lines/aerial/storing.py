"""The files that every adjusted block leaves."""

from functools import partial
from pathlib import Path

import numpy as np

from control.messages import Text
from photogram.block import Observations
from photogram.formats.cameras import camera_file_text
from photogram.formats.exchange import csv_text, orientation_table
from photogram.formats.stored import FILE_NAME, StoredBlock, write_block
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.stages.workspace import Workspace


def stored_block(triangulation: Triangulation) -> StoredBlock:
    survey, solution, points = triangulation.survey, triangulation.solution, triangulation.solution.points
    good = np.array([(m.photo, at, *m.pixel) for at, point in enumerate(points) for m in point.good_marks]).reshape(
        -1, 4
    )
    deviation = np.full(len(good), solution.final.screening.deviation)
    surveyed, given, computed = (
        np.array([getattr(point, name) for point in points]).reshape(-1, 3)
        for name in ("surveyed", "given_deviation", "computed")
    )
    return StoredBlock(
        solution.frame,
        triangulation.block,
        Observations(good[:, 0].astype(int), good[:, 1].astype(int), good[:, 2:], deviation),
        np.array([photo.name for photo in survey.photos]),
        np.array([camera.name for camera in survey.cameras]),
        np.array([camera.pixel_mm for camera in survey.cameras], float),
        solution.final.precision.poses,
        np.array(triangulation.tie_names, str),
        np.array([point.name for point in points], str),
        np.array([not point.used for point in points], bool),
        np.where(np.isfinite(given), surveyed, np.nan),
        np.where(np.isfinite(given), given, 0),
        computed,
    )


def publish_block(space: Workspace, triangulation: Triangulation) -> None:
    stored, block = stored_block(triangulation), triangulation.block
    figures = np.hstack([triangulation.tie_points, triangulation.solution.final.precision.ties])
    names = triangulation.tie_names or tuple(f"T{number}" for number in range(1, len(figures) + 1))
    rays = block.observations.rays(len(figures))
    orientations = orientation_table(stored, triangulation.survey.options.angles)
    space.publish(
        Text("Writing the orientation", "写出定向成果"),
        {
            "orientation.csv": text_product(orientations, "utf-8-sig"),
            "calibration.toml": text_product(camera_file_text(stored.camera_names.tolist(), block.cameras), "utf-8"),
            "tie_points.csv": ((names, figures), partial(_write_ties, names, figures, rays)),
            FILE_NAME: (stored, partial(write_block, stored)),
        },
        here=True,
    )


def text_product(text: str, encoding: str) -> tuple[str, partial[int]]:
    return text, partial(Path.write_text, data=text, encoding=encoding)


def _write_ties(names: tuple[str, ...], figures: np.ndarray, rays: np.ndarray, path: Path) -> None:
    headings = ("name", "east", "north", "height", "sd_east", "sd_north", "sd_height", "rays")
    rows = (
        (name, *row, count) for name, row, count in zip(names, figures.round(4).tolist(), rays.tolist(), strict=True)
    )
    path.write_text(csv_text([headings, *rows]), "utf-8-sig")
