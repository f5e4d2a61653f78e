"""The classical checks of stereo models: y-parallax in each, and the fit of each to the next.

They are made at the tie points nearest the standard places, whatever their residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from photogram.block import Block, Observations, groups
from photogram.intersection import intersect

# Shares of the overlap, along the base and across it.
_STANDARD = [(along, across) for along in (0.1, 0.9) for across in (0.1, 0.5, 0.9)]
_BETWEEN = [(0.5, 0.1), (0.5, 0.5), (0.5, 0.9), (0.3, 0.3), (0.7, 0.7)]
_LINKS = [(0.5, 0.1), (0.5, 0.5), (0.5, 0.9)]


@dataclass(frozen=True)
class Model:
    photos: tuple[int, int]
    standard_parallax: float
    """The largest, in pixels, like the next. NaN where there is no point."""
    check_parallax: float
    link_plan: float
    """The largest difference from the next model, in metres, like the next."""
    link_height: float
    ground_pixel: float
    height_over_base: float


def measure_models(block: Block, strips: Sequence[np.ndarray]) -> list[Model]:
    seen, models = block.observations, []
    rows_of = dict(groups(seen.photo))

    def shared(photos: np.ndarray, places: list[tuple[float, float]]) -> list[Observations]:
        """For each photo, its measurements of the common points nearest the places."""
        own = [seen[rows_of[photo]] for photo in photos]
        common = reduce(np.intersect1d, (one.point for one in own))
        if len(common) == 0:
            return []
        base = np.diff(block.centres[photos[:2], :2], axis=0)[0] @ (1, 1j)
        turned = block.points[common, :2] @ (1, 1j) / base
        shares = [(part - part.min()) / max(np.ptp(part), 1e-9) for part in (turned.real, turned.imag)]
        chosen = common[[np.hypot(shares[0] - along, shares[1] - across).argmin() for along, across in places]]
        return [
            replace(one[(one.point == chosen[:, None]).argmax(axis=1)], point=np.arange(len(chosen))) for one in own
        ]

    for strip in strips:
        for at in range(len(strip) - 1):
            if not (pair := shared(strip[at : at + 2], _STANDARD + _BETWEEN)):
                continue
            left, right = (block.directions(one) for one in pair)
            bases, focal = block.origins(pair[1]) - block.origins(pair[0]), block.view(strip[at]).camera.focal
            normals = np.cross(bases, left)
            parallax = focal * np.abs((normals * right).sum(axis=1)) / np.linalg.norm(normals, axis=1)
            differences = np.full((1, 3), np.nan)
            if at + 2 < len(strip) and (three := shared(strip[at : at + 3], _LINKS)):
                first, second = (
                    intersect(block, Observations.joined(two), len(_LINKS), 0) for two in (three[:2], three[1:])
                )
                differences = first - second
            height = block.centres[strip[at], 2] - np.median(block.points[seen.point[rows_of[strip[at]]], 2])
            models.append(
                Model(
                    (int(strip[at]), int(strip[at + 1])),
                    float(parallax[: len(_STANDARD)].max()),
                    float(parallax[len(_STANDARD) :].max()),
                    float(np.hypot(*differences.T[:2]).max()),
                    float(np.abs(differences[:, 2]).max()),
                    float(height / focal),
                    float(height / np.linalg.norm(bases[0])),
                )
            )
    return models
