import cv2
import numpy as np
import pytest

from photogram.targets import find_targets

PATTERNS = {
    "disc": lambda u, v: np.hypot(u, v) < 0.55,
    "checker": lambda u, v: u * v > 0,
    "cross": lambda u, v: np.minimum(abs(u), abs(v)) < 0.2,
}


def picture(pattern, centre, size, random):
    """A tilted, turned target on rough ground, sampled 8 × 8 times in each pixel."""
    fine = (np.arange(8 * 160) + 0.5) / 8 - 0.5
    turned = (np.add(*np.meshgrid(fine, 1j * fine)) - complex(*centre)) * np.exp(1j * random.uniform(0, 6)) / size
    u, v = turned.real, turned.imag / random.uniform(0.8, 1)
    ground = cv2.resize(random.normal(110, 14, (40, 40)), u.shape, interpolation=cv2.INTER_CUBIC)
    scene = np.where(np.maximum(abs(u), abs(v)) < 1, 40 + 180 * pattern(u, v), ground)
    blurred = cv2.GaussianBlur(cv2.resize(scene, (160, 160), interpolation=cv2.INTER_AREA), (0, 0), 0.8)
    return random.normal(blurred, 3).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("shape", PATTERNS)
@pytest.mark.parametrize("size", [7, 14, 30])
def test_targets_are_found_to_a_fraction_of_a_pixel(shape, size):
    for random in map(np.random.default_rng, range(3)):
        centre = random.uniform(70, 90, 2)
        best = find_targets(picture(PATTERNS[shape], centre, size, random), np.array([80, 80]), 20)[0]
        assert (best.shape, np.linalg.norm(best.pixel - centre) < 0.15) == (shape, True)


def test_a_road_marking_is_no_target():
    stripe = picture(lambda u, v: abs(u) < 0.02, (80, 80), 200, np.random.default_rng(0))
    assert find_targets(stripe, np.array([80, 80]), 20) == []
