"""Read all that the user brings, and bring it into one coordinate system, before any long work starts."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from control.formats.axes import AxisOrder
from control.formats.points import PointList
from control.geodesy.crs import LOCAL, CoordinateSystem, resolve_crs, wgs84
from control.messages import InputError, Notice, Text, listed
from photogram.calibration import NominalCamera
from photogram.formats.cameras import group_cameras
from photogram.formats.ground import MarkedPoints, read_marked_points, read_positions
from photogram.formats.photos import Photo, PhotoIndex, find_photos, read_photo
from tribrach.lines.options import AerialOptions
from tribrach.stages.files import digest

# Control further than this from every photo, in metres, is not in the photos' coordinate system.
_FARTHEST_CONTROL = 5000.0
_FARTHEST_PHOTO = 300_000.0


@dataclass(frozen=True)
class Ground:
    """Control and check points in the job's system, with the marks that name a known point and photo."""

    points: PointList
    as_read: PointList
    is_check: np.ndarray
    marks_file: Path
    mark_point: np.ndarray
    mark_photo: np.ndarray
    mark_pixel: np.ndarray
    mark_line: np.ndarray


@dataclass(frozen=True)
class Survey:
    folder: Path
    photos: tuple[Photo, ...]
    stamps: tuple[str, ...]
    """One for each photo; it changes when the file does."""
    unreadable: tuple[str, ...]
    cameras: tuple[NominalCamera, ...]
    camera_of: np.ndarray
    system: CoordinateSystem
    ground: Ground | None
    default_deviation: tuple[float, float, float]
    positions: np.ndarray
    """East, north and height of each photo; NaN for none."""
    position_deviations: np.ndarray
    positions_file: Path
    positions_place_block: bool
    """False when they are in no known relation to the control, and only help to choose pairs."""
    positions_share_datum: bool
    notices: tuple[Notice, ...]


def read_survey(options: AerialOptions, out: Path) -> Survey:
    photos, unreadable, notices = _read_photos(options.photos, out)
    cameras, camera_of, said = group_cameras(photos, options.camera)
    notices += said
    index = PhotoIndex([photo.name for photo in photos])
    asked = resolve_crs(options.crs) if options.crs else None

    if options.gcp is None and (options.check or options.marks):
        raise InputError(
            Text("--check and --marks need a file of points.", "--check 和 --marks 需要像控点文件。"),
            Text("Add --gcp.", "请加上 --gcp。"),
        )
    marked = read_marked_points(options.gcp, options.marks, asked, options.axes) if options.gcp else None
    located: PointList | None
    if options.pos:
        located = read_positions(options.pos, asked or (marked.points.system if marked else None))
    else:
        located = _recorded_positions([] if options.ignore_gps else photos, options.photos)
    system = _job_system(asked, marked.points if marked else None, located, options.photos, notices)

    places_block = True
    if system.is_local and located and not located.system.is_local:
        # A site grid has no known relation to the earth; its positions still give distances.
        located, places_block = _in_own_grid(located), marked is None
    elif located:
        located = located.converted(system, rough=True)
    positions, deviations = _by_photo(located, index, photos, notices)
    ground = _ground(marked, options.check, system, index, notices) if marked else None
    if ground and located and places_block:
        _require_nearby(ground.points, positions, located.path)
    same_datum = bool(located) and (options.pos is not None or not system.is_chinese_datum or "2000" in system.name)
    return Survey(
        options.photos,
        tuple(photos),
        tuple(digest(p.name, p.path.stat().st_size, p.path.stat().st_mtime_ns) for p in photos),
        tuple(unreadable),
        tuple(cameras),
        camera_of,
        system,
        ground,
        (options.gcp_sd_plan, options.gcp_sd_plan, options.gcp_sd_height),
        positions,
        deviations,
        options.pos or options.photos,
        places_block,
        same_datum,
        tuple(notices),
    )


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


def _recorded_positions(photos: list[Photo], folder: Path) -> PointList | None:
    located = [photo for photo in photos if photo.position]
    if not located:
        return None
    coordinates = np.array([photo.position for photo in located])
    # A receiver that has not yet found itself may record the last site, a continent away.
    near = np.abs(coordinates[:, :2] - np.median(coordinates[:, :2], axis=0)).max(axis=1) < _FARTHEST_PHOTO / 111_000
    deviations = np.array([photo.position_deviation or (np.nan,) * 3 for photo in located])
    names = tuple(photo.name for photo in located)
    order = AxisOrder("en", "format")
    cause = Text(
        f"The GPS of {listed(np.array(names)[~near])} is far from the rest, and was not used.",
        f"{listed(np.array(names)[~near])} 的 GPS 位置远离其他像片，未予使用。",
    )
    notices = (
        () if near.all() else (Notice(cause, Text("Remove photos of other sites.", "请移除其他测区的像片。"), folder),)
    )
    every = PointList(folder, names, (0,) * len(names), coordinates, deviations, frozenset(), wgs84(), order, notices)
    return every.subset(np.flatnonzero(near).tolist()) if near.any() else None


