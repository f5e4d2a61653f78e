"""The one model of a map's features, and the catalogue of their kinds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
import shapely
from pydantic import BaseModel, ConfigDict, Field, field_validator

from control.formats.settings import read_settings
from control.messages import Text, listed
from mapping.dlg.symbols import SYMBOLS

CONTOURS = ("contour", "index_contour", "half_contour")
# Features below this confidence are offered for review.
DOUBTFUL = 0.7


@dataclass(frozen=True)
class Feature:
    kind: str
    geometry: shapely.Geometry
    """In metres, east first. Contours have higher ground to their left, and so do scarps."""
    height: float | None = None
    """Of a contour, a spot or a water surface; of a building or a tank, above the ground."""
    text: str = ""
    source: str = ""
    confidence: float = 1.0
    attributes: Mapping[str, object] = field(default_factory=dict)
    """Whatever else is known. An unknown feature keeps its `code` and `layer` here."""

    def shaped(self, geometry: shapely.Geometry) -> "Feature":
        return replace(self, geometry=geometry)

    def pieces(self, geometry: shapely.Geometry) -> list["Feature"]:
        """One feature for each part of a geometry that has this one's dimension."""
        parts, wanted = shapely.get_parts(shapely.get_parts(geometry)), shapely.get_dimensions(self.geometry)
        return [self.shaped(part) for part in parts if shapely.get_dimensions(part) == wanted and not part.is_empty]


class Kind(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    name: Text
    code: str = ""
    cass: str = ""
    layer: str = Field(pattern=r'^[^<>/\\":;?*|=`]+$')
    group: str = Field(pattern=r"^[a-z][a-z_0-9]*$")
    shape: Literal["point", "line", "area", "any"]
    symbol: str
    field: tuple[str, ...] = ()

    @field_validator("symbol")
    @classmethod
    def _can_be_drawn(cls, symbol: str) -> str:
        if symbol not in SYMBOLS:
            raise ValueError(f"use one of {listed(SYMBOLS)}")
        return symbol


class Catalogue(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    format: Literal[1] = 1
    kinds: dict[str, Kind]

    def __getitem__(self, key: str) -> Kind:
        return self.kinds.get(key) or self.kinds["unknown"]

    def find(self, code: str) -> str | None:
        """The kind that has this key, name, CASS code or national code."""
        for names_of in (lambda kind: (kind.cass, kind.name.zh, kind.name.en), lambda kind: (kind.code,)):
            for key, kind in self.kinds.items():
                if code and code in (key, *names_of(kind)):
                    return key
        return None


def load_catalogue(own: Path | None = None) -> Catalogue:
    """A user's file adds kinds, and replaces those of the same key."""
    return Catalogue(kinds=_built_in().kinds | read_settings(own, Catalogue).kinds) if own else _built_in()


def geometries(features: Iterable[Feature]) -> np.ndarray:
    return np.array([feature.geometry for feature in features], object)


@cache
def _built_in() -> Catalogue:
    return read_settings(Path(__file__).with_name("catalogue.toml"), Catalogue)
