"""Solve normal equations that are a band (the photos) with a dense border (the cameras and the rest)."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee


def band_order(photo: np.ndarray, point: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, int]:
    """A place in the band for each free photo (-1 for the rest), and how far apart linked photos then lie."""
    indices = np.flatnonzero(free)
    slot = np.full(len(free), -1)
    if len(indices) == 0:
        return slot, 0
    shape = (point.max() + 1, len(free))
    sees = sparse.csr_array((np.ones(len(photo), np.float32), (point, photo)), shape=shape)
    linked = sparse.csr_matrix(sees.T @ sees)[indices][:, indices]
    rows, columns = linked.nonzero()

    def width(places: np.ndarray) -> int:
        return int(np.abs(places[rows] - places[columns]).max(initial=0))

    # The order of flight is often narrower than any that the graph suggests.
    slot[indices] = min(np.arange(len(indices)), np.argsort(reverse_cuthill_mckee(linked, True)), key=width)
    return slot, width(slot[indices])


class BorderedFactor:
    """The Cholesky factor of [[band, border], [border.T, corner]]. Raises LinAlgError when it is singular."""

    def __init__(self, band: np.ndarray, border: np.ndarray, corner: np.ndarray) -> None:
        self._band = linalg.cholesky_banded(band.T, lower=True, overwrite_ab=True, check_finite=False)
        self._through = self._solve_band(border)
        self._corner = linalg.cho_factor(corner - border.T @ self._through, lower=True, check_finite=False)

    def solve(self, right: np.ndarray) -> np.ndarray:
        head, tail = right[: len(self._through)], right[len(self._through) :]
        tail = linalg.cho_solve(self._corner, tail - self._through.T @ head, check_finite=False)
        return np.concatenate([self._solve_band(head) - self._through @ tail, tail])

    def sandwich(self, rows: sparse.csr_array) -> np.ndarray:
        """rows · inverse · rowsᵀ."""
        head, tail = rows[:, : len(self._through)], rows[:, len(self._through) :]
        whitened = linalg.lapack.dtbtrs(self._band, head.toarray().T, uplo="L", overwrite_b=True)[0]
        rest = tail.toarray() - head @ self._through
        return whitened.T @ whitened + rest @ linalg.cho_solve(self._corner, rest.T, check_finite=False)

    def selected_inverse(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The band, the border and the corner of the inverse, by Takahashi's recurrence on blocks of the band."""
        (width, size), factor = self._band.shape, np.ascontiguousarray(self._band.T)
        corner = linalg.cho_solve(self._corner, np.eye(self._through.shape[1]), check_finite=False)
        border, band = -self._through @ corner, np.zeros_like(factor)
        following = np.zeros((0, 0))
        for first in reversed(range(0, size, width)):
            count = min(width, size - first)
            # Rows of the band, laid out with each starting on the diagonal.
            upper = np.zeros((count, 2 * width))
            diagonals = as_strided(upper, (count, width), (upper.strides[0] + upper.itemsize, upper.itemsize))
            diagonals[:] = factor[first : first + count]
            last = count + len(following)
            inverse = linalg.lapack.dtrtri(upper[:, :count])[0]
            through = inverse @ upper[:, count:last]
            upper[:, count:last] = joint = -through @ following
            upper[:, :count] = following = inverse @ inverse.T - joint @ through.T
            upper[:, :last] -= border[first : first + count] @ self._through[first : first + last].T
            band[first : first + count] = diagonals
        return band, border, corner

    def _solve_band(self, right: np.ndarray) -> np.ndarray:
        return linalg.cho_solve_banded((self._band, True), right, check_finite=False)
