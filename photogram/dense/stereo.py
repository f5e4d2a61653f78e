"""Match two rectified images, coarse to fine, to a fraction of a pixel."""

from dataclasses import dataclass

import cv2
import numpy as np

from photogram.dense.lanes import LANES
from photogram.dense.semiglobal import best_disparities, census

# The coarsest level searches every disparity, and has at most this many. With fewer, small crowns are lost.
_FULL_SEARCH = 88
_LEAST_SIZE = 40
_NEAR, _FAR = np.ones((5, 5), np.uint8), np.ones((17, 17), np.uint8)
_SLACK = 2
# In pixels.
_SMOOTH, _SPECK, _ISLAND = 1.25, 60, 600
_ISLAND_CORRELATION = 0.4


@dataclass(frozen=True)
class Rectified:
    grey: np.ndarray
    seen: np.ndarray

    def halved(self) -> "Rectified":
        return Rectified(cv2.pyrDown(self.grey), self.seen[::2, ::2].copy())


def match_stereo(left: Rectified, right: Rectified, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """The disparity of each left pixel (NaN for none), and the correlation there. Both images have one size."""
    disparity = _both_ways(left, right, low, high)[0]
    is_wide = in_patches(disparity, _SMOOTH, _ISLAND)
    disparity, correlation = _refined(left, right, disparity)
    # A small island can correlate well by chance, so it must never be believed by itself.
    return disparity, np.where(is_wide, correlation, np.minimum(correlation, np.float32(_ISLAND_CORRELATION)))


def _both_ways(left: Rectified, right: Rectified, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Disparities of the left and of the right image, each kept only where the other confirms it."""
    coarse: tuple[np.ndarray | None, ...] = (None, None)
    if high - low > _FULL_SEARCH and min(left.grey.shape) >= 2 * _LEAST_SIZE:
        coarse = _both_ways(left.halved(), right.halved(), low / 2, high / 2)
    codes = census(left.grey, left.seen), census(right.grey, right.seen)
    forward = best_disparities(left.grey, *codes, *_ranges(coarse[0], codes[0], low, high))
    backward = best_disparities(right.grey, *codes[::-1], *_ranges(coarse[1], codes[1], -high, -low))
    return _confirmed(forward, backward), _confirmed(backward, forward)


def _ranges(coarse: np.ndarray | None, codes: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """The first disparity and the number to try at each pixel: the span of its coarse neighbours."""
    if coarse is None:
        least, most = np.full((2, 1, 1), [[[low / 2]], [[high / 2]]])
    else:
        known = np.isfinite(coarse)
        below, above = np.where(known, coarse, np.float32(1e6)), np.where(known, coarse, np.float32(-1e6))
        least = np.where(known, cv2.erode(below, _NEAR), cv2.erode(below, _FAR))
        most = np.where(known, cv2.dilate(above, _NEAR), cv2.dilate(above, _FAR))
    count = LANES * np.ceil((2 * (most - least + _SLACK) + 1) / LANES).clip(0)
    first = np.round(least + most - (count - 1) / 2)
    rows, columns = codes.shape
    size = (columns + columns % 2, rows + rows % 2)
    first, count = (
        cv2.resize(v.astype(np.int32), size, interpolation=cv2.INTER_NEAREST)[:rows, :columns] for v in (first, count)
    )
    return np.ascontiguousarray(first), count * (codes >= 0)


def _confirmed(disparity: np.ndarray, opposite: np.ndarray) -> np.ndarray:
    back = _shifted(opposite, cv2.patchNaNs(disparity.copy(), 0), cv2.INTER_NEAREST, np.nan)
    agreed = np.where(np.abs(disparity + back) <= 1.25, disparity, np.float32(np.nan))
    return np.where(in_patches(agreed, _SMOOTH, _SPECK), agreed, np.float32(np.nan))


def in_patches(values: np.ndarray, step: float, size: int) -> np.ndarray:
    """A mask of the cells that reach more than `size` others by steps of at most `step`. Gaps are NaN."""
    missing = np.iinfo(np.int16).min
    levels = cv2.patchNaNs((values * np.float32(6 / step)).clip(-32000, 32000), missing).astype(np.int16)
    cv2.filterSpeckles(levels, missing, size, 6)
    return levels != missing


def _shifted(image: np.ndarray, disparity: np.ndarray, interpolation: int, outside: float = 0) -> np.ndarray:
    rows, columns = disparity.shape
    across = np.arange(columns, dtype=np.float32) - disparity
    down = cv2.repeat(np.arange(rows, dtype=np.float32)[:, None], 1, columns)
    return cv2.remap(image, across, down, interpolation, borderValue=outside)


def _refined(left: Rectified, right: Rectified, disparity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Semi-global disparities cling to whole pixels. Gradient steps on the images free them."""
    known = np.isfinite(disparity)
    weight = known.astype(np.float32)
    start = cv2.patchNaNs(disparity.copy(), 0)

    def blurred(values: np.ndarray, sigma: float = 2.0) -> np.ndarray:
        return cv2.GaussianBlur(values, (2 * round(2 * sigma) + 1,) * 2, sigma)

    def contrast(grey: np.ndarray) -> np.ndarray:
        values = grey.astype(np.float32)
        return blurred(values, 0.6) - blurred(values, 3.0)

    template, other = contrast(left.grey), contrast(right.grey)
    energy = blurred(template * template * weight) + 0.05
    share = np.maximum(blurred(weight, 1.5), 1e-6)
    disparity = start
    for _ in range(2):
        smooth = blurred(disparity * weight, 1.5) / share
        disparity = np.where(np.abs(smooth - disparity) < 0.75, smooth, disparity)
        warped = _shifted(other, disparity, cv2.INTER_LINEAR)
        warped *= np.sqrt(energy / (blurred(warped * warped * weight) + 0.05))
        slope = cv2.Sobel(template + warped, -1, 1, 0, ksize=1, scale=0.25) * weight
        step = blurred(slope * (warped - template)) / (blurred(slope * slope) + 0.02 * energy)
        disparity = np.clip(disparity + 0.9 * step, start - 1, start + 1)
    return np.where(known, disparity, np.float32(np.nan)), blurred(template * warped * weight) / energy
