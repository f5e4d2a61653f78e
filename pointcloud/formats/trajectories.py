"""Read the path of a LiDAR: a table of time and position, or an SBET file."""

from pathlib import Path

import numpy as np

from control.formats.axes import Axes
from control.formats.points import POINT_FIELDS, points_from
from control.formats.table import read_table
from control.formats.text import read_bytes
from control.geodesy.crs import CoordinateSystem, convert, wgs84
from control.messages import InputError, Notice, Text
from pointcloud.strips import Trajectory

_SBET_FIELDS, _WEEK, _ADJUSTMENT = 17, 604_800, 1e9


def read_trajectory(
    path: Path, system: CoordinateSystem, axes: Axes | None, seconds: np.ndarray, notices: list[Notice]
) -> Trajectory:
    """On the clock of `seconds`, the times of the cloud."""
    if path.suffix.lower() in (".out", ".sbet"):
        data = read_bytes(path)
        rows = np.frombuffer(data, "<f8", len(data) // 8 // _SBET_FIELDS * _SBET_FIELDS).reshape(-1, _SBET_FIELDS)[::10]
        times, places = (
            rows[:, 0],
            np.c_[convert(np.degrees(rows[:, [2, 1]]), wgs84(), system, path, rough=True)[0], rows[:, 3]],
        )
    else:
        table = read_table(path)
        layout = table.layout({"time": "(gps)?time|t|sow|(gps)?时间|周秒"} | POINT_FIELDS)
        notices += layout.notices
        column = table.require_columns(layout, ["time"])["time"]
        times = np.array([table.number(row, column) for row in layout.data])
        places = points_from(table, layout, system, axes, east_first=True).converted(system, rough=True).coordinates
    times, first = np.unique(times, return_index=True)
    week = (seconds[0] + _ADJUSTMENT) // _WEEK * _WEEK - _ADJUSTMENT
    for shift in (0, week) if len(times) > 1 and np.isfinite(places).all() else ():
        if (trajectory := Trajectory(times + shift, places[first])).covers(seconds).all():
            return trajectory
    cause = Text("The trajectory does not cover the times of the cloud.", "航迹的时间范围未覆盖点云。")
    raise InputError(cause, Text("Give the whole flight, in GPS seconds.", "请给出整个架次的航迹（GPS 秒）。"), path)
