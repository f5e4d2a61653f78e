"""Read all that the user brings, and bring it into one coordinate system, before any long work starts."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from control.formats.points import PointList
from control.geodesy.crs import LOCAL, CoordinateSystem, resolve_crs
from control.messages import InputError, Notice, Text, listed
from mapping.shapes import read_shapes
from photogram.calibration import NominalCamera
from photogram.formats.cameras import group_cameras
from photogram.formats.ground import MarkedPoints, read_marked_points
from photogram.formats.photos import Photo, PhotoIndex, find_photos, read_photo
from photogram.formats.positions import Exposures, read_exposures
from photogram.formats.stored import read_block
from tribrach.lines.aerial.exposures import Log, log_of, recorded_exposures, require_in_step, with_heads
from tribrach.lines.aerial.ground import Ground, read_ground, require_nearby, with_edits
from tribrach.lines.options.aerial import AerialOptions, BlockOptions
from tribrach.stages.edits import Edits
from tribrach.stages.files import digest


@dataclass(frozen=True)
class Album:
    """The photos, which may be known by name alone."""

    folder: Path
    photos: tuple[Photo, ...]
    cameras: tuple[NominalCamera, ...]
    camera_of: np.ndarray
    unreadable: tuple[str, ...] = ()
    has_files: bool = True
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Survey(Album):
    options: BlockOptions
    stamps: tuple[str, ...]
    """One for each photo; it changes when the file does."""
    system: CoordinateSystem
    ground: Ground | None
    listed_points: PointList | None
    """All the points of the file as it was read, whether marked or not."""
    log: Log
    positions_place_block: bool
    """False when they are in no known relation to the control, and only help to choose pairs."""
    positions_share_datum: bool
    boundary: shapely.Geometry | None

    @property
    def positions(self) -> np.ndarray:
        return self.log.positions

    @property
    def positions_file(self) -> Path:
        return self.options.pos or self.folder


def read_survey(options: AerialOptions, out: Path) -> Survey:
    album = read_album(options.photos, options.camera, options.rig, out)
    return survey_of(options, album, read_points_of(options), Edits(out))


def read_album(folder: Path, camera: Path | None, is_rig: bool, out: Path) -> Album:
    photos, unreadable, notices = _read_photos(folder, out)
    cameras, camera_of, said = group_cameras(with_heads(photos, is_rig), camera)
    return Album(folder, tuple(photos), tuple(cameras), camera_of, tuple(unreadable), notices=(*notices, *said))


def read_points_of(options: BlockOptions) -> MarkedPoints | None:
    if options.gcp is None and (options.check or options.marks):
        raise InputError(
            Text("--check and --marks need a file of points.", "--check 和 --marks 需要像控点文件。"),
            Text("Add --gcp.", "请加上 --gcp。"),
        )
    asked = resolve_crs(options.crs) if options.crs else None
    return read_marked_points(options.gcp, options.marks, asked, options.axes) if options.gcp else None


def survey_of(options: BlockOptions, album: Album, marked: MarkedPoints | None, edits: Edits) -> Survey:
    photos, notices = album.photos, list(album.notices)
    index, checks = PhotoIndex([photo.name for photo in photos]), options.check
    if marked:
        marked, checks, said = with_edits(marked, checks, index, edits)
        notices += said
    asked, points = resolve_crs(options.crs) if options.crs else None, marked.points if marked else None
    exposures: Exposures | None
    if options.pos:
        exposures = read_exposures(options.pos, asked or (points.system if points else None), options.angles)
        require_in_step(photos, exposures, options.rig)
    else:
        exposures = recorded_exposures([] if options.ignore_gps else photos, album.folder)
    located = exposures.points if exposures else None
    system = job_system(asked, points, located, album.folder, notices)

    places_block = True
    if system.is_local and located and not located.system.is_local:
        # A site grid has no known relation to the earth; its positions still give distances.
        located, places_block = _in_own_grid(located), marked is None
    elif located:
        located = located.converted(system, rough=True)
    log = log_of(photos, replace(exposures, points=located) if exposures and located else None, options.rig, notices)
    ground = None
    if marked and marked.marks:
        ground = read_ground(marked, checks, system, index, notices)
    elif marked:
        _report_no_marks(marked.points, bool(located) and places_block and album.has_files, notices)
    if points and located and places_block:
        require_nearby(ground.points if ground else points.converted(system), log.positions, located.path)
    for folder in options.neighbour:
        read_block(folder)
    return Survey(
        **vars(replace(album, notices=tuple(notices))),
        options=options,
        stamps=tuple(stamp_of(photo) if album.has_files else photo.name for photo in photos),
        system=system,
        ground=ground,
        listed_points=points,
        log=log,
        positions_place_block=places_block,
        positions_share_datum=bool(located)
        and (options.pos is not None or not system.is_chinese_datum or "2000" in system.name),
        boundary=read_shapes(options.boundary, system, options.axes).converted(system).area()
        if options.boundary
        else None,
    )


def stamp_of(photo: Photo) -> str:
    return digest(photo.name, photo.path.stat().st_size, photo.path.stat().st_mtime_ns)


def _report_no_marks(points: PointList, can_search: bool, notices: list[Notice]) -> None:
    cause = Text("The file gives points, but not where they are in the photos.", "文件中只有点位坐标，没有刺点位置。")
    if not can_search:
        remedy = Text(
            "Add --marks with a table of point, photo, column and row, or use a gcp_list.txt.",
            "请用 --marks 给出刺点表（点名、像片、列号、行号），或改用 gcp_list.txt。",
        )
        raise InputError(cause, remedy, points.path)
    remedy = Text(
        "None was used. Look at the offered marks in this report, then run again with --marks.",
        "各点均未使用。请查看本报告中的建议刺点，再加 --marks 重新运行。",
    )
    notices += [*points.notices, Notice(cause, remedy, points.path)]


def _read_photos(folder: Path, out: Path) -> tuple[list[Photo], list[str], list[Notice]]:
    if out.resolve() == folder.resolve():
        raise InputError(
            Text("The output folder is the folder of photos.", "输出文件夹与像片文件夹相同。"),
            Text("Choose another with -o.", "请用 -o 另选文件夹。"),
            out,
        )
    photos, unreadable, notices = [], [], []
    for path in find_photos(folder, out):
        try:
            photos.append(read_photo(path, folder))
        except InputError as error:
            unreadable.append(path.relative_to(folder).as_posix())
            notices.append(error.notice)
    if len(photos) < 2:
        also = (
            Text(f" Corrupt: {listed(unreadable)}.", f"已损坏：{listed(unreadable)}。") if unreadable else Text("", "")
        )
        raise InputError(
            Text(
                f"The folder holds {len(photos)} readable photos, and at least two are needed.{also.en}",
                f"文件夹中可读的像片只有 {len(photos)} 张，至少需要 2 张。{also.zh}",
            ),
            Text("Give the folder of the JPEG or TIFF files.", "请给出存放 JPEG 或 TIFF 像片的文件夹。"),
            folder,
        )
    return photos, unreadable, notices


def job_system(
    asked: CoordinateSystem | None,
    points: PointList | None,
    located: PointList | None,
    folder: Path,
    notices: list[Notice],
) -> CoordinateSystem:
    lists = [one for one in (points, located) if one is not None]
    if not lists and not (asked and asked.is_local):
        raise InputError(
            Text("The photos have no positions, and there is no control.", "像片没有位置信息，也没有像控点。"),
            Text(
                "Give --gcp or --pos; or give --crs local for a result with no scale.",
                "请提供 --gcp 或 --pos；或用 --crs local 得到没有比例的成果。",
            ),
            folder,
        )
    system = asked or lists[0].system
    if system.is_geographic:
        first = lists[0]
        if first.system.is_geographic or first.system.geographic.crs != system.crs:
            in_degrees = first if first.system.is_local else first.converted(first.system.geographic)
            system = system.projected_at(*np.median(in_degrees.coordinates[:, :2], axis=0))
        else:
            system = first.system
    system = system.in_metres()
    if system != asked:
        notices.append(Notice(Text(f"Products are in {system.name}.", f"成果坐标系为 {system.name}。")))
    return system


def _in_own_grid(located: PointList) -> PointList:
    if located.system.is_geographic:
        located = located.converted(located.system.projected_at(*np.median(located.coordinates[:, :2], axis=0)))
    return replace(located, system=LOCAL)
