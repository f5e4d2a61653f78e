"""A route's centre line of straights, clothoids and arcs. Inside, a place is north + i·east."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from control.messages import InputError, Text

# No element turns through more than half a circle, over which this rule is exact to rounding.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# In metres. Curves designed to meet overlap by the rounding of their corners' coordinates.
_TOUCHING = 0.005
_ROUNDING = 1e-5
_SAMPLE_STEP, _NEWTON_STEPS = 2.0, 6


def format_chainage(metres: float, digits: int = 1) -> str:
    kilometres, rest = divmod(round(abs(metres) * 10**digits), 1000 * 10**digits)
    return f"{'-' if metres < 0 else ''}K{kilometres}+{rest / 10**digits:0{3 + digits + bool(digits)}.{digits}f}"


@dataclass(frozen=True)
class Corner:
    """Where two straights meet, with the curve that rounds it; or an end of the route."""

    name: str
    east: float
    north: float
    radius: float = 0.0
    spiral_in: float = 0.0
    spiral_out: float = 0.0
    line: int | None = None

    @property
    def place(self) -> complex:
        return complex(self.north, self.east)


@dataclass(frozen=True)
class Curve:
    corner: Corner
    deflection: float
    """Positive to the right."""
    tangent_in: float
    tangent_out: float
    pieces: tuple[tuple[float, float, float], ...]
    """The length of each, and its curvature at either end."""

    @property
    def length(self) -> float:
        return sum(piece[0] for piece in self.pieces)


@dataclass(frozen=True)
class Alignment:
    corners: tuple[Corner, ...]
    curves: tuple[Curve, ...]
    curve_starts: tuple[float, ...]
    bounds: np.ndarray
    """The chainages at which the elements start, and that of the end."""
    origins: np.ndarray
    azimuths: np.ndarray
    curvatures: np.ndarray
    rates: np.ndarray
    """Of curvature along each element."""
    equations: tuple[tuple[float, float], ...] = ()
    """Where the stakes' figures jump, and what they jump to. Every other chainage here runs on without a break."""

    @classmethod
    def through(cls, corners: Sequence[Corner], start: float = 0.0, file: Path | None = None) -> "Alignment":
        _require_sound(corners, file)
        legs = [after.place - before.place for before, after in pairwise(corners)]
        curves = [
            _curve(corner, cmath.phase(after / before), file)
            for corner, (before, after) in zip(corners[1:-1], pairwise(legs), strict=True)
        ]
        first, last = (Curve(corners[end], 0, 0, 0, ()) for end in (0, -1))
        elements, starts, chainage = [], [], start
        for leg, (before, after) in zip(legs, pairwise([first, *curves, last]), strict=True):
            straight, azimuth = abs(leg) - before.tangent_out - after.tangent_in, cmath.phase(leg)
            if straight < -_TOUCHING:
                raise _overlap(before, after, -straight, file)
            if straight > 0:
                elements.append(
                    (chainage, before.corner.place + leg / abs(leg) * before.tangent_out, azimuth, 0.0, 0.0)
                )
            chainage += max(straight, 0)
            starts.append(chainage)
            place = after.corner.place - leg / abs(leg) * after.tangent_in
            for length, entry, exit in after.pieces:
                elements.append((chainage, place, azimuth, entry, (exit - entry) / length))
                place += cmath.exp(1j * azimuth) * complex(_chord(entry, (exit - entry) / length, length))
                azimuth, chainage = azimuth + (entry + exit) / 2 * length, chainage + length
        bounds, origins, azimuths, curvatures, rates = map(np.array, zip(*elements, strict=True))
        bounds = np.r_[bounds, chainage]
        return cls(tuple(corners), tuple(curves), tuple(starts[:-1]), bounds, origins, azimuths, curvatures, rates)

    @property
    def start(self) -> float:
        return float(self.bounds[0])

    @property
    def end(self) -> float:
        return float(self.bounds[-1])

    def place(self, chainages: np.ndarray, offsets: np.ndarray | float = 0.0) -> np.ndarray:
        """East and north. Offsets are to the right, and broadcast against the chainages."""
        places, azimuths, _ = self._at(self._element(chainages), chainages)
        places = places + 1j * offsets * np.exp(1j * azimuths)
        return np.stack([places.imag, places.real], axis=-1)

    def azimuth(self, chainages: np.ndarray) -> np.ndarray:
        return self._at(self._element(chainages), chainages)[1] % math.tau

    def curvature(self, chainages: np.ndarray) -> np.ndarray:
        return self._at(self._element(chainages), chainages)[2]

    def every(self, step: float) -> np.ndarray:
        """Where the stakes read a multiple of the step, with both ends and every equation."""
        parts = []
        for start, end, jump in zip(*self._stretches(), strict=True):
            first, last = math.floor((start + jump) / step + 1e-6) + 1, math.ceil((end + jump) / step - 1e-6)
            parts += [[start], step * np.arange(first, last) - jump]
        return np.concatenate([*parts, [self.end]])

    def equated(self, back: float, ahead: float) -> "Alignment | None":
        """With one more equation. None unless the stakes read `back` between the last one and the end."""
        start, end, jump = (values[-1] for values in self._stretches())
        is_inside = start + _TOUCHING < back - jump < end - _TOUCHING
        return replace(self, equations=(*self.equations, (float(back - jump), ahead))) if is_inside else None

    def staked(self, chainages: np.ndarray | float) -> np.ndarray:
        """What the stakes read there. At an equation, it is the figure ahead."""
        starts, _, jumps = self._stretches()
        return chainages + jumps[np.searchsorted(starts[1:] - _ROUNDING, chainages)]

    def unstaked(self, figures: np.ndarray) -> np.ndarray:
        """Where each stretch between equations has these figures, a column for each, or NaN. The ends run on."""
        starts, ends, jumps = self._stretches()
        found, starts[0], ends[-1] = figures[:, None] - jumps, -np.inf, np.inf
        return np.where((found > starts - _ROUNDING) & (found < ends + _ROUNDING), found, np.nan)

    def label(self, chainage: float, digits: int = 1) -> str:
        return format_chainage(float(self.staked(chainage)), digits)

    def main_points(self) -> list[tuple[float, str]]:
        """By the letters that Chinese crews write on the stakes."""
        found = [(self.start, self.corners[0].name)]
        for curve, start in zip(self.curves, self.curve_starts, strict=True):
            corner, end = curve.corner, start + curve.length
            marks = [(start, "ZH"), (start + corner.spiral_in, "HY")] if corner.spiral_in else [(start, "ZY")]
            marks += [(end - corner.spiral_out, "YH"), (end, "HZ")] if corner.spiral_out else [(end, "YZ")]
            marks = sorted([*marks, ((start + end) / 2, "QZ")], key=lambda mark: mark[0])
            found += [(at, f"{corner.name} {kind}") for at, kind in marks] if curve.pieces else [(start, corner.name)]
        for (at, _), jump in zip(self.equations, self._stretches()[2], strict=False):
            found.append((at, f"{format_chainage(at + jump, 3)}={self.label(at, 3)}"))
        return sorted([*found, (self.end, self.corners[-1].name)], key=lambda mark: mark[0])

    def locate(self, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chainage and offset of the nearest place on the line. NaN beyond its ends."""
        samples, points = self.every(_SAMPLE_STEP), plan[:, 1] + 1j * plan[:, 0]
        # Several samples, since inside a corner or a hairpin the nearest may be on the wrong leg.
        nearest = samples[cKDTree(self.place(samples)).query(plan[:, :2], k=range(1, min(len(samples), 6) + 1))[1]]
        elements = (self._element(nearest)[..., None] + (-1, 0, 1)).reshape(len(plan), -1).clip(0, len(self.rates) - 1)
        chainages = nearest.repeat(3, axis=1)
        for _ in range(_NEWTON_STEPS):
            chainages = chainages.clip(self.bounds[elements], self.bounds[elements + 1])
            places, azimuths, curvatures = self._at(elements, chainages)
            seen, found = (points[:, None] - places) * np.exp(-1j * azimuths), chainages
            chainages = chainages + seen.real / np.maximum(1 - curvatures * seen.imag, 0.1)
        best = np.arange(len(plan)), np.abs(seen).argmin(axis=1)
        seen, found = seen[best], found[best]
        is_beyond = (found + seen.real < self.start - _TOUCHING) & (found == self.start)
        is_beyond |= (found + seen.real > self.end + _TOUCHING) & (found == self.end)
        return np.where(is_beyond, np.nan, found), np.where(is_beyond, np.nan, np.copysign(np.abs(seen), seen.imag))

    def _stretches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The start and end of each, and what its stakes add to a chainage."""
        starts, figures = np.array([(self.start, self.start), *self.equations], float).T
        return starts, np.r_[starts[1:], self.end], figures - starts

    def _element(self, chainages: np.ndarray) -> np.ndarray:
        return (np.searchsorted(self.bounds, chainages, "right") - 1).clip(0, len(self.rates) - 1)

    def _at(self, elements: np.ndarray, chainages: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        run, azimuth = chainages - self.bounds[elements], self.azimuths[elements]
        curvature, rate = self.curvatures[elements], self.rates[elements]
        places = self.origins[elements] + np.exp(1j * azimuth) * _chord(curvature, rate, run)
        return places, azimuth + (curvature + rate * run / 2) * run, curvature + rate * run


def _chord(curvature: np.ndarray | float, rate: np.ndarray | float, length: np.ndarray | float) -> np.ndarray:
    """From an element's start, along and to the right of its first tangent."""
    total = np.zeros(np.shape(length), complex)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        run = length * (node + 1) / 2
        total += weight * np.exp(1j * (curvature + rate * run / 2) * run)
    return total * length / 2


def _curve(corner: Corner, deflection: float, file: Path | None) -> Curve:
    if not corner.radius:
        return Curve(corner, deflection, 0, 0, ())
    arc = corner.radius * abs(deflection) - (corner.spiral_in + corner.spiral_out) / 2
    if abs(math.sin(deflection)) < 1e-7:
        cause = Text(
            f"The route runs straight on or straight back at {corner.name}, so no curve fits.",
            f"线路在 {corner.name} 处不转向或原路折返，无法设置曲线。",
        )
        raise InputError(
            cause, Text("Check its coordinates, or remove its radius.", "请核对坐标，或删去半径。"), file, corner.line
        )
    if arc < -_TOUCHING:
        cause = Text(
            f"The two transition curves at {corner.name} overlap by {-arc:.3f} m.",
            f"{corner.name} 的两段缓和曲线重叠 {-arc:.3f} m。",
        )
        raise InputError(
            cause, Text("Shorten them, or enlarge the radius.", "请缩短缓和曲线或加大半径。"), file, corner.line
        )
    bend = math.copysign(1 / corner.radius, deflection)
    pieces = ((corner.spiral_in, 0.0, bend), (arc, bend, bend), (corner.spiral_out, bend, 0.0))
    end, azimuth = 0j, 0.0
    for length, entry, exit in (kept := tuple(piece for piece in pieces if piece[0] > 0)):
        end += cmath.exp(1j * azimuth) * complex(_chord(entry, (exit - entry) / length, length))
        azimuth += (entry + exit) / 2 * length
    tangent_out = end.imag / math.sin(deflection)
    return Curve(corner, deflection, end.real - tangent_out * math.cos(deflection), tangent_out, kept)


def _require_sound(corners: Sequence[Corner], file: Path | None) -> None:
    remedy = Text(
        "List the start, each corner and the end in order. Only corners have curves.",
        "请依次列出起点、各交点和终点；只有交点可设曲线。",
    )
    if len(corners) < 2:
        raise InputError(Text("A route needs a start and an end.", "线路须有起点和终点。"), remedy, file)
    for index, corner in enumerate(corners):
        name, sizes = corner.name, (corner.radius, corner.spiral_in, corner.spiral_out)
        for is_faulty, en, zh in (
            (min(sizes) < 0, "has a negative radius or length", "的半径或长度为负"),
            (any(sizes) and not corner.radius, "has a transition curve but no radius", "有缓和曲线但没有半径"),
            (any(sizes) and index in (0, len(corners) - 1), "is an end, and has a curve", "是端点，却设有曲线"),
            (
                index and abs(corner.place - corners[index - 1].place) < _TOUCHING,
                "lies on the point before it",
                "与前一点重合",
            ),
        ):
            if is_faulty:
                raise InputError(Text(f"{name} {en}.", f"{name} {zh}。"), remedy, file, corner.line)


def _overlap(before: Curve, after: Curve, length: float, file: Path | None) -> InputError:
    first, second = before.corner.name, after.corner.name
    curved, bare = (first, second) if before.pieces else (second, first)
    cause = (
        Text(
            f"The curves at {first} and {second} overlap by {length:.3f} m.",
            f"{first} 与 {second} 的曲线重叠 {length:.3f} m。",
        )
        if before.pieces and after.pieces
        else Text(
            f"The curve at {curved} runs {length:.3f} m past {bare}.", f"{curved} 的曲线越过 {bare} {length:.3f} m。"
        )
    )
    remedy = Text(
        "Use a smaller radius or shorter transitions, or move a corner.", "请减小半径、缩短缓和曲线，或移动交点。"
    )
    return InputError(cause, remedy, file, after.corner.line)
