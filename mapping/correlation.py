"""Find a small patch in a larger one, to a fraction of a pixel."""

import cv2
import numpy as np

_LEAST_CORRELATION = 0.6
_LEAST_CONTRAST = 1.0
# Every place further than this many pixels from the peak must match clearly worse.
_PEAK_RADIUS, _LEAD = 3, 0.1


def find_patch(search: np.ndarray, patch: np.ndarray) -> tuple[float, float] | None:
    """The shift (right, down) of the patch from the centre of `search`; None if no one place stands out.

    A straight edge or a repeating pattern fits many places, and so gives None.
    """
    search, patch = (_detail(image) for image in (search, patch))
    if patch.std() < _LEAST_CONTRAST:
        return None
    scores = cv2.matchTemplate(search, patch, cv2.TM_CCOEFF_NORMED)
    _, peak, _, (column, row) = cv2.minMaxLoc(scores)
    if peak < _LEAST_CORRELATION or not (0 < row < scores.shape[0] - 1 and 0 < column < scores.shape[1] - 1):
        return None
    if cv2.circle(scores.copy(), (column, row), _PEAK_RADIUS, -1, cv2.FILLED).max() > peak - _LEAD:
        return None

    def vertex(before: float, after: float) -> float:
        return (after - before) / max(2 * (2 * peak - before - after), 1e-9)

    return (
        float(column + vertex(scores[row, column - 1], scores[row, column + 1]) - (scores.shape[1] - 1) / 2),
        float(row + vertex(scores[row - 1, column], scores[row + 1, column]) - (scores.shape[0] - 1) / 2),
    )


def _detail(image: np.ndarray) -> np.ndarray:
    values = image.astype(np.float32)
    return cv2.GaussianBlur(values, (0, 0), 0.7) - cv2.GaussianBlur(values, (0, 0), 3.0)
