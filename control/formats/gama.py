"""Read GNU Gama's `.gkf`."""

import math
import re
from functools import partial

import numpy as np

from control.adjustment.network import COORDINATE, VECTOR, Kind, Network, Observation, repeated_name
from control.formats.angles import ARCSECOND, GON, parse_angle
from control.formats.xml import Element
from control.messages import Text

_KINDS = {
    "direction": (Kind.DIRECTION, "direction-stdev"),
    "angle": (Kind.ANGLE, "angle-stdev"),
    "azimuth": (Kind.AZIMUTH, "azimuth-stdev"),
    "z-angle": (Kind.ZENITH, "zenith-angle-stdev"),
    "distance": (Kind.DISTANCE, "distance-stdev"),
    "s-distance": (Kind.SLOPE, "distance-stdev"),
    "dh": (Kind.HEIGHT_DIFFERENCE, ""),
}
# For each compass letter, our axis and its sign.
_AXES = {"e": (0, 1), "w": (0, -1), "n": (1, 1), "s": (1, -1)}
_MM = 0.001
# The power of the distance in a deviation is 1 or 0.5 in practice.
_STEEPEST = 10


def read_gama(root: Element, network: Network) -> None:
    for element in root.all("network"):
        _Reader(element, network).read()


class _Reader:
    def __init__(self, element: Element, network: Network) -> None:
        self.element, self.network = element, network
        letters = element.get("axes-xy", "ne")
        if not re.fullmatch("[ns][ew]|[ew][ns]", letters):
            raise element.error(Text(f'axes-xy="{letters}" is not known.', f"无法识别 axes-xy=“{letters}”。"))
        self.axes = {"x": _AXES[letters[0]], "y": _AXES[letters[1]], "z": (2, 1)}
        self.clockwise = -1 if element.get("angles", "") == "right-handed" else 1
        parameters = next(iter(element.all("parameters")), element)
        self.unit_deviation = parameters.number("sigma-apr", 10.0)
        network.unit_deviation = network.unit_deviation or self.unit_deviation
        network.trusts_prior = parameters.get("sigma-act", "") == "apriori"
        self.declared: dict[str, np.ndarray] = {}

    def read(self) -> None:
        first = len(self.network.observations)
        for body in self.element.all("points-observations"):
            for element in body.children:
                if element.tag == "point":
                    self._point(element)
                else:
                    self._cluster(element, body)
        for seen in self.network.observations[first:]:
            if stranger := next(
                (name for name in (seen.station, seen.target, seen.back) if name and name not in self.declared), None
            ):
                where = Element("", {}, self.element.file, seen.line or 1)
                raise where.error(
                    Text(f"{stranger} is observed but has no <point>.", f"{stranger} 有观测值，但没有对应的 <point>。")
                )

    def _point(self, element: Element) -> None:
        name = element.get("id")
        point, earlier = self.network.point(name), self.declared.setdefault(name, np.full(3, np.nan))
        for letter, (axis, sign) in self.axes.items():
            value = sign * element.number(letter, math.nan)
            if math.isfinite(value):
                if math.isfinite(earlier[axis]) and earlier[axis] != value:
                    raise repeated_name(name, element.file, element.line)
                point.coordinates[axis] = earlier[axis] = value
            point.in_datum[axis] |= letter.upper() in element.get("adj", "")
            if letter in element.get("fix", "").lower():
                if math.isnan(earlier[axis]):
                    raise element.error(
                        Text(f"{name} is fixed but has no {letter}.", f"{name} 为固定点，但没有 {letter} 坐标。")
                    )
                point.fixed[axis] = True

    def _cluster(self, cluster: Element, defaults: Element) -> None:
        matrix = next(iter(cluster.all("cov-mat")), None)
        circle = self.network.new_circle() if cluster.all("direction") else -1
        # Each observation, with the factor that carries its deviation from the file's unit and sense to ours.
        rows: list[tuple[Observation, float]] = []
        for element in cluster.children:
            observed = partial(Observation, deviation=0, file=element.file, line=element.line)
            if element.tag in _KINDS:
                rows.append(self._observation(element, cluster, defaults, circle, matrix is not None))
            elif element.tag == "vec":
                ends = element.get("from"), element.get("to")
                lift = {"z": element.number("to_dh", 0.0) - element.number("from_dh", 0.0)}
                for letter, (axis, sign) in self.axes.items():
                    value = sign * element.number(f"d{letter}") - lift.get(letter, 0)
                    rows.append((observed(VECTOR[axis], *ends, value), sign * _MM))
            elif element.tag == "point" and cluster.tag == "coordinates":
                name = element.get("id")
                self.declared.setdefault(name, np.full(3, np.nan))
                for letter, (axis, sign) in self.axes.items():
                    if letter in element.attributes:
                        rows.append((observed(COORDINATE[axis], name, name, sign * element.number(letter)), sign * _MM))
            elif element is not matrix:
                raise element.error(Text(f"<{element.tag}> is not known here.", f"此处不应出现 <{element.tag}>。"))
        if matrix is None or not rows:
            for observation, _ in rows:
                self.network.add(observation)
        else:
            factors = np.array([factor for _, factor in rows])
            self.network.add_correlated(
                [seen for seen, _ in rows], _banded(matrix, len(rows)) * np.outer(factors, factors)
            )

    def _observation(
        self, element: Element, cluster: Element, defaults: Element, circle: int, has_matrix: bool
    ) -> tuple[Observation, float]:
        kind, default = _KINDS[element.tag]
        text, unit = element.get("val"), _MM
        if kind.is_angular and re.fullmatch(r"[-+]?\d+-\d+-[\d.]+", text):
            # Programs that round after splitting write 60.00 seconds, and Gama takes them.
            whole = re.sub(r"-60(\.0*)?$", "-59.999999999", text)
            angle, unit = parse_angle(re.sub(r"(?<=\d)-", ":", whole)), ARCSECOND
            if angle is None:
                raise element.error(
                    Text(
                        f"{text} is not an angle: minutes and seconds stay under 60.",
                        f"{text} 不是角度：分、秒须小于 60。",
                    )
                )
            value = angle
        elif kind.is_angular:
            value, unit = element.number("val") * GON, GON / 10_000
        else:
            value = element.number("val")
        if "stdev" in element.attributes or has_matrix:
            deviation = element.number("stdev", 1.0)
        elif kind == Kind.HEIGHT_DIFFERENCE:
            deviation = self.unit_deviation * math.sqrt(abs(element.number("dist")))
        else:
            terms = defaults.numbers(defaults.attributes.get(default) or element.get("stdev"))
            constant, per_km, power = terms[:3] + [0.0, 0.0, 1.0][len(terms) :]
            if not 0 <= power <= _STEEPEST:
                raise defaults.error(Text(f"The power in {default} is not possible.", f"{default} 中的指数不合理。"))
            deviation = constant + (per_km * (abs(value) / 1000) ** power if per_km else 0)
        sense = self.clockwise if kind <= Kind.AZIMUTH else 1
        lift = element.number("to_dh", 0.0) - element.number("from_dh", cluster.number("from_dh", 0.0))
        station = element.attributes.get("from", "").strip() or cluster.get("from")
        target, back = (element.get("fs"), element.get("bs")) if kind == Kind.ANGLE else (element.get("to"), "")
        return Observation(
            kind, station, target, sense * value, deviation * unit, back, circle, lift, element.file, element.line
        ), sense * unit


def _banded(matrix: Element, size: int) -> np.ndarray:
    rows, columns = np.triu_indices(size)
    inside = columns - rows <= matrix.number("band")
    values = matrix.numbers(matrix.text)
    if matrix.number("dim") != size or len(values) != inside.sum():
        raise matrix.error(Text("The covariance matrix does not fit its observations.", "协方差阵与观测值个数不符。"))
    covariance = np.zeros((size, size))
    covariance[rows[inside], columns[inside]] = covariance[columns[inside], rows[inside]] = values
    return covariance
