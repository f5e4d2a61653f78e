"""SIFT's directions and descriptors, from a fixed number of samples round each blob.

A blob is its column, row and layer in one octave, and its scale is in that octave's pixels.
"""

import numpy as np
from numpy import float32

from control.compiled import compiled

_TURNS = 36
# A descriptor has 4 × 4 cells of 8 directions. A cell is 3 scales wide, and shares its samples with its neighbours.
_CELLS, _WAYS, _CELL_SCALES, _SAMPLES, _MOST_SHARE = 4, 8, 3, 20, 0.2
_PLACES = ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5) * (_CELLS + 1)
_SHARES = (1 - np.abs(_PLACES - np.arange(_CELLS)[:, None] + (_CELLS - 1) / 2)).clip(0)
_POOLING = (_SHARES * np.exp(-2 * (_PLACES / _CELLS) ** 2)).astype(float32)
# The direction is taken within this many scales, from a square of this many samples.
_DISC_SCALES, _DISC = 3.75, 13
_ALONG = (np.linspace(-1, 1, _DISC + 2)[1:-1] ** 2).astype(float32)
_DISC_WEIGHTS = ((1 - _ALONG - _ALONG[:, None]).clip(0) ** 2).ravel()


@compiled
def directions(layers: np.ndarray, blobs: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """In turns: each blob's main gradient, and a second where one is nearly as strong, or else -1."""
    angles, votes, smooth = np.full((len(blobs), 2), -1.0), np.zeros(_TURNS), np.zeros(_TURNS)
    patch, gradients = np.empty((_DISC + 2, _DISC + 2), float32), np.empty((2, _DISC * _DISC), float32)
    for at in range(len(blobs)):
        _gradients(layers, blobs[at], 2 * _DISC_SCALES * scales[at] / (_DISC + 1), 0.0, patch, gradients)
        votes[:] = 0
        for k in range(_DISC * _DISC):
            votes[np.uint32(gradients[1, k] * _TURNS + 0.5) % _TURNS] += _DISC_WEIGHTS[k] * gradients[0, k]
        for n in range(_TURNS):
            near = votes[n - 1] + votes[n + 1 - _TURNS]
            smooth[n] = votes[n - 2] + votes[n + 2 - _TURNS] + 4 * near + 6 * votes[n]
        most = smooth.max()
        for n in range(_TURNS):
            before, own, after = smooth[n - 1], smooth[n], smooth[n + 1 - _TURNS]
            if own > max(before, after, 0.85 * most):
                angles[at, int(own < most)] = (n + (before - after) / (2 * (before + after - 2 * own))) / _TURNS % 1
    return angles


def describe(layers: np.ndarray, blobs: np.ndarray, scales: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Shaped (blobs, 128), in no particular unit."""
    pooled = _histograms(layers, blobs, scales, angles)
    return np.minimum(pooled, _MOST_SHARE * np.linalg.norm(pooled, axis=1, keepdims=True))


@compiled
def _histograms(layers: np.ndarray, blobs: np.ndarray, scales: np.ndarray, angles: np.ndarray) -> np.ndarray:
    pooled = np.empty((len(blobs), _CELLS, _CELLS, _WAYS), float32)
    patch, gradients = np.empty((_SAMPLES + 2, _SAMPLES + 2), float32), np.empty((2, _SAMPLES * _SAMPLES), float32)
    votes, by_cell = np.empty((_SAMPLES, _SAMPLES * _WAYS), float32), np.empty((_CELLS, _SAMPLES * _WAYS), float32)
    flat = votes.reshape(-1)
    for at in range(len(blobs)):
        spacing = _CELL_SCALES * scales[at] * (_CELLS + 1) / _SAMPLES
        _gradients(layers, blobs[at], spacing, 2 * np.pi * angles[at], patch, gradients)
        flat[:] = 0
        for k in range(_SAMPLES * _SAMPLES):
            way = gradients[1, k] * float32(_WAYS)
            lower, over = np.int32(way), (way - np.floor(way)) * gradients[0, k]
            flat[np.uint64(k * _WAYS + (lower & (_WAYS - 1)))] = gradients[0, k] - over
            flat[np.uint64(k * _WAYS + ((lower + 1) & (_WAYS - 1)))] = over
        np.dot(_POOLING, votes, by_cell)
        for row in range(_CELLS):
            np.dot(_POOLING, by_cell[row].reshape(_SAMPLES, _WAYS), pooled[at, row])
    return pooled.reshape(len(blobs), _CELLS * _CELLS * _WAYS)


@compiled
def _gradients(
    layers: np.ndarray, blob: np.ndarray, spacing: float, angle: float, patch: np.ndarray, gradients: np.ndarray
) -> None:
    """Sample a turned square into `patch`, and give the size and the direction, in turns, of its inner gradients."""
    side, layer, one = len(patch), np.uint64(round(blob[2])), np.uint64(1)
    cosine, sine = float32(spacing * np.cos(angle)), float32(spacing * np.sin(angle))
    right, bottom, middle = float32(layers.shape[2] - 1.01), float32(layers.shape[1] - 1.01), float32(side - 1) / 2
    for row in range(side):
        x0 = float32(blob[0] - middle * cosine - (row - middle) * sine)
        y0 = float32(blob[1] - middle * sine + (row - middle) * cosine)
        for column in range(side):
            x = min(max(x0 + float32(column) * cosine, float32(0)), right)
            y = min(max(y0 + float32(column) * sine, float32(0)), bottom)
            c, r, x, y = np.uint64(np.int32(x)), np.uint64(np.int32(y)), x - np.floor(x), y - np.floor(y)
            upper = layers[layer, r, c] + x * (layers[layer, r, c + one] - layers[layer, r, c])
            lower = layers[layer, r + one, c] + x * (layers[layer, r + one, c + one] - layers[layer, r + one, c])
            patch[row, column] = upper + y * (lower - upper)
    for row in range(side - 2):
        for column in range(side - 2):
            at = np.uint64(row * (side - 2) + column)
            gradients[0, at] = patch[row + 1, column + 2] - patch[row + 1, column]
            gradients[1, at] = patch[row + 2, column + 1] - patch[row, column + 1]
    for k in range(gradients.shape[1]):
        x, y = gradients[0, k], gradients[1, k]
        gradients[0, k], gradients[1, k] = np.sqrt(x * x + y * y), _turns(x, y)


@compiled
def _turns(x: float32, y: float32) -> float32:
    """The arc tangent to a quarter of a degree, in a form that runs on vectors."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + float32(1e-20))
    angle = ratio * (float32(0.125) + float32(0.0435) * (float32(1) - ratio))
    angle = float32(0.25) - angle if abs(y) > abs(x) else angle
    angle = float32(0.5) - angle if x < 0 else angle
    return float32(1) - angle if y < 0 else angle
