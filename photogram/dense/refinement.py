"""Semi-global disparities cling to whole pixels. A gradient step on the images frees them."""

import cv2
import numpy as np
from numpy import float32

from control.compiled import compiled

_BACKGROUND = 9
# Added to the energy of a window, so that a blank one correlates with nothing.
_NOISE = float32(0.05)


def refine(left: np.ndarray, right: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The disparities, each within a pixel of its start, and the correlation there. Gaps are NaN."""
    template, other = _contrast(left), _contrast(right)
    share, disparity, energy = _weighted(template, start)
    energy = _blur(energy)
    warped, own_energy = _warp(other, start, _blur(share, 1.5), _blur(disparity, 1.5))
    pull, weight, covariance = _equations(template, start, energy, warped, _blur(own_energy))
    _step(start, energy, _blur(pull), _blur(weight), disparity)
    return disparity, np.divide(_blur(covariance), energy, out=covariance)


def _blur(values: np.ndarray, sigma: float = 2.0) -> np.ndarray:
    """In place, as all is done here: fresh memory costs as much as the arithmetic."""
    return np.asarray(cv2.GaussianBlur(values, (2 * round(2 * sigma) + 1,) * 2, sigma, values))


def _contrast(grey: np.ndarray) -> np.ndarray:
    sharp = _blur(grey.astype(float32), 0.6)
    return np.asarray(cv2.subtract(sharp, cv2.boxFilter(grey, cv2.CV_32F, (_BACKGROUND, _BACKGROUND)), sharp))


@compiled
def _weighted(template: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ones, disparities and the template's energy. In the gaps all is zero, so that a blur leaves them out."""
    share, disparity, energy = np.empty_like(start), np.empty_like(start), np.empty_like(start)
    for row in range(start.shape[0]):
        for column in range(start.shape[1]):
            at = row, column
            is_known = not np.isnan(start[at])
            share[at] = float32(is_known)
            disparity[at] = start[at] if is_known else float32(0)
            template[at] *= float32(is_known)
            energy[at] = template[at] * template[at] + _NOISE
    return share, disparity, energy


@compiled
def _warp(
    other: np.ndarray, start: np.ndarray, share: np.ndarray, disparity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth the disparities away from their edges, and fetch the other image through them. Also its energy."""
    rows, columns = start.shape
    whole, part, last = np.empty(columns, np.uint32), np.empty(columns, float32), float32(columns - 1.001)
    fetched = np.empty(columns, float32)
    for row in range(rows):
        for column in range(columns):
            own, smooth = start[row, column], disparity[row, column] / share[row, column]
            disparity[row, column] = own = smooth if abs(smooth - own) < float32(0.75) else own
            there = float32(column) - own
            there = min(there, last) if there > 0 else float32(0)
            whole[column], part[column] = np.int32(there), there - np.floor(there)
        for column in range(columns):
            before, after = other[row, whole[column]], other[row, whole[column] + np.uint32(1)]
            fetched[column] = before + part[column] * (after - before)
        for column in range(columns):
            other[row, column] = value = float32(0) if np.isnan(start[row, column]) else fetched[column]
            share[row, column] = value * value + _NOISE
    return other, share


@compiled
def _equations(
    template: np.ndarray, start: np.ndarray, energy: np.ndarray, warped: np.ndarray, own_energy: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Once both have one contrast: each pixel's pull on its disparity, the weight of that, and their product."""
    rows, columns = start.shape
    both, known = np.zeros(columns + 2, float32), np.zeros(columns + 2, float32)
    miss = np.empty(columns, float32)
    for row in range(rows):
        for column in range(columns):
            own, value = (
                template[row, column],
                warped[row, column] * np.sqrt(energy[row, column] / own_energy[row, column]),
            )
            both[column + 1], miss[column], template[row, column] = value + own, value - own, value * own
            known[column + 1] = float32(not np.isnan(start[row, column]))
        for column in range(columns):
            slope = float32(0.25) * (both[column + 2] - both[column])
            slope *= known[column] * known[column + 1] * known[column + 2]
            warped[row, column], own_energy[row, column] = slope * miss[column], slope * slope
    return warped, own_energy, template


@compiled
def _step(start: np.ndarray, energy: np.ndarray, pull: np.ndarray, weight: np.ndarray, disparity: np.ndarray) -> None:
    for row in range(start.shape[0]):
        for column in range(start.shape[1]):
            at, one = (row, column), float32(1)
            moved = disparity[at] + float32(0.9) * pull[at] / (weight[at] + float32(0.02) * energy[at])
            disparity[at] = start[at] + min(max(moved - start[at], -one), one)
