"""Scanned film: from fiducial marks to photos that share one frame, like those of a digital camera."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from control.messages import InputError, Notice, Text
from control.standards import Check
from photogram.calibration import NominalCamera
from photogram.film import Interior, find_fiducials, orient_interior
from photogram.formats.cameras import camera_file_text, read_camera
from photogram.formats.exchange import csv_text
from photogram.formats.ground import Mark, read_marks
from photogram.formats.photos import PhotoIndex, decode_photo, find_photos, read_photo
from tribrach.lines.job import Job
from tribrach.lines.options.aerial import FilmOptions
from tribrach.reports.document import Section, Table, Words, number

# A fiducial mark that misses by more than this, in pixels, is misread or misnamed.
_WORST_FIDUCIAL = 2.0
Calibrated = Mapping[str, tuple[float, float]]


def run_film(options: FilmOptions, out: Path | str) -> dict[str, Any]:
    job = Job("at film", options, out)
    nominal, calibrated = read_camera(options.camera)
    scans = [read_photo(path, options.scans) for path in find_photos(options.scans, job.out)]
    index, given = PhotoIndex([scan.name for scan in scans]), dict[int, dict[str, tuple[float, float]]]()
    for mark in _read_fiducials(options.fiducials, calibrated, job.notices):
        if len(found := index.find(mark.photo)) != 1:
            cause = Text(
                f"The folder has no single scan called {mark.photo}.", f"文件夹中没有唯一名为 {mark.photo} 的扫描片。"
            )
            raise InputError(cause, Text("Correct the name.", "请改正像片名。"), options.fiducials, mark.line)
        given.setdefault(found[0], {})[mark.point] = mark.pixel
    first = max(given, key=lambda at: len(given[at]))
    known, interiors, camera = decode_photo(scans[first]), {}, nominal.camera
    for at, scan in enumerate(scans):
        pixels, marks = decode_photo(scan, colour=True), given.get(at)
        if marks is None:
            places = find_fiducials(
                known, np.array(list(given[first].values())), cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
            )
            marks = {
                name: tuple(place) for name, place in zip(given[first], places, strict=True) if np.isfinite(place[0])
            }
        interiors[scan.name] = interior = _interior(scan.name, marks, calibrated, options.fiducials)
        matrix = interior.frame_from_scan(camera, _pixel_mm(nominal, options.camera))
        framed = cv2.warpAffine(pixels[..., ::-1], matrix, (camera.width, camera.height), flags=cv2.INTER_CUBIC)
        with job.writing(f"photos/{Path(scan.name).with_suffix('.tif')}") as path:
            path.write_bytes(cv2.imencode(".tif", framed)[1].tobytes())
    text = (
        camera_file_text([nominal.name], [camera])
        + f"pixel_mm = {nominal.pixel_mm}\nfixed = {str(nominal.source == 'fixed').lower()}\n"
    )
    job.write_text("calibration.toml", text)
    if options.marks:
        moved = in_frames(read_marks(options.marks)[0], interiors, nominal, options.marks)
        rows = (
            (mark.point, Path(mark.photo).with_suffix(".tif").as_posix(), *np.round(mark.pixel, 3)) for mark in moved
        )
        job.write_text("marks.csv", csv_text([("point", "photo", "column", "row"), *rows]))

    doubts = _doubts(interiors, nominal, options.fiducials)
    job.notices += doubts
    job.checks.append(
        Check.precondition(
            "film.fiducials", Text("The fiducial marks fit", "框标残差正常"), doubts[0].cause if doubts else None
        )
    )
    pixel = max(float(np.linalg.norm(interior.film_from_scan[:, 0])) for interior in interiors.values())
    job.checks.append(
        Check.at_most(
            "film.pixel", Text("Pixel of the scans", "扫描分辨率"), pixel, job.limit("scan_pixel")
        ).if_regulated()
    )
    table: list[list[Words]] = [
        [name, number(len(one.residuals), 0), number(1000 * np.linalg.norm(one.residuals, axis=1).max(), 1)]
        for name, one in interiors.items()
    ]
    headings = (Text("Scan", "扫描片"), Text("Marks", "框标数"), Text("Largest residual µm", "最大残差 µm"))
    job.sections.append(Section(Text("Interior orientation", "内定向"), [Table(headings, table)]))
    job.data["scans"] = [{"scan": name} | vars(interior) for name, interior in interiors.items()]
    return job.finish(Text("Interior orientation of scanned film", "扫描像片内定向报告"))


def read_interiors(
    path: Path, nominal: NominalCamera, calibrated: Calibrated
) -> tuple[NominalCamera, dict[str, Interior], list[Notice]]:
    by_scan: dict[str, dict[str, tuple[float, float]]] = {}
    notices: list[Notice] = []
    for mark in _read_fiducials(path, calibrated, notices):
        by_scan.setdefault(mark.photo, {})[mark.point] = mark.pixel
    interiors = {name: _interior(name, marks, calibrated, path) for name, marks in by_scan.items()}
    _pixel_mm(nominal, path)
    return nominal, interiors, notices + _doubts(interiors, nominal, path)


def in_frames(
    marks: Iterable[Mark], interiors: Mapping[str, Interior], nominal: NominalCamera, path: Path
) -> list[Mark]:
    index, moved = PhotoIndex(list(interiors)), []
    matrices = [interior.frame_from_scan(nominal.camera, _pixel_mm(nominal, path)) for interior in interiors.values()]
    for mark in marks:
        if len(found := index.find(mark.photo)) != 1:
            cause = Text(f"{mark.photo} has no fiducial marks.", f"{mark.photo} 没有框标量测值。")
            raise InputError(
                cause, Text("Measure them, or correct the name.", "请量测框标，或改正像片名。"), path, mark.line
            )
        moved.append(replace(mark, pixel=tuple((matrices[found[0]] @ (*mark.pixel, 1)).tolist())))
    return moved


def _read_fiducials(path: Path, calibrated: Calibrated, notices: list[Notice]) -> list[Mark]:
    marks, unread = read_marks(path, calibrated)
    notices += unread
    for mark in (mark for mark in marks if mark.point not in calibrated):
        cause = Text(f"The camera file has no fiducial mark {mark.point}.", f"相机文件中没有框标 {mark.point}。")
        raise InputError(
            cause,
            Text("List it under fiducials, in millimetres.", "请在 fiducials 中给出其坐标（毫米）。"),
            path,
            mark.line,
        )
    return marks


def _interior(name: str, marks: Calibrated, calibrated: Calibrated, path: Path) -> Interior:
    interior = orient_interior(np.array(list(marks.values())), np.array([calibrated[mark] for mark in marks]))
    if interior is None:
        cause = Text(f"Too few fiducial marks were given or found in {name}.", f"{name} 上给出或找到的框标太少。")
        raise InputError(cause, Text("Measure four of them in that scan.", "请在该片上量测 4 个框标。"), path)
    return interior


def _pixel_mm(nominal: NominalCamera, path: Path) -> float:
    if nominal.pixel_mm is None:
        raise InputError(
            Text("The camera file gives no pixel_mm.", "相机文件中没有 pixel_mm。"),
            Text("Give the scans' pixel.", "请填写扫描像元尺寸。"),
            path,
        )
    return nominal.pixel_mm


def _doubts(interiors: Mapping[str, Interior], nominal: NominalCamera, path: Path) -> list[Notice]:
    doubts = []
    for name, interior in interiors.items():
        worst = float(np.linalg.norm(interior.residuals, axis=1).max())
        if worst > _WORST_FIDUCIAL * _pixel_mm(nominal, path) or len(interior.residuals) < 4:
            cause = Text(
                f"The {len(interior.residuals)} fiducial marks of {name} are too few to check, "
                f"or miss by {1000 * worst:.0f} µm.",
                f"{name} 的 {len(interior.residuals)} 个框标不足以检核，或残差过大（{1000 * worst:.0f} µm）。",
            )
            doubts.append(Notice(cause, Text("Measure them again.", "请重新量测。"), path))
    return doubts
