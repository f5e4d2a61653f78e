"""The options of the lines. Commands, job files and the manual all come from these declarations."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from control.formats.text import plain


def _names(value: Any) -> Any:
    if isinstance(value, str):
        value = re.split("[,;]", plain(value))
    return (
        [plain(str(name)).strip() for name in value if str(name).strip()] if isinstance(value, list | tuple) else value
    )


def _scale(value: Any) -> Any:
    digits = plain(value).removeprefix("1:").strip() if isinstance(value, str) else ""
    return int(digits) if digits.isdigit() else value


class JobOptions(BaseModel):
    """What every line takes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    crs: str | None = Field(
        default=None,
        description="Coordinate system of the products: EPSG:4548, cgcs2000:117, local, PROJ, WKT or a .prj file.",
    )
    axes: Literal["en", "ne"] | None = Field(
        default=None,
        description="Whether east or north comes first in the point file. Found from the file when left out.",
    )
    standard: str = Field(default="gbt50537", description="gbt50537, gbt18341, or a TOML file of limits.")
    scale: Annotated[Literal[500, 1000, 2000, 5000] | None, BeforeValidator(_scale)] = Field(
        default=None, description="Map scale. When left out, the largest that the data allows."
    )
    terrain: Literal["flat", "hilly", "mountain", "alpine"] | None = Field(
        default=None, description="Terrain class. Measured from the data when left out."
    )
    area: Literal["open", "built-up", "water"] = Field(
        default="open", description="Kind of area, for the accuracy tables."
    )
    interval: float | None = Field(
        default=None, ge=0.01, description="Contour interval in metres. The standard's when left out."
    )
    lang: Literal["zh", "en"] | None = Field(
        default=None, description="Language of messages and reports. Follows the locale."
    )
    workers: int | None = Field(
        default=None, ge=1, le=61, description="Number of worker processes. One for each core, up to 8."
    )


class AerialOptions(JobOptions):
    photos: Path = Field(description="Folder of JPEG or TIFF photos, searched with its subfolders.")
    gcp: Path | None = Field(
        default=None, description="Control and check points: a gcp_list.txt, or a table of points."
    )
    marks: Path | None = Field(
        default=None, description="Table of point, photo, column and row, to go with a table of points."
    )
    check: Annotated[tuple[str, ...], BeforeValidator(_names)] = Field(
        default=(), description="Names of the points to hold out as check points, separated by commas."
    )
    pos: Path | None = Field(
        default=None, description="Positions of the photos: a geo.txt or a table. Replaces their own GPS."
    )
    ignore_gps: bool = Field(default=False, description="Do not use the positions in the photos' metadata.")
    camera: Path | None = Field(default=None, description="Camera file: TOML, or OpenDroneMap's cameras.json.")
    gcp_sd_plan: float = Field(
        default=0.02, gt=0, description="Deviation of control in east and north, in metres, if the file has none."
    )
    gcp_sd_height: float = Field(
        default=0.03, gt=0, description="Deviation of control in height, in metres, if the file has none."
    )
    dom_resolution: float | None = Field(
        default=None, gt=0, description="DOM pixel in metres. The standard's when left out."
    )
    widest_building: float = Field(
        default=80.0, gt=0, le=500, description="Widest roof or wood to take out of the DEM, in metres."
    )
    until: Literal["at", "all"] = Field(
        default="all", description="Stop after the aerial triangulation (at), or make all products."
    )
