"""Height grids with gaps: local planes, filling and sampling. A gap is NaN."""

import cv2
import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from control.geodesy.grid import Grid

# A spline follows the bends of the ground across gaps up to about this many metres, and flattens beyond.
_TENSION_LENGTH = 25.0
# It takes its slope from this many cells round a gap, since the rim alone is noisy.
_RIM = 6
_RIM_WEIGHT = 0.05
_MOST_UNKNOWNS = 40_000


def heights_at(heights: np.ndarray, grid: Grid, plan: np.ndarray) -> np.ndarray:
    """Bilinear heights at points; NaN beside a gap or outside the grid."""
    values = ndimage.map_coordinates(heights, grid.locate(plan), order=1, mode="nearest", output=float)
    return np.where(grid.contains(plan), values, np.nan)


def nearest_filled(heights: np.ndarray) -> np.ndarray:
    nearest = ndimage.distance_transform_edt(np.isnan(heights), return_distances=False, return_indices=True)
    return heights[tuple(nearest)]


def local_planes(heights: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """At each cell, the height of a plane through the known cells round it (NaN if few), and its rise per cell."""
    known = np.isfinite(heights).astype(float)
    values = np.nan_to_num(heights.astype(float))
    steps = np.arange(-radius, radius + 1.0)
    bell = np.exp(-((steps / radius) ** 2))

    def moment(image: np.ndarray, across: int, down: int) -> np.ndarray:
        return cv2.sepFilter2D(image, -1, bell * steps**across, bell * steps**down, borderType=cv2.BORDER_CONSTANT)

    weight = moment(known, 0, 0)
    weight[weight < 1.2] = np.nan
    u, v, z = moment(known, 1, 0) / weight, moment(known, 0, 1) / weight, moment(values, 0, 0) / weight
    uu, vv = moment(known, 2, 0) / weight - u * u + 0.01, moment(known, 0, 2) / weight - v * v + 0.01
    uv = moment(known, 1, 1) / weight - u * v
    uz, vz = moment(values, 1, 0) / weight - u * z, moment(values, 0, 1) / weight - v * z
    across, down = (uz * vv - vz * uv) / (uu * vv - uv * uv), (vz * uu - uz * uv) / (uu * vv - uv * uv)
    return z - across * u - down * v, np.hypot(across, down)


def spline_filled(heights: np.ndarray, cell: float) -> np.ndarray:
    """Fill gaps with a thin-plate spline in tension, which carries a hillside on under a building."""
    gaps = np.isnan(heights)
    if gaps.all() or not gaps.any():
        return heights
    free = cv2.dilate(gaps.astype(np.uint8), np.ones((2 * _RIM + 1,) * 2, np.uint8)) > 0
    if free.sum() > _MOST_UNKNOWNS:
        near, _ = local_planes(heights, 2)
        patched = np.where(gaps & (cv2.blur((~gaps).astype(np.float32), (5, 5)) > 0.3), near, heights)
        coarse = spline_filled(_halved(patched), 2 * cell)
        fine = cv2.resize(coarse, None, fx=2, fy=2, interpolation=cv2.INTER_LINEAR)[: len(gaps), : gaps.shape[1]]
        return np.where(np.isnan(patched), fine, patched)

    level = float(np.nanmedian(heights))
    values = np.nan_to_num(heights.astype(float) - level).ravel()
    bending = _bending(len(heights), heights.shape[1], cell / _TENSION_LENGTH)
    free = free.ravel()
    unknown = bending[:, free]
    weight = np.where(gaps.ravel()[free], 0, _RIM_WEIGHT)
    normals = (unknown.T @ unknown + sparse.diags_array(weight)).tocsc()
    right = weight * values[free] - unknown.T @ (bending @ np.where(free, 0, values))
    values[free] = splu(normals, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve(right)
    smooth = values.reshape(gaps.shape) + level
    # What smoothing took off the rim fades out over the first cells of the gap, so that no step is left.
    rim = cv2.GaussianBlur(np.dstack([np.nan_to_num(heights - smooth), ~gaps]), (0, 0), 0.8)
    return np.where(gaps, smooth + rim[..., 0] / (rim[..., 1] + 0.02), heights)


def _halved(heights: np.ndarray) -> np.ndarray:
    padded = np.pad(heights.astype(float), [(0, size % 2) for size in heights.shape], mode="edge")
    blocks = padded.reshape(len(padded) // 2, 2, -1, 2)
    with np.errstate(invalid="ignore"):
        return np.nansum(blocks, axis=(1, 3)) / np.isfinite(blocks).sum(axis=(1, 3))


def _bending(rows: int, columns: int, tension: float) -> sparse.csc_array:
    def differences(size: int, order: int) -> sparse.csr_array:
        operator = sparse.eye_array(size, format="csr")
        for _ in range(order):
            operator = operator[1:] - operator[:-1]
        return operator

    terms = ((2, 0, 1.0), (0, 2, 1.0), (1, 1, 2**0.5), (1, 0, tension), (0, 1, tension))
    blocks = [w * sparse.kron(differences(rows, a), differences(columns, b), "csr") for a, b, w in terms]
    return sparse.vstack(blocks).tocsc()
