"""A grade line, and the areas and volumes between sections. A section is a row of heights at shared offsets."""

from dataclasses import dataclass

import numpy as np

# In metres. Chainages are typed to the centimetre at best.
_ROUNDED = 0.01


@dataclass(frozen=True)
class Grade:
    """Straight grades, joined by parabolas."""

    chainages: np.ndarray
    heights: np.ndarray
    radii: np.ndarray

    @property
    def tangents(self) -> np.ndarray:
        return self.radii * np.abs(self._turns) / 2

    @property
    def overlaps(self) -> np.ndarray:
        """Whether each point's curve runs into that of the point before."""
        return np.r_[False, self.tangents[1:] + self.tangents[:-1] > np.diff(self.chainages) + _ROUNDED]

    def __call__(self, chainages: np.ndarray) -> np.ndarray:
        """NaN beyond its ends."""
        heights = np.interp(chainages, self.chainages, self.heights)
        for at, radius, tangent, turn in zip(self.chainages, self.radii, self.tangents, self._turns, strict=True):
            if tangent:
                heights += np.sign(turn) * (tangent - np.abs(chainages - at)).clip(0) ** 2 / (2 * radius)
        is_inside = (chainages >= self.chainages[0] - _ROUNDED) & (chainages <= self.chainages[-1] + _ROUNDED)
        return np.where(is_inside, heights, np.nan)

    @property
    def _turns(self) -> np.ndarray:
        return np.r_[0, np.diff(np.diff(self.heights) / np.diff(self.chainages)), 0]


@dataclass(frozen=True)
class Areas:
    """Each array has a row for each section, with cut and then fill. NaN where a height is lacking."""

    areas: np.ndarray
    moments: np.ndarray
    """About the centre line, positive to the right."""

    @classmethod
    def of(cls, offsets: np.ndarray, depths: np.ndarray) -> "Areas":
        """Depths are positive in cut, and straight between their offsets."""
        offsets = np.broadcast_to(offsets, depths.shape)
        areas, moments = [], []
        for signed in (depths, -depths):
            left, right, near, far = offsets[:, :-1], offsets[:, 1:], signed[:, :-1], signed[:, 1:]
            with np.errstate(all="ignore"):
                zero = np.where(near != far, left + (right - left) * near / (near - far), left)
            left, right = np.where(near < 0, zero, left), np.where(far < 0, zero, right)
            near, far = near.clip(0), far.clip(0)
            areas.append(((right - left) * (near + far) / 2).sum(axis=1))
            moments.append(((right - left) * (near * (2 * left + right) + far * (left + 2 * right)) / 6).sum(axis=1))
        return cls(np.column_stack(areas), np.column_stack(moments))

    def volumes(self, chainages: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        """By the prismoidal rule, with Pappus's correction for curves.

        Every second section lies half way between its neighbours, and the volumes are between those neighbours.
        """
        turning = curvatures[1::2, None]
        start, middle, end = (self.areas[part] - turning * self.moments[part] for part in np.s_[:-1:2, 1::2, 2::2])
        return np.diff(chainages[::2])[:, None] * (start + 4 * middle + end) / 6


@dataclass(frozen=True)
class Template:
    """A level formation with a slope from each edge to the ground. Slopes are metres across for one up."""

    width: float
    cut_slope: float
    fill_slope: float

    def fitted(self, offsets: np.ndarray, ground: np.ndarray, levels: np.ndarray) -> tuple[Areas, np.ndarray]:
        """The areas, and the offsets and heights of the toes and edges. The edges must be among `offsets`."""
        half, rows = self.width / 2, np.arange(len(ground))
        sides, toes = [], []
        for way in (-1, 1):
            outer = np.flatnonzero(way * offsets >= half - 1e-9)[::way]
            out, above = way * offsets[outer] - half, ground[:, outer] - levels[:, None]
            sign = np.where(above[:, :1] >= 0, 1, -1)
            rise = sign / np.maximum(np.where(sign > 0, self.cut_slope, self.fill_slope), 1e-9)
            depths = above - rise * out
            # The slope ends where it first meets the ground. It must not cross a gap on the way.
            meets = (~(sign * depths > 0)).argmax(axis=1)
            before = np.maximum(meets - 1, 0)
            near, far = depths[rows, before], depths[rows, meets]
            toe = out[before] + (out[meets] - out[before]) * near / np.where(meets > 0, near - far, 1)
            toe = np.where(sign[:, 0] * far <= 0, toe, np.nan)
            inside = np.arange(len(out)) < meets[:, None]
            sides.append((way * (half + np.minimum(out, toe[:, None])), np.where(inside, depths, 0 * toe[:, None])))
            toes.append(np.column_stack([way * (half + toe), levels + rise[:, 0] * toe]))
        inner = np.abs(offsets) < half - 1e-9
        middle = np.tile(offsets[inner], (len(ground), 1)), ground[:, inner] - levels[:, None]
        across, depths = (
            np.hstack([left[:, ::-1], mid, right]) for left, mid, right in zip(sides[0], middle, sides[1], strict=True)
        )
        edges = [np.column_stack([np.full(len(ground), way * half), levels]) for way in (-1, 1)]
        return Areas.of(across, depths), np.stack([toes[0], *edges, toes[1]], axis=1)


def bank_offsets(offsets: np.ndarray, ground: np.ndarray, level: float) -> np.ndarray:
    """Where each section passes through a level, nearest the centre line. NaN where it never does."""
    near, far = ground[:, :-1] - level, ground[:, 1:] - level
    with np.errstate(all="ignore"):
        crossings = np.where(
            (near * far <= 0) & (near != far), offsets[:-1] + np.diff(offsets) * near / (near - far), np.inf
        )
    nearest = crossings[np.arange(len(ground)), np.abs(crossings).argmin(axis=1)]
    return np.where(np.isfinite(nearest), nearest, np.nan)


def stretches(is_set: np.ndarray) -> np.ndarray:
    """The first and the last index of each unbroken run."""
    return np.flatnonzero(np.diff(np.r_[False, is_set, False])).reshape(-1, 2) - (0, 1)
