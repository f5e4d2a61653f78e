"""Where, when and in what attitude each photo was taken, from a file or from its own metadata."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from control.formats.axes import AxisOrder
from control.formats.points import PointList
from control.geodesy.crs import wgs84
from control.messages import InputError, Notice, Text, listed
from photogram.angles import camera_from_attitude
from photogram.formats.photos import Photo, PhotoIndex
from photogram.formats.positions import Exposures
from photogram.rigs import flights_of, number_of, rig_of

_FARTHEST_PHOTO = 300_000.0


@dataclass(frozen=True)
class Log:
    """Arrays have a row for each photo, with NaN for what is not known."""

    positions: np.ndarray
    deviations: np.ndarray
    attitudes: np.ndarray
    from_true_north: bool
    times: np.ndarray
    utc_offset: float | None
    flight: np.ndarray
    station: np.ndarray | None

    def sequence(self, camera_of: np.ndarray) -> np.ndarray:
        """Photos that were taken one after another share a number."""
        return self.flight if self.station is None else self.flight * (camera_of.max() + 1) + camera_of


def with_heads(photos: Sequence[Photo], is_rig: bool) -> list[Photo]:
    """The heads of a rig are cameras of their own, even where their metadata is the same."""
    heads = rig_of([photo.name for photo in photos])[0] if is_rig else [""] * len(photos)
    return [replace(photo, unit=(*photo.unit, head)) for photo, head in zip(photos, heads, strict=True)]


def looking_down(camera_from_world: np.ndarray, camera_of: np.ndarray, log: Log) -> np.ndarray:
    """A mask of the photos that make the strips: all but those of a rig's oblique heads."""
    sight = np.bincount(camera_of, np.nan_to_num(camera_from_world[:, 2, 2])) / np.bincount(camera_of).clip(1)
    return (camera_of == sight.argmin()) | (log.station is None)


def recorded_exposures(photos: Sequence[Photo], folder: Path) -> Exposures | None:
    points = _recorded_positions(photos, folder)
    if points is None:
        return None
    gimbals = {photo.name: photo.gimbal for photo in photos}
    angles = np.radians([gimbals[name] or (np.nan,) * 3 for name in points.names])
    attitudes = camera_from_attitude(np.nan_to_num(angles), is_gimbal=True)
    return Exposures(points, attitudes + 0 * angles[:, :, None], True, np.full(len(angles), np.nan))


def log_of(photos: Sequence[Photo], exposures: Exposures | None, is_rig: bool, notices: list[Notice]) -> Log:
    names, count = [photo.name for photo in photos], len(photos)
    _, flight, station = rig_of(names) if is_rig else (None, flights_of(names), None)
    offsets = [photo.utc_offset for photo in photos if photo.utc_offset is not None]
    log = Log(
        positions=np.full((count, 3), np.nan),
        deviations=np.full((count, 3), np.nan),
        attitudes=np.full((count, 3, 3), np.nan),
        from_true_north=bool(exposures and exposures.from_true_north),
        times=np.array([photo.time for photo in photos]),
        utc_offset=float(np.median(offsets)) if offsets else None,
        flight=flight,
        station=station,
    )
    if exposures is None:
        return log
    located = exposures.points
    notices += located.notices
    row_of = _rows_of(names, located, station, notices)
    found = row_of >= 0
    log.positions[found], log.deviations[found] = located.coordinates[row_of[found]], located.deviations[row_of[found]]
    log.attitudes[found] = exposures.attitudes[row_of[found]]
    if without := listed(np.array(names)[~found]):
        notices.append(Notice(Text(f"No position for {without}.", f"{without} 没有位置。"), None, located.path))
    if np.isnan(exposures.times).any():
        return log
    times = np.where(found, exposures.times[row_of], np.nan)
    return replace(log, times=times, utc_offset=0.0 if exposures.is_utc else None)


def require_in_step(photos: Sequence[Photo], exposures: Exposures, is_rig: bool) -> None:
    """Rows that are matched by number alone may be out by one. The photos' own GPS shows that."""
    own = np.array([photo.position or (np.nan,) * 3 for photo in photos])[:, :2]
    if not exposures.points.system.is_geographic or not all(map(str.isdigit, exposures.points.names)):
        return
    listed_at = log_of(photos, exposures, is_rig, []).positions[:, :2]
    misses = [np.linalg.norm(own - np.roll(listed_at, step, axis=0), axis=1) for step in (0, 1, -1)]
    if np.isfinite(misses[0]).sum() > 3 and np.nanmedian(misses[0]) > 3 * min(map(np.nanmedian, misses[1:])):
        cause = Text(
            "By the photos' own GPS, each row belongs to the photo before or after the one with its number.",
            "对照像片自带的 GPS，各行的编号与像片编号错开了一张。",
        )
        raise InputError(
            cause, Text("Give a table with the photos' names.", "请改用带像片名的位置表。"), exposures.points.path
        )


def _rows_of(names: list[str], located: PointList, station: np.ndarray | None, notices: list[Notice]) -> np.ndarray:
    """For each photo, its row or -1. A row that is only a number goes to the photo with that number in its name."""
    index, by_number = PhotoIndex(names), defaultdict(list)
    for photo, name in enumerate(names):
        by_number[number_of(name)].append(photo)
    row_of, strangers = np.full(len(names), -1), []
    for row, name in enumerate(located.names):
        found = index.find(name) or (by_number[int(name)] if name.isdecimal() else [])
        if len(set(found if station is None else station[found].tolist())) == 1:
            row_of[found] = row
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
    return row_of


def _recorded_positions(photos: Sequence[Photo], folder: Path) -> PointList | None:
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
