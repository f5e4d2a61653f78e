"""Control points in the photos: where they are marked, where they should be, and crops to look at."""

import csv
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from starlette.responses import Response

from control.messages import InputError, Text
from photogram.adjustment.marks import stored_from_displayed
from photogram.formats.ground import MarkedPoints
from photogram.formats.photos import PhotoIndex
from photogram.formats.stored import FILE_NAME, StoredBlock
from tribrach.lines.aerial.ground import with_edits
from tribrach.lines.aerial.inputs import read_points_of
from tribrach.lines.at.adjust import marked_points
from tribrach.lines.jobs import input_paths
from tribrach.lines.options.aerial import BlockOptions, TriangulationOptions
from tribrach.workbench.api import Bench, Side, endpoint, picture
from tribrach.workbench.folder import JobFolder
from tribrach.workbench.photos import DecodedPhoto, photo_of
from tribrach.workbench.places import stored_block

Pixel = tuple[float, float]
Offset = Annotated[int, Field(gt=-(10**6), lt=10**6)]


@dataclass(frozen=True)
class Marking:
    """The page shows photos as they are stored. An edit joins the user's marks, and must be turned as those are."""

    folder: JobFolder
    stored: StoredBlock
    given: MarkedPoints
    index: PhotoIndex
    is_turned: bool

    def require(self, point: str) -> None:
        if point not in self.given.points.names:
            cause = Text(f"The file has no point {point}.", f"文件中没有点 {point}。")
            raise InputError(cause, Text("Add its coordinates.", "请补上该点坐标。"), self.given.points.path)

    def as_stored(self, name: str, pixel: Pixel) -> np.ndarray:
        if not self.is_turned:
            return np.array(pixel)
        photo = photo_of(self.folder, name)
        return np.array(stored_from_displayed(np.array(pixel), photo.exif_orientation, photo.width, photo.height))

    def as_in_file(self, point: str, name: str, pixel: Pixel | None) -> list[float] | None:
        self.require(point)
        photo = photo_of(self.folder, name)
        if pixel is None:
            return None
        if not (-0.5 <= pixel[0] <= photo.width - 0.5 and -0.5 <= pixel[1] <= photo.height - 0.5):
            raise InputError(
                Text("That is outside the photo.", "该位置在像片之外。"), Text("Mark it again.", "请重新刺点。")
            )
        corner, *axes = (self.as_stored(name, one) for one in ((0, 0), (1, 0), (0, 1)))
        return list(((np.array(axes) - corner) @ (pixel - corner)).round(2).tolist())


def marking_of(folder: JobFolder) -> Marking:
    options = folder.job and folder.job[1]
    if not isinstance(options, BlockOptions) or options.gcp is None:
        cause = Text("This job has no control points to mark.", "本任务没有可刺的像控点。")
        raise InputError(
            cause, Text("Give a file of points in its settings, and run it.", "请在任务设置中给出像控点文件并运行。")
        )

    def read() -> Marking:
        stored = stored_block(folder)
        given = (
            marked_points(options, folder.out) if isinstance(options, TriangulationOptions) else read_points_of(options)
        )
        assert given is not None
        index = PhotoIndex(stored.photo_names.tolist())
        # The adjustment has settled whether the user's marks were made on photos turned by their EXIF tag.
        used = {(photo, *pixel) for photo, pixel in zip(stored.marks.photo, stored.marks.pixel.round(2), strict=True)}
        ways, marks = (
            [Marking(folder, stored, given, index, way) for way in (False, True)],
            _marks(folder, given, index),
        )
        return max(
            ways if folder.option("photos") else ways[:1],
            key=lambda way: sum(
                (photo, *way.as_stored(stored.photo_names[photo], pixel).round(2)) in used
                for (_, photo), pixel in marks.items()
            ),
        )

    return folder.remembered("marking", folder.stamps(["job.toml", FILE_NAME, *input_paths(options)]), read)


@endpoint("GET", "/api/marking")
def points(bench: Bench) -> list[dict[str, Any]]:
    """Each point with its residuals, and with every photo that shows it or is said to."""
    folder, marking = bench.folder, marking_of(bench.folder)
    names, block = marking.stored.photo_names.tolist(), folder.report.get("block", {})
    marked, checks, _ = with_edits(marking.given, folder.option("check"), marking.index, folder.edits)
    sights: dict[str, dict[str, dict[str, Any]]] = defaultdict(lambda: defaultdict(dict))
    if folder.has("predicted_marks.csv"):
        with folder.file("predicted_marks.csv").open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                sights[row["point"]][row["photo"]]["predicted"] = (float(row["column"]), float(row["row"]))
    for row in folder.report.get("offered", ()):
        sights[row["point"]][row["photo"]]["found"] = (row["column"], row["row"])
    for (point, photo), pixel in _marks(folder, marking.given, marking.index).items():
        sight = sights[point][names[photo]]
        sight["mark"] = marking.as_stored(names[photo], pixel)
        sight["miss"] = math.dist(sight["mark"], sight["predicted"]) if "predicted" in sight else None
    for row in block.get("rejected", ()):
        if "mark" in (sight := sights[row["point"]].get(row["photo"], {})):
            sight["rejected"] = True
    results = {point["name"]: point for point in block.get("points", ())}
    return [
        {key: results.get(name, {}).get(key) for key in ("d_east", "d_north", "d_height")}
        | {
            "name": name,
            "role": "check" if name in checks or name in marked.points.checks else "control",
            "sights": [{"photo": photo} | sight for photo, sight in sorted(sights[name].items())],
        }
        for name in marked.points.names
    ]


@endpoint("GET", "/api/crop")
def crop(
    bench: Bench,
    photo: str,
    left: Offset,
    top: Offset,
    width: Side,
    height: Side,
    level: Annotated[int, Field(ge=0, le=5)] = 0,
) -> Response:
    """A window in the pixels of that level, black beyond the frame."""
    rows, columns = slice(max(top, 0), max(top + height, 0)), slice(max(left, 0), max(left + width, 0))
    part, whole = (
        DecodedPhoto(photo_of(bench.folder, photo)).read(level, rows, columns),
        np.zeros((height, width, 3), np.uint8),
    )
    whole[rows.start - top :, columns.start - left :][: part.shape[0], : part.shape[1]] = part
    return picture(whole)


def _marks(folder: JobFolder, given: MarkedPoints, index: PhotoIndex) -> dict[tuple[str, int], Pixel]:
    marks = with_edits(given, (), index, folder.edits)[0].marks
    return {(mark.point, found[0]): mark.pixel for mark in marks if len(found := index.find(mark.photo)) == 1}
