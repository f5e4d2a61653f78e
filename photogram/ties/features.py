"""Detect features on a reduced photo, spread evenly over it."""

from dataclasses import dataclass

import cv2
import numpy as np

from photogram.block import rank_within

WORKING_PIXELS = 1_250_000
_MOST = 5000
_CELLS = 12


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
    return max(1.0, (width * height / WORKING_PIXELS) ** 0.5)


def detect_features(grey: np.ndarray, enlargement: int = 1) -> Features:
    """`grey` may already be reduced: `enlargement` full-size pixels make one of its own."""
    reduction = reduction_for(*grey.shape)
    size = np.round(np.array(grey.shape[::-1]) / reduction).astype(int)
    small = cv2.resize(grey, size.tolist(), interpolation=cv2.INTER_AREA)
    # Equalising lets lawn and sand compete with trees and roofs for features.
    small = cv2.createCLAHE(clipLimit=3.0, tileGridSize=(8, 8)).apply(small)
    sift = cv2.SIFT_create(nfeatures=2 * _MOST, contrastThreshold=0.02, enable_precise_upscale=True)
    found, descriptors = sift.detectAndCompute(small, None)
    if not found:
        return Features.none()
    pixel = np.array([point.pt for point in found])
    strength = np.array([point.response * point.size**0.5 for point in found])
    cell = (pixel / size * _CELLS).astype(int) @ (1, _CELLS)
    kept = np.lexsort((-strength, rank_within(cell, -strength)))[:_MOST]
    root = np.sqrt(descriptors[kept] / np.maximum(descriptors[kept].sum(axis=1, keepdims=True), 1))
    full = (pixel[kept] + 0.5) * (grey.shape[::-1] / size) * enlargement - 0.5
    return Features(full, (512 * root).clip(0, 255).round().astype(np.uint8), reduction * enlargement)
