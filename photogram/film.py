"""The interior orientation of scanned film, from its fiducial marks."""

from dataclasses import dataclass

import cv2
import numpy as np

from photogram.camera import Camera

# Shares of the scan's width: half a template, and how far a mark may lie from its place in another scan.
_TEMPLATE, _SEARCH = 0.008, 0.04
_LEAST_CORRELATION = 0.6


@dataclass(frozen=True)
class Interior:
    film_from_scan: np.ndarray
    """2×3, from (column, row, 1) to millimetres with y up."""
    residuals: np.ndarray
    """Computed minus calibrated, in millimetres."""

    def frame_from_scan(self, camera: Camera, pixel_mm: float) -> np.ndarray:
        """2×3, to the pixels of a frame whose centre is the origin of the fiducial marks."""
        matrix = self.film_from_scan * [[1], [-1]] / pixel_mm
        matrix[:, 2] += (camera.width - 1) / 2, (camera.height - 1) / 2
        return matrix


def orient_interior(pixels: np.ndarray, millimetres: np.ndarray) -> Interior | None:
    """An affine fit, which takes up the film's shrinkage. None unless three marks span the frame."""
    design = np.column_stack([pixels, np.ones(len(pixels))])
    if len(pixels) < 3 or np.linalg.matrix_rank(pixels - pixels.mean(axis=0), 0.05 * np.ptp(pixels)) < 2:
        return None
    matrix = np.linalg.lstsq(design, millimetres)[0]
    return Interior(matrix.T, design @ matrix - millimetres)


def find_fiducials(known: np.ndarray, pixels: np.ndarray, scan: np.ndarray) -> np.ndarray:
    """Where a scan shows the marks that lie at `pixels` in the scan `known`; NaN for one that is not found."""
    half, reach = (max(8, round(share * known.shape[1])) for share in (_TEMPLATE, _SEARCH))
    found = np.full(pixels.shape, np.nan)
    for index, pixel in enumerate(pixels):
        template = cv2.getRectSubPix(known, (2 * half + 1,) * 2, pixel.tolist())
        window = cv2.getRectSubPix(scan, (2 * (half + reach) + 1,) * 2, pixel.round().tolist())
        scores = cv2.matchTemplate(window, template, cv2.TM_CCOEFF_NORMED)
        _, best, _, (column, row) = cv2.minMaxLoc(scores)
        if best >= _LEAST_CORRELATION and min(column, row) > 0 and max(column, row) < 2 * reach:
            lines = scores[row, column - 1 : column + 2], scores[row - 1 : row + 2, column]
            fraction = [(a - c) / (2 * (a - 2 * b + c)) for a, b, c in lines]
            found[index] = pixel.round() - reach + np.add((column, row), fraction)
    return found
