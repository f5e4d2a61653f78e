"""Guess how two scans lie. Stood on the same plane, they differ by a turn and a shift, for which patches vote."""

import numpy as np

from control.compiled import compiled
from pointcloud.register.poses import apart, pose_of, stepped
from pointcloud.register.stations import Station, View

_TURNS, _PEAKS, _SIDE, _LAYERS = 144, 3, 192, 48
# How far the normals of one surface may differ between scans: in turns, and in their upward part.
_SLACK, _RISE = 4, 0.25


def guesses(a: Station, view_a: View, b: Station, view_b: View, count: int) -> list[np.ndarray]:
    """Distinct poses `a_from_b`, the likeliest first. A plant that repeats itself gives several good ones."""
    if not len(view_a.voters) or not len(view_b.voters):
        return []
    cell = max(view_a.cell, view_b.cell)
    peaks = _vote(*_levelled(a, view_a, cell), *_levelled(b, view_b, cell))
    found: list[np.ndarray] = []
    for votes, turn, *shift in peaks[np.argsort(-peaks[:, 0], kind="stable")][: 20 * count]:
        if len(found) == count or votes < 0.35 * peaks[:, 0].max():
            break
        level = stepped(np.r_[0, 0, turn, cell * np.array(shift)])
        pose = pose_of(view_a.level_from_scan.T, np.zeros(3)) @ level @ pose_of(view_b.level_from_scan, np.zeros(3))
        if all(apart(pose, other, b.patches[view_b.voters[:50]]) > 3 * cell for other in found):
            found.append(pose)
    return found


def _levelled(station: Station, view: View, cell: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Places in cells, the upward part of the normals, and their bearings in turns, by which all are sorted."""
    points, normals = (values[view.voters] @ view.level_from_scan.T for values in (station.patches, station.normals))
    bearings = np.floor(np.arctan2(normals[:, 1], normals[:, 0]) * _TURNS / (2 * np.pi)).astype(np.int64) % _TURNS
    order = np.argsort(bearings, kind="stable")
    return points[order] / cell, normals[order, 2], bearings[order]


@compiled
def _vote(
    a: np.ndarray, rise_a: np.ndarray, bearing_a: np.ndarray, b: np.ndarray, rise_b: np.ndarray, bearing_b: np.ndarray
) -> np.ndarray:
    """Rows of votes, turn and shift: the highest few peaks of each turn."""
    starts, peaks = np.searchsorted(bearing_a, np.arange(_TURNS + 1)), np.zeros((_TURNS, _PEAKS, 5))
    votes, cast = np.zeros(_SIDE * _SIDE * _LAYERS, np.int16), np.empty(len(a) * len(b), np.int32)
    for turn in range(_TURNS):
        angle, count, best = 2 * np.pi * turn / _TURNS, 0, 0
        cosine, sine = np.cos(angle), np.sin(angle)
        for j in range(len(b)):
            x, y = cosine * b[j, 0] - sine * b[j, 1] - _SIDE / 2, sine * b[j, 0] + cosine * b[j, 1] - _SIDE / 2
            for slack in range(-_SLACK, _SLACK + 1):
                bearing = (bearing_b[j] + turn + slack) % _TURNS
                for i in range(starts[bearing], starts[bearing + 1]):
                    u, v, w = a[i, 0] - x, a[i, 1] - y, a[i, 2] - b[j, 2] + _LAYERS / 2 + 0.5
                    if abs(rise_a[i] - rise_b[j]) < _RISE and 0 <= u < _SIDE and 0 <= v < _SIDE and 0 <= w < _LAYERS:
                        box = (int(u) * _SIDE + int(v)) * _LAYERS + int(w)
                        if votes[box] == 0:
                            cast[count] = box
                            count += 1
                        votes[box] += 1
                        best = max(best, votes[box])
        high = np.array([box for box in cast[:count] if 2 * votes[box] > best])
        kept = 0
        for box in high[np.argsort(-votes[high])]:
            u, v = box // (_SIDE * _LAYERS) + 0.5 - _SIDE / 2, box // _LAYERS % _SIDE + 0.5 - _SIDE / 2
            w, is_new = box % _LAYERS - _LAYERS / 2, True
            for other in peaks[turn, :kept]:
                is_new = is_new and max(abs(other[2] - u), abs(other[3] - v), abs(other[4] - w)) > 3
            if is_new:
                peaks[turn, kept] = float(votes[box]), angle, u, v, w
                kept += 1
                if kept == _PEAKS:
                    break
        for box in cast[:count]:
            votes[box] = 0
    return peaks.reshape(-1, 5)
