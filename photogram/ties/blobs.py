"""SIFT's keypoints, found here so that only the chosen ones are oriented and described.

OpenCV's own detector doubles the picture and orients every candidate, which costs three times as much.
"""

from collections.abc import Callable

import cv2
import numpy as np

from control.compiled import compiled

_SIGMA, _LAYERS, _OCTAVES = 1.3, 3, 5
_LEAST_CONTRAST, _MOST_ELONGATION = np.float32(1.5), 10.0
_BINS, _BORDER = 36, 5


def describe_blobs(
    grey: np.ndarray, choose: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Pixels and descriptors. `choose` is given the pixels and strengths of all, and returns the rows to keep."""
    pyramid = _pyramid(grey)
    found = [np.reshape(_extrema(layers[1:] - layers[:-1]), (-1, 4)) for layers in pyramid]
    octaves, blobs = np.repeat(np.arange(len(found)), list(map(len, found))), np.vstack(found)
    pixels, sigmas = blobs[:, :2] * 2.0 ** octaves[:, None], _SIGMA * 2 ** (octaves + blobs[:, 2] / _LAYERS)
    kept = choose(pixels, blobs[:, 3] * sigmas**0.5) if len(blobs) else np.zeros(0, int)
    points = []
    for octave, layers in enumerate(pyramid):
        rows = kept[octaves[kept] == octave]
        angles = _directions(layers, blobs[rows])
        rows = rows[np.nonzero(angles >= 0)[0]]
        table = np.column_stack([pixels[rows], 2 * sigmas[rows], angles[angles >= 0], blobs[rows, 2].round()])
        points += [
            cv2.KeyPoint(x, y, size, angle, 0, octave | int(layer) << 8) for x, y, size, angle, layer in table.tolist()
        ]
    if not points:
        return np.zeros((0, 2)), np.zeros((0, 128))
    points, descriptors = cv2.SIFT_create(nOctaveLayers=_LAYERS, sigma=_SIGMA).compute(grey, points)
    return cv2.KeyPoint.convert(points).astype(float), descriptors


def _pyramid(grey: np.ndarray) -> list[np.ndarray]:
    sigmas = _SIGMA * 2 ** (np.arange(_LAYERS + 3) / _LAYERS)
    base, octaves = cv2.GaussianBlur(grey.astype(np.float32), (0, 0), (_SIGMA**2 - 0.25) ** 0.5), list[np.ndarray]()
    while len(octaves) < _OCTAVES and (min(base.shape) > 4 * _BORDER or not octaves):
        octaves.append(layers := np.empty((len(sigmas), *base.shape), np.float32))
        layers[0] = base
        for at, step in enumerate(np.diff(sigmas**2) ** 0.5):
            cv2.GaussianBlur(layers[at], (2 * int(3 * step + 0.5) + 1,) * 2, step, layers[at + 1])
        base = layers[_LAYERS, ::2, ::2]
    return octaves


@compiled
def _extrema(dog: np.ndarray) -> list[tuple[float, float, float, float]]:
    """Column, row, layer and contrast of each."""
    found, peaks = [], np.zeros(dog.shape[2], np.bool_)
    for s in range(1, len(dog) - 1):
        for y in range(_BORDER, dog.shape[1] - _BORDER):
            up, own, down, finer, coarser = dog[s, y - 1], dog[s, y], dog[s, y + 1], dog[s - 1, y], dog[s + 1, y]
            # Without branches, this loop runs on vectors.
            for x in range(len(own) - 2):
                v, a, b, c, d = own[x + 1], own[x], own[x + 2], up[x + 1], down[x + 1]
                highest = max(max(max(a, b), max(c, d)), max(max(finer[x + 1], coarser[x + 1]), _LEAST_CONTRAST))
                lowest = min(min(min(a, b), min(c, d)), min(min(finer[x + 1], coarser[x + 1]), -_LEAST_CONTRAST))
                peaks[x + 1] = (v > highest) | (v < lowest)
            for x in range(_BORDER, len(own) - _BORDER):
                if peaks[x] and _is_extreme(dog, s, y, x):
                    dx, dy, ds, contrast = _vertex(dog, s, y, x)
                    if max(abs(dx), abs(dy)) < 1:
                        found.append((x + dx, y + dy, s + min(max(ds, -0.49), 0.49), contrast))
    return found


@compiled
def _is_extreme(dog: np.ndarray, s: int, y: int, x: int) -> bool:
    own = dog[s, y, x]
    for layer in range(s - 1, s + 2):
        for row in range(y - 1, y + 2):
            for column in range(x - 1, x + 2):
                if dog[layer, row, column] * own > own * own:
                    return False
    return True


@compiled
def _vertex(dog: np.ndarray, s: int, y: int, x: int) -> tuple[float, float, float, float]:
    """The steps to the peak, which are infinite on an edge, and the contrast."""
    own, v = dog[s], dog[s, y, x]
    gx, gy = (own[y, x + 1] - own[y, x - 1]) / 2, (own[y + 1, x] - own[y - 1, x]) / 2
    xx, yy = own[y, x + 1] + own[y, x - 1] - 2 * v, own[y + 1, x] + own[y - 1, x] - 2 * v
    xy = (own[y + 1, x + 1] + own[y - 1, x - 1] - own[y + 1, x - 1] - own[y - 1, x + 1]) / 4
    determinant = xx * yy - xy * xy
    if determinant * (_MOST_ELONGATION + 1) ** 2 <= (xx + yy) ** 2 * _MOST_ELONGATION:
        return np.inf, np.inf, 0.0, 0.0
    below, above = dog[s - 1, y, x], dog[s + 1, y, x]
    ds = (below - above) / (2 * (below + above - 2 * v)) if below != above else 0.0
    return (xy * gy - yy * gx) / determinant, (xy * gx - xx * gy) / determinant, ds, abs(v)


@compiled
def _directions(layers: np.ndarray, blobs: np.ndarray) -> np.ndarray:
    """In degrees: each blob's main gradient, and a second where one is nearly as strong, or else -1."""
    angles, votes, smooth = np.full((len(blobs), 2), -1.0), np.zeros(_BINS), np.zeros(_BINS)
    for at, (x, y, layer, _) in enumerate(blobs):
        image, sigma = layers[round(layer)], 1.5 * _SIGMA * 2 ** (layer / _LAYERS)
        reach, votes[:] = int(2.5 * sigma), 0
        for row in range(max(round(y) - reach, 1), min(round(y) + reach + 1, image.shape[0] - 1)):
            for column in range(max(round(x) - reach, 1), min(round(x) + reach + 1, image.shape[1] - 1)):
                weight = 1 - ((row - y) ** 2 + (column - x) ** 2) / (2.5 * sigma) ** 2
                if weight > 0:
                    gx, gy = (
                        image[row, column + 1] - image[row, column - 1],
                        image[row + 1, column] - image[row - 1, column],
                    )
                    votes[round(np.arctan2(gy, gx) * _BINS / (2 * np.pi)) % _BINS] += weight**2 * np.sqrt(
                        gx * gx + gy * gy
                    )
        for n in range(_BINS):
            smooth[n] = (
                votes[n - 2] + votes[(n + 2) % _BINS] + 4 * (votes[n - 1] + votes[(n + 1) % _BINS]) + 6 * votes[n]
            )
        most = smooth.max()
        for n in range(_BINS):
            before, own, after = smooth[n - 1], smooth[n], smooth[(n + 1) % _BINS]
            if own > max(before, after, 0.85 * most):
                angles[at, int(own < most)] = (
                    (n + (before - after) / (2 * (before + after - 2 * own))) * 360 / _BINS % 360
                )
    return angles
