"""What every reader of clouds yields."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from control.messages import InputError, Text

CHUNK = 1_000_000
# No survey has a coordinate beyond this, in any unit.
_FARTHEST = 1e9
_NAMES = {
    "intensity": "i|intensity|scalarintensity|强度",
    "red": "r|red|diffusered|colorred",
    "green": "g|green|diffusegreen|colorgreen",
    "blue": "b|blue|diffuseblue|colorblue",
    "classification": "class|(scalar)?classification|类别",
    "return_number": "(scalar)?returnnumber",
    "number_of_returns": "(scalar)?numberofreturns",
    "point_source_id": "(scalar)?pointsourceid",
    "gps_time": "(scalar)?gpstime",
    "user_data": "userdata",
    "scan_direction_flag": "scandirectionflag",
    "edge_of_flight_line": "edgeofflightline",
}


@dataclass(frozen=True)
class Chunk:
    points: np.ndarray
    """East, north and height, in the file's unit."""
    fields: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Under their names in LAS, where it has them."""

    def __getitem__(self, rows: Any) -> "Chunk":
        return Chunk(self.points[rows], {name: values[rows] for name, values in self.fields.items()})

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray], path: Path) -> "Chunk":
        """From columns as a file names them. Rows with no coordinates are a grid's missing returns."""
        named = {_las_name(name): values for name, values in columns.items()}
        if not {"x", "y", "z"} <= named.keys():
            raise damaged(path, "no x, y and z")
        points = np.column_stack([named.pop(axis) for axis in "xyz"]).astype(float)
        if (np.abs(points) > _FARTHEST).any():
            raise damaged(path, "impossible coordinates")
        is_real = np.isfinite(points).all(axis=1)
        return cls(points, named) if is_real.all() else cls(points, named)[is_real]


@dataclass(frozen=True)
class Scan:
    """One part of a file, in a frame of its own."""

    read: Callable[[], Iterator[Chunk]]
    world_from_scan: np.ndarray | None = None
    name: str = ""


def moved(points: np.ndarray, target_from_source: np.ndarray | None) -> np.ndarray:
    if target_from_source is None:
        return points
    return points @ target_from_source[:3, :3].T + target_from_source[:3, 3]


def damaged(path: Path, detail: object, line: int | None = None) -> InputError:
    detail = str(detail).strip().partition("\n")[0][:200]
    return InputError(
        Text(f"The cloud is damaged or cut off ({detail}).", f"点云文件已损坏或不完整（{detail}）。"),
        Text("Copy or export it again.", "请重新拷贝或导出。"),
        path,
        line,
    )


def _las_name(name: str) -> str:
    bare = re.sub(r"[\s_/]", "", name.lower())
    known = (las for las, pattern in _NAMES.items() if re.fullmatch(pattern, bare))
    return bare if bare in ("x", "y", "z") else next(known, name)
