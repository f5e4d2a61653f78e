"""Control and check points with their marks, in the job's system."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from control.formats.points import PointList
from control.geodesy.crs import CoordinateSystem
from control.messages import InputError, Notice, Text, listed
from photogram.formats.ground import Mark, MarkedPoints
from photogram.formats.photos import PhotoIndex
from tribrach.stages.edits import Edits

# Control further than this from every photo, in metres, is not in the photos' coordinate system.
_FARTHEST_CONTROL = 5000.0
# The line number of a mark that was made in the workbench, and so stands in no file.
_NO_LINE = 0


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


def with_edits(
    marked: MarkedPoints, checks: tuple[str, ...], index: PhotoIndex, edits: Edits
) -> tuple[MarkedPoints, tuple[str, ...], list[Notice]]:
    """The points, marks and names of check points as the workbench has changed them, and what the report must say.

    A `mark` has a `point`, a `photo` and a `pixel`, which is None to remove it. A `role` is keyed by its point.
    """
    points, notices = marked.points, []
    made = list(edits.current("mark").values())
    changed = {(one["point"], *index.find(one["photo"])) for one in made}
    marks = [mark for mark in marked.marks if (mark.point, *index.find(mark.photo)) not in changed]
    marks += [Mark(one["point"], one["photo"], tuple(one["pixel"]), _NO_LINE) for one in made if one["pixel"]]
    if names := listed(dict.fromkeys(one["point"] for one in made)):
        cause = Text(
            f"Edits from the workbench were applied: {len(made)} marks of {names} were set or removed. "
            f"Such marks are cited as line {_NO_LINE}.",
            f"已采用工作台中的编辑：{names} 共 {len(made)} 个刺点经过修改或删除，其行号记为 {_NO_LINE}。",
        )
        notices.append(Notice(cause, None, edits.path))
    held = {*checks, *points.checks}
    roles = {name: role for name, role in edits.current("role").items() if name in points.names}
    to_check = [name for name, role in roles.items() if role == "check" and name not in held]
    to_control = [name for name, role in roles.items() if role == "control" and name in held]
    for switched, role in ((to_check, Text("check points", "检查点")), (to_control, Text("control", "控制点"))):
        if switched:
            cause = Text(
                f"Edits from the workbench were applied: {listed(switched)} served as {role.en}.",
                f"已采用工作台中的编辑：{listed(switched)} 改作{role.zh}。",
            )
            notices.append(Notice(cause, None, edits.path))
    points = replace(points, checks=points.checks.union(to_check).difference(to_control))
    checks = tuple(name for name in checks if name not in to_control)
    return replace(marked, points=points, marks=tuple(marks)), checks, notices


def read_ground(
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
    for row in (row for row in rows if np.isnan(points.coordinates[row]).all()):
        cause = Text(f"{points.names[row]} has no coordinates.", f"{points.names[row]} 没有坐标。")
        raise InputError(
            cause, Text("Give them, or remove its marks.", "请给出坐标，或删去其刺点。"), points.path, points.lines[row]
        )
    if not rows or not (unmarked := listed(name for name in points.names if name not in wanted)):
        return marked
    notice = Notice(
        Text(f"No marks, so not used: {unmarked}.", f"下列点没有刺点，未予使用：{unmarked}。"), None, points.path
    )
    return replace(marked, points=points.subset(rows), notices=(*marked.notices, notice))


def require_nearby(points: PointList, positions: np.ndarray, source: Path) -> None:
    photos = cKDTree(positions[np.isfinite(positions[:, 0]), :2])
    plan = points.coordinates[np.isfinite(points.coordinates[:, 0]), :2]
    if len(plan) == 0:
        return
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
