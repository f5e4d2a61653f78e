"""The options of the tools that make and inspect maps."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from tribrach.lines.options.common import Files, JobOptions, Listed, SheetOptions


class ContourOptions(SheetOptions):
    dem: Path = Field(description="A DEM: GeoTIFF, IMG or ASC.")


class FeatureOptions(SheetOptions):
    files: Files = Field(description="Classified clouds; or coded points, as CASS .dat or a table with a code column.")


class MeasureOptions(SheetOptions):
    job: Path = Field(description="The output folder of tribrach aerial or tribrach at adjust.")
    marks: Path = Field(description="Table of point, photo, column and row, with an optional code column.")


class CutOptions(SheetOptions):
    maps: Files = Field(description="Line maps as GeoPackage, DXF, SHP or GeoJSON. Several are joined at their edges.")
    dem: Path | None = Field(default=None, description="A DEM to cut to the same sheets.")
    dom: Path | None = Field(default=None, description="An orthophoto to cut to the same sheets.")
    repair: bool = Field(default=False, description="Mend invalid shapes, repeats, open rings and small gaps.")
    since: Path | None = Field(default=None, description="An older map, to write what has changed.")
    to: Annotated[tuple[Literal["shp", "geojson"], ...], Listed] = Field(
        default=(), description="More formats: shp, geojson."
    )


class PaperOptions(SheetOptions):
    scan: Path = Field(description="The scan of a sheet, upright, as TIFF, PNG or JPEG.")
    corner: Annotated[tuple[float, float], Listed] = Field(
        description="East and north of its south-west corner, in metres."
    )
    corners: Annotated[tuple[float, ...], Listed] = Field(
        default=(),
        description="If the frame is not found: column and row of its corners, anticlockwise from the south-west.",
    )


class OrthoOptions(JobOptions):
    job: Path = Field(description="The output folder of tribrach aerial or tribrach at adjust.")
    photos: Path = Field(description="Folder of its photos.")
    dem: Path = Field(description="The surface to rectify on, such as a LiDAR DEM or DSM.")
    dom_resolution: float | None = Field(
        default=None, gt=0, description="Pixel in metres. That of the photos if left out."
    )


class VolumeOptions(JobOptions):
    surface: Path = Field(description="The later surface: a DEM, or a table of points.")
    base: Path | None = Field(default=None, description="The earlier surface.")
    level: float | None = Field(default=None, description="Or a level plane, at this height.")
    boundary: Path | None = Field(default=None, description="The area to measure in.")
