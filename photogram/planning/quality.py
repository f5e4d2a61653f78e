"""Measure a flight: its overlaps, its attitudes, its strips and its coverage. Angles are degrees."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from shapely.affinity import translate

from photogram.block import View
from photogram.strips import speeds

_PARALLEL = np.cos(np.radians(15))
# A gap smaller than this share of a frame is a sliver between two outlines.
_SLIVER = 0.002


@dataclass(frozen=True)
class Flight:
    """Arrays have a row for each photo, with NaN for what is not known."""

    views: dict[int, View]
    """In the grid."""
    strips: Sequence[np.ndarray]
    ground: np.ndarray
    """The height of the higher ground in each photo, where its overlaps are least."""
    has_attitudes: bool
    times: np.ndarray
    shutter: np.ndarray


@dataclass(frozen=True)
class Quality:
    """Each figure has a row for each photo; those of a strip stand at its first photo."""

    forward: np.ndarray
    side: np.ndarray
    tilt: np.ndarray
    swing: np.ndarray
    curvature: np.ndarray
    height_step: np.ndarray
    height_range: np.ndarray
    blur: np.ndarray
    """How many pixels the image moves while the shutter is open."""
    frames: dict[int, shapely.Polygon]
    gaps: shapely.Geometry
    """Ground that no two photos see."""
    bases_beyond: float | None
    """How far the stereo cover reaches past the boundary along the strips, in bases."""
    frames_beyond: float | None
    """And the photos across them, in widths of a frame."""


def measure_flight(flight: Flight, boundary: shapely.Geometry | None) -> Quality:
    views, strips = flight.views, flight.strips
    forward, side, tilt, swing, curvature, step, span, pixel = np.full((8, len(flight.ground)), np.nan)
    centres, frames = np.full((len(flight.ground), 3), np.nan), {}
    for photo, view in views.items():
        centres[photo] = view.centre
        frames[photo] = shapely.MultiPoint(
            view.on_level(view.camera.outline(2), flight.ground[photo])[:, :2]
        ).convex_hull
        pixel[photo] = (view.centre[2] - flight.ground[photo]) / view.camera.focal
    ways = [_unit(centres[strip[-1], :2] - centres[strip[0], :2]) for strip in strips]
    covers = [shapely.union_all([frames[photo] for photo in strip]) for strip in strips]
    for index, (strip, way) in enumerate(zip(strips, ways, strict=True)):
        offsets = (centres[strip, :2] - centres[strip[0], :2]) @ np.array([way, _across(way)]).T
        curvature[strip[0]], span[strip[0]] = np.abs(offsets[:, 1]).max() / offsets[-1, 0], np.ptp(centres[strip, 2])
        step[strip[:-1]] = np.abs(np.diff(centres[strip, 2]))
        for photo, following in pairwise(strip):
            base = _unit(centres[following, :2] - centres[photo, :2])
            forward[photo] = _shared(frames[photo], frames[following], base)
            for one in (photo, following) if flight.has_attitudes else ():
                column, row = views[one].camera_from_world[:2, :2] @ base
                swing[one] = np.fmax(swing[one], abs((np.degrees(np.arctan2(row, column)) + 45) % 90 - 45))
        for photo in strip:
            shares = [
                _shared(frames[photo], covers[other], _across(way))
                for other in _beside(photo, index, centres, strips, ways)
            ]
            side[photo] = min(shares, default=np.nan)
            down = -_unit(np.linalg.inv(views[photo].camera_from_world)[:, 2])[2]
            tilt[photo] = np.degrees(np.arccos(min(down, 1))) if flight.has_attitudes else np.nan

    outlines = np.array(list(frames.values()))
    first, second = shapely.STRtree(outlines).query(outlines, "intersects")
    twice = [
        outlines[at].intersection(shapely.union_all(outlines[second[(first == at) & (second > at)][:12]]))
        for at in range(len(outlines))
    ]
    stereo, size = shapely.union_all(twice), float(np.median(shapely.area(outlines)))
    wanted = boundary or shapely.MultiPoint(centres[list(views), :2]).convex_hull.intersection(_filled(outlines, size))
    holes = shapely.get_parts(wanted.difference(stereo))
    gaps = shapely.union_all(holes[shapely.area(holes) > _SLIVER * size])
    beyond: tuple[float | None, float | None] = (None, None)
    if boundary and strips:
        strip, way = max(zip(strips, ways, strict=True), key=lambda pair: len(pair[0]))
        usual = float(np.median(np.linalg.norm(np.diff(centres[strip, :2], axis=0), axis=1)))
        width = np.ptp(shapely.get_coordinates(frames[strip[0]]) @ _across(way))
        beyond = (
            _reach(boundary, stereo, way * usual),
            _reach(boundary, shapely.union_all(outlines), _across(way) * width),
        )
    blur = speeds(centres, list(strips), flight.times) * flight.shutter / pixel
    return Quality(forward, side, tilt, swing, curvature, step, span, blur, frames, gaps, *beyond)


def sun_height(longitude: float, latitude: float, utc: np.ndarray) -> np.ndarray:
    """At times in seconds since 1970, by the Astronomical Almanac's short formulas, good to 0.1°."""
    days = utc / 86_400 - 10_957.5
    anomaly, tilt = np.radians(357.528 + 0.9856003 * days), np.radians(23.439 - 4e-7 * days)
    along = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    ascension, declination = (
        np.arctan2(np.cos(tilt) * np.sin(along), np.cos(along)),
        np.arcsin(np.sin(tilt) * np.sin(along)),
    )
    hour, north = np.radians(280.46062 + 360.98564737 * days + longitude) - ascension, np.radians(latitude)
    return np.degrees(
        np.arcsin(np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour))
    )


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / max(np.linalg.norm(vector), 1e-12)


