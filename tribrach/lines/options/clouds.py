"""The options of the lines and tools that take point clouds."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from tribrach.lines.options.common import Files, JobOptions, Listed, SheetOptions

Method = Literal["clusters", "outliers", "duplicates", "statistical", "radius"]


class CloudOptions(JobOptions):
    clouds: Files = Field(description="LAS, LAZ, COPC, E57, PTX, PTS, PLY, PCD or text files, or folders of them.")


class OneCloudOptions(JobOptions):
    cloud: Path = Field(description="A LAS, LAZ, COPC, E57, PTX, PTS, PLY, PCD or text file.")


class StripOptions(CloudOptions):
    gcp: Path | None = Field(
        default=None, description="Height control on flat ground, to which the strips are adjusted."
    )
    trajectory: Path | None = Field(
        default=None, description="Table of time and position, or an SBET, for the boresight."
    )
    keep_strips: bool = Field(default=False, description="Measure the strips' mismatch, but move no point.")


class ClassOptions(JobOptions):
    widest_building: float = Field(default=80.0, gt=0, le=500, description="Widest roof or closed wood, in metres.")
    model: Path | None = Field(
        default=None, description="A classifier from tribrach cloud train, in place of the rules."
    )
    reclassify: Path | None = Field(default=None, description="Polygons with the fields class and, optionally, from.")
    water: Path | None = Field(
        default=None, description="Outlines of water. Those with no height get that of their shore."
    )
    keep_classes: bool = Field(default=False, description="Use the classes that the cloud came with.")


class TerrainOptions(CloudOptions, ClassOptions, SheetOptions):
    breaklines: Path | None = Field(default=None, description="Lines with heights, which the DEM will follow.")
    points: Path | None = Field(default=None, description="Check points on the ground. They enter no adjustment.")


class LidarOptions(TerrainOptions, StripOptions):
    pass


class ClassifyOptions(OneCloudOptions, ClassOptions):
    pass


class TrainOptions(CloudOptions):
    widest_building: float = Field(default=80.0, gt=0, le=500, description="Widest roof or closed wood, in metres.")


class ConvertCloudOptions(OneCloudOptions):
    source: str | None = Field(
        default=None, description="The cloud's true system, where the one that it names is wrong."
    )


class DenoiseOptions(OneCloudOptions):
    method: Annotated[tuple[Method, ...], Listed] = Field(
        default=("clusters", "duplicates", "outliers"),
        description="Of clusters, duplicates, outliers (low and high, for airborne clouds), statistical and radius.",
    )
    radius: float | None = Field(
        default=None, gt=0, le=20, description="The gap round noise, in metres. Measured if left out."
    )
    remove: bool = Field(default=False, description="Leave the noise out, and do not only label it.")


class ThinOptions(OneCloudOptions):
    spacing: float | None = Field(
        default=None, ge=0.001, le=20, description="Keep one point in each cube of this many metres."
    )
    key_points: float | None = Field(
        default=None, gt=0, description="Keep the ground that holds a TIN to this many metres."
    )


class ColourOptions(OneCloudOptions):
    dom: Path | None = Field(default=None, description="An orthophoto to take the colours from.")
    photo: Path | None = Field(default=None, description="Or a photo, with --pairs.")
    pairs: Path | None = Field(
        default=None, description="Table of name, east, north, height, column and row: four or more."
    )
    focal: float | None = Field(
        default=None, gt=0, description="The photo's focal length in pixels, if it records none."
    )


class DistanceOptions(OneCloudOptions):
    to: Path = Field(description="The reference: a cloud, or a mesh as GLB, OBJ or STL.")
    reach: float = Field(default=2.0, gt=0, le=50, description="The greatest distance to look, in metres.")


class SectionOptions(OneCloudOptions):
    line: Annotated[tuple[float, float, float, float], Listed] | None = Field(
        default=None, description="An upright section: east and north of its start, then of its end."
    )
    level: float | None = Field(default=None, description="Or a level section, at this height.")
    thickness: float = Field(default=0.1, gt=0, description="In metres.")
