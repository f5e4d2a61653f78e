"""Sample a photo at any resolution, holding only the window that is needed."""

from typing import Protocol

import cv2
import numpy as np


class Picture(Protocol):
    """A photo as a pyramid. Level n is reduced 2ⁿ times."""

    @property
    def levels(self) -> range: ...

    def read(self, level: int, rows: slice, columns: slice) -> np.ndarray:
        """RGB bytes. The window may be cut short by the right and bottom edges."""


class GreyPicture(Protocol):
    @property
    def grey_levels(self) -> range: ...

    def read_grey(self, level: int, rows: slice, columns: slice) -> np.ndarray: ...


def sample(picture: Picture, pixels: np.ndarray, spacing: float) -> np.ndarray:
    """The picture at full-size pixel positions shaped (rows, columns, 2), which lie about `spacing` apart.

    Positions of NaN give arbitrary values.
    """
    level = level_for(spacing, picture.levels)
    planes = [(plane + 0.5) / 2**level - 0.5 for plane in cv2.split(pixels.astype(np.float32, copy=False))]
    if np.isnan(planes[0]).all():
        return np.zeros((*pixels.shape[:2], 3), np.uint8)
    left, top = (max(0, int(np.nanmin(plane)) - 4) for plane in planes)
    right, bottom = (int(np.nanmax(plane)) + 6 for plane in planes)
    window = smoothed(picture.read(level, slice(top, bottom), slice(left, right)), spacing / 2**level)
    across, down = cv2.patchNaNs(planes[0] - left, 0), cv2.patchNaNs(planes[1] - top, 0)
    return cv2.remap(window, across, down, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def level_for(spacing: float, levels: range) -> int:
    return min(max(int(np.log2(max(spacing, 1)) + 0.2), levels[0]), levels[-1])


def smoothed(window: np.ndarray, spacing: float) -> np.ndarray:
    """Without the detail that samples so far apart would turn into noise."""
    return cv2.GaussianBlur(window, (0, 0), 0.4 * np.sqrt(spacing**2 - 1)) if spacing > 1.25 else window
