"""What every line takes."""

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


def _gigabytes(value: Any) -> Any:
    found = re.fullmatch(r"(\d+\.?\d*) ?([mg])i?b?", plain(value).strip().lower()) if isinstance(value, str) else None
    return float(found[1]) / (1000 if found[2] == "m" else 1) if found else value


Listed = BeforeValidator(_names)
Names = Annotated[tuple[str, ...], Listed]
Files = Annotated[tuple[Path, ...], Field(min_length=1)]


class JobOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)

    crs: str | None = Field(
        default=None,
        description="Coordinate system of the products: EPSG:4548, cgcs2000:117, local, PROJ, WKT or a .prj file.",
    )
    axes: Literal["en", "ne"] | None = Field(
        default=None,
        description="Whether east or north comes first in the point file. Found from the file when left out.",
    )
    standard: str = Field(
        default="gbt50537", description="gbt50537, gbt18341, gb12898, urban, or a TOML file of limits."
    )
    scale: Annotated[Literal[500, 1000, 2000, 5000] | None, BeforeValidator(_scale)] = Field(
        default=None, description="Map scale. When left out, the largest that the data allows."
    )
    terrain: Literal["flat", "hilly", "mountain", "alpine"] | None = Field(
        default=None, description="Terrain class. Measured from the data when left out."
    )
    lang: Literal["zh", "en"] | None = Field(
        default=None, description="Language of messages and reports. Follows the locale."
    )
    workers: int | None = Field(
        default=None, ge=1, le=61, description="Number of worker processes. One for each core, up to 8."
    )
    memory: Annotated[float | None, BeforeValidator(_gigabytes)] = Field(
        default=None, ge=0.7, description="A cap in GB, which sets the workers and the size of tiles."
    )
    scheduler: str | None = Field(
        default=None, description="The address of a Dask scheduler, whose workers share your folders."
    )


class MapOptions(JobOptions):
    """What the accuracy tables ask beside the scale and the terrain."""

    area: Literal["open", "built-up", "water"] = Field(
        default="open", description="Kind of area, for the accuracy tables."
    )
    interval: float | None = Field(
        default=None, ge=0.01, description="Contour interval in metres. The standard's when left out."
    )


class SheetOptions(MapOptions):
    """What a line map and its sheets take."""

    sheet: Literal["50x50", "40x50", "national", "none"] = Field(
        default="50x50", description="Size of the sheets in centimetres, or those of GB/T 13989."
    )
    title: str = Field(default="", description="The name over each sheet.")
    height_datum: str = Field(default="", description="The height datum to print on each sheet.")
    catalogue: Path | None = Field(default=None, description="A TOML file that adds or changes kinds of feature.")
    eave: float = Field(default=0.0, ge=0, le=3, description="How far roofs overhang their walls, in metres.")
