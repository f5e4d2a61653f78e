"""What is believed about each camera before the adjustment, and which of its parameters the block can determine."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from photogram.adjustment.priors import Prior
from photogram.camera import PARAMETERS, Camera

Source = Literal["guess", "metadata", "file", "fixed"]

# Loose enough for any frame camera, and firm enough to keep a small block's unknowns sane.
_FOCAL_SHARE = {"guess": 0.5, "metadata": 0.05, "file": 0.01, "fixed": 0.0}
_PRINCIPAL_POINT_SHARE = 0.01
_DISTORTION = {"k1": 0.2, "k2": 0.2, "k3": 0.2, "p1": 0.003, "p2": 0.003, "b1": 0.003, "b2": 0.003}
# Tested in this order, each group as one. A radial term stays while a higher one does.
_GROUPS = (("k3",), ("b1", "b2"), ("p1", "p2"), ("k2",), ("cx", "cy"), ("k1",))
_NEEDED_BY = {"k2": "k3", "k1": "k2"}
_SIGNIFICANT = 3.0


@dataclass(frozen=True)
class NominalCamera:
    name: str
    camera: Camera
    source: Source
    pixel_mm: float | None = None


def lens_prior(nominal: Sequence[NominalCamera], free: Collection[str] = PARAMETERS) -> Prior:
    """Weak observations of the parameters in `free`; the others are held."""
    deviations = []
    for one in nominal:
        centre = _PRINCIPAL_POINT_SHARE * max(one.camera.width, one.camera.height)
        spread = {"focal": _FOCAL_SHARE[one.source] * one.camera.focal, "cx": centre, "cy": centre} | _DISTORTION
        deviations.append([spread[name] if name in free and one.source != "fixed" else 0 for name in PARAMETERS])
    return Prior(np.arange(len(nominal)), np.array([one.camera.values for one in nominal]), np.array(deviations, float))


def insignificant(change: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """A mask of one camera's parameters whose change from nominal is mere noise, by backward elimination."""
    held = np.zeros(len(PARAMETERS), bool)
    # The terms are judged at the present focal length: a shorter one would shrink them all, and prove nothing.
    if covariance[0, 0] > 0:
        covariance = covariance - np.outer(covariance[0], covariance[0]) / covariance[0, 0]
    for group in _GROUPS:
        at = [PARAMETERS.index(name) for name in group]
        if group[0] in _NEEDED_BY and not held[PARAMETERS.index(_NEEDED_BY[group[0]])]:
            continue
        weight = np.linalg.pinv(covariance[np.ix_(at, at)])
        if change[at] @ weight @ change[at] < _SIGNIFICANT**2:
            gain = covariance[:, at] @ weight
            change, covariance = change - gain @ change[at], covariance - gain @ covariance[at]
            held[at] = True
    return held
