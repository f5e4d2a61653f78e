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


def sample(picture: Picture, pixels: np.ndarray, spacing: float, *, grey: bool = False) -> np.ndarray:
    """The picture at full-size pixel positions shaped (rows, columns, 2), which lie about `spacing` apart.

    Positions of NaN give arbitrary values.
    """
    level = int(np.clip(np.floor(np.log2(max(spacing, 1)) + 0.2), picture.levels[0], picture.levels[-1]))
    planes = [(plane + 0.5) / 2**level - 0.5 for plane in cv2.split(pixels.astype(np.float32, copy=False))]
    if np.isnan(planes[0]).all():
        return np.zeros(pixels.shape[:2] + (() if grey else (3,)), np.uint8)
    left, top = (max(0, int(np.nanmin(plane)) - 4) for plane in planes)
    right, bottom = (int(np.nanmax(plane)) + 6 for plane in planes)
    window = picture.read(level, slice(top, bottom), slice(left, right))
    if grey:
        window = cv2.cvtColor(window, cv2.COLOR_RGB2GRAY)
    if (excess := spacing / 2**level) > 1.25:
        window = cv2.GaussianBlur(window, (0, 0), 0.4 * np.sqrt(excess**2 - 1))
    across, down = cv2.patchNaNs(planes[0] - left, 0), cv2.patchNaNs(planes[1] - top, 0)
    # Grey is for matching, which smooths it anyway; colour is for the eye.
    return cv2.remap(
        window, across, down, cv2.INTER_LINEAR if grey else cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
    )
