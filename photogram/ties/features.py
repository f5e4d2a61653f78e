"""Detect features on a reduced photo, spread evenly over it."""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from photogram.block import rank_within
from photogram.ties.blobs import describe_blobs

_WORKING_PIXELS = 1_250_000
# Reduced further, a feature would span whole buildings and mark no one point.
_MOST_REDUCTION = 4.0
# The finest features show only in a picture somewhat larger than that.
_SEARCHED_PIXELS, _FINER = 1_800_000, 1.2
_MOST = 4500
_CELL, _BAND_MARGIN = 116, 40


@dataclass(frozen=True)
class Features:
    pixel: np.ndarray
    """In the full-size photo."""
    descriptors: np.ndarray
    """RootSIFT, as bytes."""
    reduction: float
    """Full-size pixels in one pixel of the picture that was searched."""

    @classmethod
    def none(cls) -> "Features":
        return cls(np.zeros((0, 2)), np.zeros((0, 128), np.uint8), 1.0)

    def unit_descriptors(self) -> np.ndarray:
        vectors = self.descriptors.astype(np.float32)
        return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1)


def reduction_for(width: int, height: int) -> float:
    return float(np.clip((width * height / _WORKING_PIXELS) ** 0.5, 1, _MOST_REDUCTION))


def detect_features(grey: np.ndarray, enlargement: int = 1) -> Features:
    """`grey` may already be reduced: `enlargement` full-size pixels make one of its own."""
    full_size = np.array(grey.shape[::-1]) * enlargement
    reduction = reduction_for(*full_size)
    working = full_size.prod() / reduction**2
    size = np.round(full_size / reduction * np.clip((_SEARCHED_PIXELS / working) ** 0.5, _FINER, 2)).astype(int)
    small = cv2.resize(
        grey, size.tolist(), interpolation=cv2.INTER_AREA if size[0] < grey.shape[1] else cv2.INTER_CUBIC
    )
    # Equalising lets lawn and sand compete with trees and roofs for features.
    small = cv2.createCLAHE(clipLimit=3.0, tileGridSize=(8, 8)).apply(small)
    # The scale space needs 100 bytes for each pixel, so a large frame is searched in bands.
    bands = max(1, round(working / _WORKING_PIXELS))
    edges = np.linspace(0, len(small), bands + 1).astype(int)
    most = int(_MOST * bands**0.7) // bands
    pixel, descriptors = (
        np.vstack(part) for part in zip(*(_in_band(small, *band, most) for band in pairwise(edges)), strict=True)
    )
    root = np.sqrt(descriptors / np.maximum(descriptors.sum(axis=1, keepdims=True), 1))
    return Features(
        (pixel + 0.5) * full_size / size - 0.5, (512 * root).clip(0, 255).round().astype(np.uint8), reduction
    )


def _in_band(image: np.ndarray, top: int, bottom: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    first = max(0, top - _BAND_MARGIN)

    def spread(pixel: np.ndarray, strength: np.ndarray) -> np.ndarray:
        kept = np.lexsort((-strength, rank_within((pixel // _CELL).astype(int) @ (1, 1 << 10), -strength)))
        return kept[(pixel[kept, 1] >= top - first) & (pixel[kept, 1] < bottom - first)][:most]

    pixel, descriptors = describe_blobs(image[first : bottom + _BAND_MARGIN], spread)
    return pixel + np.array([0, first]), descriptors
