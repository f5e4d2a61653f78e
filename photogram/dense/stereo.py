"""Match two rectified images, coarse to fine, to a fraction of a pixel."""

from dataclasses import dataclass

import cv2
import numpy as np

from control.compiled import compiled
from photogram.dense.lanes import LANES
from photogram.dense.patches import clear_specks
from photogram.dense.refinement import refine
from photogram.dense.semiglobal import best_disparities, census

# The coarsest level searches every disparity, and has at most this many. With fewer, small crowns are lost.
_FULL_SEARCH = 88
_LEAST_SIZE = 40
# In coarse pixels, how far round a match and round a gap its range is taken from. Then what is added, in pixels.
_NEAR, _FAR, _SLACK = 2, 8, 4
# In pixels.
_SMOOTH, _SPECK, _ISLAND = 1.25, 60, 600
_ISLAND_CORRELATION = 0.4
_NONE = 1e6


@dataclass(frozen=True)
class Rectified:
    grey: np.ndarray
    seen: np.ndarray

    def halved(self) -> "Rectified":
        return Rectified(cv2.pyrDown(self.grey), self.seen[::2, ::2].copy())


def match_stereo(left: Rectified, right: Rectified, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """The disparity of each left pixel (NaN for none), and the correlation there. Both images have one size."""
    disparity = _confirmed(*_both_ways(left, right, low, high), left.grey.shape[1])
    sizes = clear_specks(disparity, _SMOOTH, _SPECK)
    disparity, correlation = refine(left.grey, right.grey, disparity)
    # A small island can correlate well by chance, so it must never be believed by itself.
    return disparity, np.minimum(correlation, _ISLAND_CORRELATION, out=correlation, where=sizes <= _ISLAND)


def _both_ways(left: Rectified, right: Rectified, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Disparities of the left and of the right image."""
    rows, columns = left.grey.shape
    shape = (rows, -(-columns // LANES))
    if high - low > _FULL_SEARCH and min(rows, columns) >= 2 * _LEAST_SIZE:
        one, other = _both_ways(left.halved(), right.halved(), low / 2, high / 2)
        spans = [_spans(_confirmed(a, b, (columns + 1) // 2), shape) for a, b in ((one, other), (other, one))]
    else:
        spans = [(np.full(shape, round(a)), np.full(shape, round(b))) for a, b in ((low, high), (-high, -low))]
    forward, backward = ((least - _SLACK, most + _SLACK + 1) for least, most in spans)
    codes = census(left.grey, left.seen), census(right.grey, right.seen)
    return best_disparities(*codes, *forward), best_disparities(*codes[::-1], *backward)


def _spans(coarse: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """For each run of pixels, the least and the greatest disparity of its coarse neighbours; of more round a gap."""
    clear_specks(coarse, _SMOOTH, _SPECK)
    near, far = (
        cv2.erode(_least_by_run(coarse, shape[1], reach), np.ones((2 * reach + 1, 1), np.uint8))
        for reach in (_NEAR, _FAR)
    )
    has_gap = np.logical_or.reduceat(np.isnan(coarse), np.arange(shape[1]) * LANES // 2, axis=1)
    least = np.floor(2 * np.where(has_gap[..., None], far, near)).astype(int).repeat(2, axis=0)[: shape[0]]
    return least[..., 0], -least[..., 1]


@compiled
def _least_by_run(coarse: np.ndarray, runs: int, reach: int) -> np.ndarray:
    """Along each row, within reach of each run: the least disparity, and the least of their negatives."""
    rows, columns = coarse.shape
    least = np.empty((rows, runs, 2), np.float32)
    for row, run in np.ndindex(rows, runs):
        low, high = np.float32(_NONE), np.float32(-_NONE)
        for column in range(max(run * LANES // 2 - reach, 0), min((run + 1) * LANES // 2 + reach, columns)):
            value = coarse[row, np.uint64(column)]
            low, high = value if value < low else low, value if value > high else high
        least[row, run, 0], least[row, run, 1] = low, -high
    return least


@compiled
def _confirmed(disparity: np.ndarray, opposite: np.ndarray, columns: int) -> np.ndarray:
    """Those that the other image's own match leads back to."""
    kept, there = np.empty((len(disparity), columns), np.float32), np.empty(columns, np.uint32)
    for row in range(len(kept)):
        for column in range(columns):
            place = np.float32(column) + np.float32(0.5) - disparity[row, column]
            there[column] = np.int32(place if 0 < place < np.float32(columns) else np.float32(0))
        for column in range(columns):
            own = disparity[row, column]
            is_confirmed = abs(own + opposite[row, there[column]]) <= np.float32(_SMOOTH)
            kept[row, column] = own if is_confirmed else np.float32(np.nan)
    return kept
