"""What a map must meet: a standard, a scale, a terrain class and a contour interval."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, get_args

import numpy as np

from control.messages import Text
from control.standards import Limit, Standard, load_standard

Terrain = Literal["flat", "hilly", "mountain", "alpine"]
Area = Literal["open", "built-up", "water"]
Scale = Literal[500, 1000, 2000, 5000]

DEFAULT_STANDARD = "gbt50537"
TERRAIN_NAMES = {
    "flat": Text("flat", "平地"),
    "hilly": Text("hilly", "丘陵地"),
    "mountain": Text("mountain", "山地"),
    "alpine": Text("alpine", "高山地"),
}
AREA_NAMES = {"open": Text("open", "一般地区"), "built-up": Text("built-up", "建筑区"), "water": Text("water", "水域")}


@dataclass(frozen=True)
class Specification:
    standard: Standard
    scale: int
    terrain: Terrain
    area: Area
    interval: float

    @classmethod
    def of(
        cls, standard: Standard, scale: int, terrain: Terrain, area: Area, interval: float | None
    ) -> "Specification":
        usual = figures(standard, "contour_interval", scale=scale, terrain=terrain)[0]
        return cls(standard, scale, terrain, area, interval or usual)

    def limit(self, name: str) -> Limit:
        """An interval that the standard does not offer never earns a looser limit than its usual one."""
        intervals = [self.interval, *(() if self.interval in self.intervals else self.intervals[:1])]
        case: dict[str, float | str] = {"scale": self.scale, "terrain": self.terrain, "area": self.area}
        limits = [self.standard.limit(name, interval=interval, **case) for interval in intervals]
        return min(limits, key=lambda limit: limit.value or 0)

    def working(self, limit: Limit) -> Text:
        """How a limit in metres follows from the figure in its table, where that is in another unit."""
        for name, entry in self.standard.limits.items():
            if entry.unit in ("map_mm", "interval") and limit.value and self.limit(name) == limit:
                if entry.unit == "map_mm":
                    figure = f"{1000 * limit.value / self.scale:.3g} mm"
                    return Text(f"; {figure} on the map × {self.scale}", f"；图上 {figure} × {self.scale}")
                share = Fraction(limit.value / self.interval).limit_denominator(12)
                return Text(f"; {share} of the interval", f"；基本等高距的 {share}")
        return Text("", "")

    def rmse_limit(self, axis: str) -> Limit:
        """Of a triangulated point in plan or height. Where only the largest error is limited, it follows from that."""
        own, factor = self.limit(f"tie_{axis}"), self.limit("largest_error").value
        return own if own.clause else self.limit(f"check_{axis}").times(factor and 1 / factor)

    def allowed_rmse(self) -> np.ndarray:
        """Both of those, with NaN where there is none."""
        return np.array([self.rmse_limit(axis).value for axis in ("plan", "height")], float)

    @property
    def intervals(self) -> tuple[float, ...]:
        return self.standard.choices("contour_interval", scale=self.scale, terrain=self.terrain)


def figures(standard: Standard, name: str, **case: float | str) -> tuple[float, ...]:
    """Figures that size a product. Where a standard has none, the default standard's serve; checks never borrow."""
    return standard.choices(name, **case) or load_standard(DEFAULT_STANDARD).choices(name, **case)


def scale_for(standard: Standard, ground_pixel: float) -> int:
    """The largest scale that the standard covers and that photos of this resolution allow."""
    scales: tuple[int, ...] = get_args(Scale)
    covered = [scale for scale in scales if standard.choices("contour_interval", scale=scale, terrain="flat")] or scales
    return next((s for s in covered if ground_pixel <= figures(standard, "photo_gsd", scale=s)[0]), covered[-1])


def terrain_for(standard: Standard, slope: float | None) -> Terrain:
    """The class of a slope in degrees. An unknown slope gets the strictest."""
    classes: tuple[Terrain, ...] = get_args(Terrain)
    return [
        name
        for name in classes
        if name == "flat" or (slope or 0) >= figures(standard, "terrain_slope", terrain=name)[0]
    ][-1]
