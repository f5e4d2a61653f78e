"""Fits of four and seven parameters between common points."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat, model_validator
from pyproj.exceptions import ProjError
from scipy.special import fdtri

from control.formats.angles import ARCSECOND
from control.geodesy.crs import CoordinateSystem
from control.geodesy.geocentric import from_geocentric, geocentric_from
from control.messages import InputError, Text
from control.traverse.geometry import plane_similarity

# The chance of calling any point of a sound set bad, and the miss in metres under which none is.
_FALSE_ALARM, _NEGLIGIBLE = 0.01, 0.005
_NEAR_THE_SURFACE = 6e6


class Transformation(BaseModel):
    """`plane` turns and scales east and north; a positive rotation increases azimuths.

    `space` is Bursa-Wolf on geocentric coordinates, with small angles and coordinate-frame signs. With systems at
    its ends, it takes and gives their coordinates.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    model: Literal["plane", "space"]
    shift: tuple[float, float, float]
    scale_ppm: float
    rotation_arcsec: tuple[float, float, float]
    source_wkt: str | None = None
    target_wkt: str | None = None
    centre: tuple[float, float, float] | None = None
    """With `radius`, where the common points lay: in the source's plane, or geocentric."""
    radius: PositiveFloat | None = None

    @model_validator(mode="after")
    def _has_sound_ends(self) -> Self:
        if self.model == "space" and (self.source_wkt is None) != (self.target_wkt is None):
            raise ValueError("seven parameters need both source_wkt and target_wkt, or neither")
        for key, wkt in (("source_wkt", self.source_wkt), ("target_wkt", self.target_wkt)):
            try:
                if wkt is not None:
                    geocentric_from(np.zeros((1, 3)), CoordinateSystem(wkt))
            except (ProjError, AssertionError) as error:
                raise ValueError(f"{key} is no coordinate system") from error
        return self

    def farthest(self, points: np.ndarray) -> float:
        """How far the points reach from the middle of the common points. Zero if that was not saved."""
        if self.centre is None or len(points) == 0:
            return 0.0
        if self.model == "space" and self.source_wkt:
            points = geocentric_from(np.nan_to_num(points), CoordinateSystem(self.source_wkt))
        return float(np.fmax.reduce(_distances(points, np.array(self.centre), self.model), initial=0))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Heights in a grid or in degrees pass unchanged: a change of ellipsoid does not move normal heights."""
        scale, turn = self.scale_ppm * 1e-6, np.array(self.rotation_arcsec) * ARCSECOND
        if self.model == "plane":
            moved = (points[:, 1] + 1j * points[:, 0]) * (1 + scale) * np.exp(1j * turn[2])
            return np.column_stack([moved.imag + self.shift[0], moved.real + self.shift[1], points[:, 2]])
        if self.source_wkt is None:
            return points * (1 + scale) + np.cross(points, turn) + self.shift
        bare = self.model_copy(update={"source_wkt": None})
        moved = from_geocentric(
            bare(geocentric_from(np.nan_to_num(points), CoordinateSystem(self.source_wkt))),
            CoordinateSystem(self.target_wkt),
        )
        return np.column_stack([moved[:, :2], points[:, 2]])


@dataclass(frozen=True)
class Fit:
    transformation: Transformation
    residuals: np.ndarray
    """Transformed minus given, for every point: two columns in the plane, three in space."""
    used: np.ndarray
    sigma0: float | None


def fit_transformation(source: np.ndarray, target: np.ndarray, model: Literal["plane", "space"]) -> Fit:
    """Equal weights. A point that the others contradict is left out, while enough remain to judge by."""
    axes, unknowns = (2, 4) if model == "plane" else (3, 7)
    used = np.ones(len(source), bool)

    def solved(mask: np.ndarray) -> tuple[Transformation, np.ndarray, float]:
        transformation = (_plane if model == "plane" else _space)(source[mask], target[mask])
        residuals = (transformation(source) - target)[:, :axes]
        return transformation, residuals, float((residuals[mask] ** 2).sum())

    spread = (
        np.linalg.svd(source[:, :axes] - source[:, :axes].mean(axis=0), compute_uv=False)
        if len(source) >= axes
        else np.zeros(2)
    )
    if spread[axes - 2] <= 1e-6 * spread[0]:
        raise InputError(
            Text("The common points are too few, or lie at one place or on one line.", "公共点太少，或重合、共线。"),
            Text(
                f"Give at least {axes} well-spread points with the same names in both files.",
                f"请在两个文件中给出至少 {axes} 个同名且分布良好的点。",
            ),
        )
    transformation, residuals, squares = solved(used)
    while (left := axes * (used.sum() - 1) - unknowns) >= 2:
        trials = {point: solved(used & (np.arange(len(used)) != point)) for point in np.flatnonzero(used).tolist()}
        point = min(trials, key=lambda one: trials[one][2])
        is_worse = (squares - trials[point][2]) / axes > fdtri(axes, left, 1 - _FALSE_ALARM / used.sum()) * trials[
            point
        ][2] / left
        if not is_worse or np.linalg.norm(trials[point][1][point]) < _NEGLIGIBLE:
            break
        used[point], (transformation, residuals, squares) = False, trials[point]
    redundancy = axes * used.sum() - unknowns
    centre = np.nan_to_num(source[used].mean(axis=0)).round(3)
    radius = round(float(_distances(source[used], centre, model).max()) + 0.001, 3)
    transformation = transformation.model_copy(update={"centre": tuple(centre.tolist()), "radius": radius})
    return Fit(transformation, residuals, used, float(np.sqrt(squares / redundancy)) if redundancy else None)


def _distances(points: np.ndarray, centre: np.ndarray, model: str) -> np.ndarray:
    """Along the ground, so that a drawing without heights is no farther than one with them."""
    if model == "plane":
        return np.linalg.norm(points[:, :2] - centre[:2], axis=1)
    if (size := np.linalg.norm(centre)) > _NEAR_THE_SURFACE:
        points = points * (size / np.linalg.norm(points, axis=1, keepdims=True).clip(1))
    return np.linalg.norm(points - centre, axis=1)


def _plane(source: np.ndarray, target: np.ndarray) -> Transformation:
    a, b = (points[:, 1] + 1j * points[:, 0] for points in (source, target))
    factor, shift = plane_similarity(a, b)
    turn = (0, 0, float(np.angle(factor)) / ARCSECOND)
    return Transformation(
        model="plane", shift=(shift.imag, shift.real, 0), scale_ppm=1e6 * (abs(factor) - 1), rotation_arcsec=turn
    )


def _space(source: np.ndarray, target: np.ndarray) -> Transformation:
    middle, change = source.mean(axis=0), target - source
    design = np.stack([source - middle, *(np.cross(source - middle, axis) for axis in np.eye(3))], axis=-1).reshape(
        -1, 4
    )
    scale, *turn = np.linalg.lstsq(design, (change - change.mean(axis=0)).ravel())[0]
    shift = change.mean(axis=0) - scale * middle - np.cross(middle, turn)
    return Transformation(
        model="space",
        shift=shift.tolist(),
        scale_ppm=1e6 * scale,
        rotation_arcsec=(np.array(turn) / ARCSECOND).tolist(),
    )