def _across(way: np.ndarray) -> np.ndarray:
    return np.array([-way[1], way[0]])


def _shared(frame: shapely.Polygon, other: shapely.Geometry, way: np.ndarray) -> float:
    """The share of a frame's middle line in some direction that another outline covers."""
    middle = np.array(frame.centroid.coords[0])
    line = shapely.LineString([middle - frame.length * way, middle + frame.length * way]).intersection(frame)
    return float(line.intersection(other).length / line.length) if line.length else np.nan


def _beside(
    photo: int, own: int, centres: np.ndarray, strips: Sequence[np.ndarray], ways: list[np.ndarray]
) -> list[int]:
    """The nearest parallel strip on each hand of a photo."""
    ends = centres[[[strip[0], strip[-1]] for strip in strips], :2] - centres[photo, :2]
    along, off = ends @ ways[own], ends @ _across(ways[own])
    # A strip that stops within a base of the photo still lies beside it.
    bases = np.ptp(along, axis=1) / [max(len(strip) - 1, 1) for strip in strips]
    passes = (along.min(axis=1) < bases) & (along.max(axis=1) > -bases) & (np.arange(len(strips)) != own)
    passes &= np.abs(np.array(ways) @ ways[own]) > _PARALLEL
    with np.errstate(all="ignore"):
        distance = off[:, 0] - along[:, 0] * np.diff(off)[:, 0] / np.diff(along)[:, 0]
    hands = (np.where(passes & (sign * distance > 0), sign * distance, np.inf) for sign in (1, -1))
    return [int(hand.argmin()) for hand in hands if np.isfinite(hand).any()]


def _filled(outlines: np.ndarray, size: float) -> shapely.Geometry:
    """The cover of the photos without its holes and slits, less a rim that one photo alone may see."""
    closed = shapely.union_all(outlines).buffer(size**0.5, 2).buffer(-1.5 * size**0.5, 2)
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(closed))))


def _reach(boundary: shapely.Geometry, cover: shapely.Geometry, step: np.ndarray) -> float:
    """How many steps the boundary can be moved either way and stay covered."""
    low, high = 0.0, 32.0
    for _ in range(16):
        middle = (low + high) / 2
        shifts = (sign * middle * step for sign in (1, -1))
        fits = all(translate(boundary, *shift).difference(cover).area < 1e-6 * boundary.area for shift in shifts)
        low, high = (middle, high) if fits else (low, middle)
    return low