def _job_system(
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


def _by_photo(
    located: PointList | None, index: PhotoIndex, photos: list[Photo], notices: list[Notice]
) -> tuple[np.ndarray, np.ndarray]:
    positions, deviations = np.full((2, len(photos), 3), np.nan)
    if located is None:
        return positions, deviations
    notices += located.notices
    strangers = []
    for row, name in enumerate(located.names):
        found = index.find(name)
        if len(found) == 1:
            positions[found[0]], deviations[found[0]] = located.coordinates[row], located.deviations[row]
        else:
            strangers.append(name)
    remedy = Text("Name each photo as its file is named.", "像片名须与文件名一致。")
    if len(strangers) == len(located.names):
        cause = Text(
            f"None of its names, such as {strangers[0]}, is that of a photo.", f"{strangers[0]} 等名称均与像片不符。"
        )
        raise InputError(cause, remedy, located.path)
    if strangers:
        cause = Text(
            f"These rows match no single photo: {listed(strangers)}.",
            f"下列各行没有唯一对应的像片：{listed(strangers)}。",
        )
        notices.append(Notice(cause, remedy, located.path))
    if without := listed(photo.name for photo, at in zip(photos, positions, strict=True) if np.isnan(at[0])):
        notices.append(Notice(Text(f"No position for {without}.", f"{without} 没有位置。"), None, located.path))
    return positions, deviations


def _ground(
    marked: MarkedPoints, checks: tuple[str, ...], system: CoordinateSystem, index: PhotoIndex, notices: list[Notice]
) -> Ground:
    marked = _without_unmarked(marked, checks)
    points = marked.points.converted(system)
    notices += [*points.notices, *marked.notices]
    if unknown := [name for name in checks if name not in points.names]:
        raise InputError(
            Text(
                f"--check names {listed(unknown)}, which the file lacks.",
                f"--check 中的 {listed(unknown)} 不在该文件中。",
            ),
            Text(f"Choose from {listed(points.names)}.", f"请从下列点中选择：{listed(points.names)}。"),
            points.path,
        )
    rows: dict[tuple[int, int, float, float], int] = {}
    for mark in marked.marks:
        found = index.find(mark.photo)
        if mark.point not in points.names:
            cause = Text(
                f"{mark.point} has no coordinates, so its mark was not used.",
                f"{mark.point} 没有坐标，该刺点未予使用。",
            )
            remedy = Text("Add the point, or correct its name.", "请补上该点坐标或改正点名。")
        elif len(found) > 1:
            cause = Text(
                f"Several photos are called {mark.photo}, so this mark was not used.",
                f"有多张像片名为 {mark.photo}，该刺点未予使用。",
            )
            remedy = Text("Write the subfolder before the name.", "请在像片名前写上子文件夹。")
        elif not found:
            cause = Text(
                f"The mark of {mark.point} names the absent photo {mark.photo}, and was not used.",
                f"{mark.point} 的刺点所在像片 {mark.photo} 不存在，未予使用。",
            )
            remedy = Text("Add the photo to the folder, or correct its name.", "请将该像片放入文件夹，或改正像片名。")
        else:
            rows.setdefault((points.names.index(mark.point), found[0], *mark.pixel), mark.line)
            continue
        notices.append(Notice(cause, remedy, marked.marks_file, mark.line))
    if not rows:
        first = marked.marks[0]
        raise InputError(
            Text(
                f"No mark names both a known point and a photo that is present ({first.point}, {first.photo}).",
                f"没有一个刺点的点名和像片名都能对上（如 {first.point}、{first.photo}）。",
            ),
            Text(
                "Name points as in the point file, and photos as their files.",
                "点名须与坐标文件一致，像片名须与文件名一致。",
            ),
            marked.marks_file,
            first.line,
        )
    table = np.array(list(rows))
    is_check = np.array([name in checks or name in points.checks for name in points.names])
    point, photo = table[:, :2].T.astype(np.int64)
    return Ground(
        points, marked.points, is_check, marked.marks_file, point, photo, table[:, 2:], np.array(list(rows.values()))
    )


def _without_unmarked(marked: MarkedPoints, checks: tuple[str, ...]) -> MarkedPoints:
    """A control survey's list also holds its stations, which no photo shows."""
    points, wanted = marked.points, {mark.point for mark in marked.marks} | set(checks) | marked.points.checks
    rows = [row for row, name in enumerate(points.names) if name in wanted]
    for row in (row for row in rows if np.isnan(points.coordinates[row]).any()):
        cause = Text(
            f"{points.names[row]} lacks its height or its position.", f"{points.names[row]} 缺少高程或平面坐标。"
        )
        raise InputError(
            cause,
            Text("Give all three coordinates, or remove its marks.", "请给出三维坐标，或删去其刺点。"),
            points.path,
            points.lines[row],
        )
    if not rows or not (unmarked := listed(name for name in points.names if name not in wanted)):
        return marked
    notice = Notice(
        Text(f"No marks, so not used: {unmarked}.", f"下列点没有刺点，未予使用：{unmarked}。"), None, points.path
    )
    return replace(marked, points=points.subset(rows), notices=(*marked.notices, notice))


def _require_nearby(points: PointList, positions: np.ndarray, source: Path) -> None:
    photos = cKDTree(positions[np.isfinite(positions[:, 0]), :2])
    plan = points.coordinates[:, :2]
    distance = photos.query(plan)[0].min()
    if distance <= _FARTHEST_CONTROL:
        return
    if photos.query(plan[:, ::-1])[0].min() <= _FARTHEST_CONTROL:
        return  # The axes are swapped, which the photos will show.
    raise InputError(
        Text(
            f"The control lies {distance / 1000:.0f} km from the positions of the photos ({source}): "
            f"it is in another coordinate system or zone than {points.system.name}.",
            f"像控点距像片位置（{source}）{distance / 1000:.0f} km，其坐标系或投影带不是 {points.system.name}。",
        ),
        Text(
            "Correct --crs or the file's first line. If the photos' own GPS is what is wrong, add --ignore-gps.",
            "请改正 --crs 或文件首行的坐标系；若是像片的 GPS 有误，请加 --ignore-gps。",
        ),
        points.path,
    )
