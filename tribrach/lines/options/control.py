"""The options of control surveys."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from tribrach.lines.options.common import Files, JobOptions, Listed, Names

Order = Literal["second", "third", "fourth", "fifth", "grade1", "grade2", "grade3", "mapping"]


class GradedOptions(JobOptions):
    order: Order | None = Field(
        default=None, description="The order that the survey must meet. Without it, nothing can pass."
    )


class NetworkOptions(GradedOptions):
    files: Files = Field(description="Network files, instrument files and field books, in any mix.")
    known: Path | None = Field(
        default=None, description="Table of known points. Each may lack its height or its plan position."
    )
    level_order: Order | None = Field(
        default=None, description="The order of the heights, where it differs from --order."
    )
    datum: Literal["fixed", "weighted", "free", "quasi-stable"] = Field(
        default="fixed", description="How the known points hold the network."
    )
    stable: Names = Field(default=(), description="The points of a quasi-stable datum, separated by commas.")
    precision: Literal["prior", "posterior"] | None = Field(
        default=None,
        description="Which deviation of unit weight scales the precisions. Posterior, unless the file says.",
    )
    baseline_heights: Literal["normal", "ellipsoidal"] | None = Field(
        default=None, description="Adjust baselines in height too; says what kind the known heights are."
    )
    reweight: bool = Field(default=False, description="Weight each kind of observation by its variance component.")
    theodolite: Literal["J1", "J2", "J6"] = Field(default="J2", description="Class of the angle instrument.")
    level: Literal["DS1", "DS3"] = Field(default="DS3", description="Class of the level; DS1 includes DS05.")
    edm: Literal["5mm", "10mm"] = Field(default="5mm", description="Class of the distance meter.")
    direction_sd: float = Field(
        default=2.0, gt=0, description="Deviation of a mean direction from a field book, in seconds."
    )
    distance_sd: float = Field(
        default=2.0, gt=0, description="Constant part of a distance's deviation, in millimetres."
    )
    distance_sd_ppm: float = Field(
        default=2.0, ge=0, description="Proportional part of a distance's deviation, in ppm."
    )
    addend: float = Field(default=0.0, description="Additive constant for typed distances, in millimetres.")
    multiplier: float = Field(default=0.0, description="Multiplying constant for typed distances, in ppm.")
    reference_index: float | None = Field(
        default=None, gt=0, description="The distance meter's (n - 1) × 10⁶, for books with weather."
    )
    wavelength: float = Field(
        default=850.0, ge=400, le=2000, description="Its carrier in nanometres: about 658 for a red laser."
    )
    refraction: float = Field(default=0.14, description="Coefficient of refraction.")
    rod_constants: Annotated[tuple[float, float], Listed] = Field(
        default=(4687, 4787), description="Red less black on each rod, in millimetres."
    )
    rod_scale: float = Field(
        default=0.0, description="True less nominal length of the rods, in millimetres for each metre."
    )
    benchmarks: Names = Field(
        default=(), description="Numbered points in a digital level's lines that are not turning points."
    )
    weights: Literal["length", "stations"] | None = Field(
        default=None, description="What weights levelling. Length, unless a COSA file gives stations."
    )
    angles: Literal["left", "right"] | None = Field(
        default=None, description="Side of a traverse sheet's angles. Left, unless its header says."
    )


class ConvertOptions(JobOptions):
    points: Path = Field(description="Table of points.")
    source: str | None = Field(default=None, description="Their coordinate system, unless the file names it.")
    geocentric: Literal["in", "out"] | None = Field(
        default=None, description="The points come in, or go out, as X, Y, Z. Heights are then ellipsoidal."
    )


class TransformOptions(JobOptions):
    files: Files = Field(description="Two tables with common points, old then new; or one saved transformation.toml.")
    model: Literal["plane", "space"] = Field(
        default="plane", description="Four parameters in the plane, or seven in space."
    )
    source: str | None = Field(
        default=None, description="System of the old points. Seven parameters need it and --crs, or else take X, Y, Z."
    )
    apply: tuple[Path, ...] = Field(
        default=(), description="A point table, cloud, raster or vector file to transform. May be repeated."
    )


class HeightsOptions(JobOptions):
    points: Path = Field(description="Table of points with their ellipsoidal heights.")
    known: Path = Field(description="Table of the normal heights of those that were levelled.")
    check: Names = Field(default=(), description="Levelled points to hold out as checks, separated by commas.")
    geoid: Path | None = Field(default=None, description="Geoid grid (GTX or GeoTIFF) to fit on top of.")


class InstrumentOptions(GradedOptions):
    book: Path = Field(description="TOML file of test readings.")
    standard: str = Field(default="gb12898", description="gb12898, or a TOML file of limits.")
