"""Lay strips and exposures over a boundary, so that resolution holds on low ground and overlap on high ground."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from control.messages import InputError, Text
from photogram.angles import camera_from_attitude

Ground = Callable[[np.ndarray], np.ndarray]

# No plan comes nearer the ground than this share of its flying height.
_LEAST_CLEARANCE = 0.4
_SAMPLES_ACROSS, _MOST_EXPOSURES = 25, 200_000


@dataclass(frozen=True)
class Pattern:
    height: float
    """Above the lowest ground of a strip."""
    across: float
    """The footprint across the strip, and along it, for each metre of height."""
    along: float
    forward_overlap: float
    side_overlap: float
    bases_beyond: float
    frames_beyond: float
    follows_terrain: bool = False


@dataclass(frozen=True)
class Strip:
    centres: np.ndarray
    """In the order in which they are flown."""
    low: np.ndarray
    """The lowest and the highest ground in each footprint."""
    high: np.ndarray

    @property
    def azimuth(self) -> float:
        return float(np.arctan2(*(self.centres[-1] - self.centres[0])[:2]) % (2 * np.pi))

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.centres[-1, :2] - self.centres[0, :2]))

    @property
    def camera_from_world(self) -> np.ndarray:
        return camera_from_attitude(np.array([self.azimuth, 0, 0]))

    def reversed(self) -> "Strip":
        return Strip(self.centres[::-1], self.low[::-1], self.high[::-1])


def axes_of(azimuth: float) -> np.ndarray:
    """Rows of the unit vectors along the strips, and to their left."""
    return np.array([[np.sin(azimuth), np.cos(azimuth)], [-np.cos(azimuth), np.sin(azimuth)]])


def best_azimuth(boundary: shapely.Geometry) -> float:
    """That across which the boundary is narrowest, for the fewest turns."""
    corners = shapely.get_coordinates(boundary.convex_hull)
    azimuths = np.arctan2(*np.diff(corners, axis=0).T) % np.pi
    return float(min(azimuths, key=lambda azimuth: round(np.ptp(corners @ axes_of(azimuth)[1]), 3)))


def lay_strips(boundary: shapely.Geometry, ground: Ground, pattern: Pattern, azimuth: float) -> list[Strip]:
    axes, origin = axes_of(azimuth), np.array(boundary.centroid.coords[0])
    outline = shapely.transform(boundary, lambda plan: (plan - origin) @ axes.T)
    first, right, last, left = outline.bounds
    swath, frame = pattern.height * pattern.across, pattern.height * pattern.along
    if outline.area / (swath * (1 - pattern.side_overlap) * frame * (1 - pattern.forward_overlap)) > _MOST_EXPOSURES:
        cause = Text("The boundary is far too large for one flight at this height.", "摄区相对于该航高过大。")
        raise InputError(cause, Text("Check its coordinates, or divide it.", "请核对其坐标，或划分摄区。"))

    def strips_at(offset: float) -> list[Strip]:
        band = outline.intersection(shapely.box(first, offset - swath / 2, last, offset + swath / 2))
        pieces = [
            shapely.LineString([(part.bounds[0], 0), (part.bounds[2], 0)])
            for part in shapely.get_parts(band)
            if part.area
        ]
        # A gap of a few frames is flown through.
        joined = shapely.get_parts(shapely.union_all(shapely.buffer(pieces, 2 * frame, cap_style="square")))
        spans = sorted((part.bounds[0] + 2 * frame, part.bounds[2] - 2 * frame) for part in joined)
        return [_strip(span, offset, lambda place: origin + place @ axes, ground, pattern) for span in spans]

    def narrowest(strips: list[Strip]) -> float:
        return min(((strip.centres[:, 2] - strip.high).min() * pattern.across for strip in strips), default=swath)

    # A little more than the rule, so that rounding cannot break it.
    inset = 0.5 - 1.05 * pattern.frames_beyond
    beyond = 1.05 * pattern.frames_beyond * swath
    spacing = (1 - pattern.side_overlap) * swath
    spare = (
        -(left - right - 2 * inset * swath) % spacing
        if left - right > 2 * inset * swath
        else 2 * inset * swath - left + right
    )
    offset = right + inset * swath - spare / 2
    offset = min(offset, right - beyond + narrowest(strips_at(offset)) / 2)
    rows = [strips_at(offset)]
    while offset + narrowest(rows[-1]) / 2 < left + beyond - 1e-6:
        width = narrowest(rows[-1])
        for _ in range(3):
            width = min(width, narrowest(strips_at(offset + (1 - pattern.side_overlap) * width)))
        # The wider frame of the two must have its share too.
        offset += min((1 - pattern.side_overlap) * width, width / 2 + (0.5 - pattern.side_overlap) * swath)
        rows.append(strips_at(offset))
    flown = (row if index % 2 == 0 else [strip.reversed() for strip in row[::-1]] for index, row in enumerate(rows))
    return [strip for row in flown for strip in row]


def _strip(span: tuple[float, float], offset: float, in_grid: Ground, ground: Ground, pattern: Pattern) -> Strip:
    swath, frame = pattern.height * pattern.across, pattern.height * pattern.along
    step, longest = frame / 12, (1 - pattern.forward_overlap) * frame
    reach = frame / 2 + (pattern.bases_beyond + 1) * longest
    along = np.arange(span[0] - reach, span[1] + reach + step, step)
    places = np.stack(np.meshgrid(along, offset + np.linspace(-0.5, 0.5, _SAMPLES_ACROSS) * swath), axis=-1)
    heights = ground(in_grid(places.reshape(-1, 2))).reshape(_SAMPLES_ACROSS, -1)
    low, high = minimum_filter1d(heights.min(axis=0), 15), maximum_filter1d(heights.max(axis=0), 15)
    altitude = pattern.height + (low if pattern.follows_terrain else np.full(len(low), low.min()))
    if (clearance := float((altitude - high).min())) < _LEAST_CLEARANCE * pattern.height:
        cause = Text(
            f"At {pattern.height:.0f} m above the low ground, a strip clears the high ground by {clearance:.0f} m.",
            f"相对最低地面的航高为 {pattern.height:.0f} m 时，航线距最高地面只有 {clearance:.0f} m。",
        )
        remedy = Text(
            "Add --follow-terrain, fly along the contours with --heading, or use a longer lens.",
            "请加 --follow-terrain，用 --heading 沿等高线飞行，或改用长焦镜头。",
        )
        raise InputError(cause, remedy)
    base = 0.995 * longest * clearance / pattern.height
    count = int(np.ceil((span[1] - span[0]) / base + 2 * pattern.bases_beyond)) + 1
    at = sum(span) / 2 + base * (np.arange(count) - (count - 1) / 2)
    plan = in_grid(np.column_stack([at, np.full(count, offset)]))
    return Strip(
        np.column_stack([plan, np.interp(at, along, altitude)]), np.interp(at, along, low), np.interp(at, along, high)
    )
