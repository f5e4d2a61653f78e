"""Read a standard's TOML file and look limits up in it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, field_validator

from control.formats.settings import read_settings
from control.messages import InputError, Text, listed

_BUILT_IN = Path(__file__).parent


@dataclass(frozen=True)
class Limit:
    """One cell of a table. `value` is None where the standard gives no figure for the case."""

    standard: str
    clause: str
    value: float | None
    unit: str
    force: Literal["shall", "should"] = "shall"
    note: Text | None = None
    per: Literal["sqrt_km", "sqrt_n"] | None = None

    def times(self, factor: float | None, unit: str | None = None) -> "Limit":
        value = None if self.value is None or factor is None else self.value * factor
        return replace(self, value=value, unit=unit or self.unit, per=None)

    def as_advice(self) -> "Limit":
        return replace(self, force="should")

    def over(self, metres: float | None = None, count: int | None = None) -> "Limit":
        """The limit for a line of this length, or of this many stations, whichever its formula takes."""
        size = {"sqrt_km": metres and metres / 1000, "sqrt_n": count, None: 1}[self.per]
        lacking = Text("Its formula needs the number of stations.", "该限差须按测站数计算，但未给出测站数。")
        return replace(self, value=None, note=lacking) if size is None else self.times(math.sqrt(size))


def _quotient(text: str) -> float:
    above, slash, below = text.partition("/")
    return float(above) / (float(below) if slash else 1)


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    clause: str
    unit: Literal[
        "m", "mm", "km", "px", "map_mm", "interval", "degree", "arcsec", "minute",
        "count", "factor", "ratio", "ppm", "per_dm2", "per_m2", "percent", "second", "megapixel",
        "day", "mm_per_day", "m3",
    ]  # fmt: skip
    per: Literal["sqrt_km", "sqrt_n"] | None = None
    force: Literal["shall", "should"]
    by: list[Literal["scale", "terrain", "area", "interval", "order", "instrument", "edm", "photo_scale"]] = []
    values: Any
    note: Text | None = None

    @field_validator("values")
    @classmethod
    def _as_numbers(cls, cell: Any) -> Any:
        if isinstance(cell, dict):
            return {key: cls._as_numbers(inner) for key, inner in cell.items()}
        try:
            numbers = tuple(_quotient(str(one)) for one in (cell if isinstance(cell, list) else [cell]))
        except (ValueError, ZeroDivisionError):
            numbers = ()
        if not numbers or not all(0 <= number < math.inf for number in numbers):
            raise ValueError(f"{cell!r} is not a limit")
        return numbers


class Standard(BaseModel):
    """The limits of one standard, by name."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    format: Literal[1]
    key: str
    title: str
    limits: dict[str, _Entry]

    def choices(self, name: str, **case: float | str) -> tuple[float, ...]:
        """The figures in the cell that `case` selects, the usual one first; empty when there are none."""
        entry = self.limits.get(name)
        if entry is None:
            return ()
        cell = entry.values
        for dimension in entry.by:
            if isinstance(cell, dict):
                wanted = case.get(dimension, "other")
                cell = cell.get(wanted if isinstance(wanted, str) else f"{wanted:g}", cell.get("other", ()))
        return cell if isinstance(cell, tuple) else ()

    def limit(self, name: str, **case: float | str) -> Limit:
        """Look up a limit. Map millimetres and fractions of the contour interval come back as metres."""
        entry = self.limits.get(name)
        if entry is None:
            return Limit(self.key, "", None, "")
        value = next(iter(self.choices(name, **case)), None)
        unit: str = entry.unit
        if unit in ("map_mm", "interval"):
            metres = float(case["scale"]) / 1000 if unit == "map_mm" else float(case["interval"])
            value, unit = (None if value is None else value * metres), "m"
        return Limit(self.key, entry.clause, value, unit, entry.force, entry.note, entry.per)


def built_in_standards() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def load_standard(name: str | Path) -> Standard:
    """Load a built-in standard by its key, or a user's own TOML file."""
    built_in = built_in_standards()
    path = built_in.get(str(name).lower(), Path(name))
    if not path.is_file():
        raise InputError(
            Text(f"There is no standard called {name}.", f"没有名为 {name} 的规范。"),
            Text(
                f"Use one of {listed(built_in)}, or the path of a TOML file of limits.",
                f"请使用 {listed(built_in)} 之一，或给出限差 TOML 文件的路径。",
            ),
        )
    return read_settings(path, Standard)
