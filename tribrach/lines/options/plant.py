"""The options of laser scans and plant models."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from tribrach.lines.options.common import Files, JobOptions, Names


class RegisterOptions(JobOptions):
    scans: Files = Field(description="Scans in any cloud format, or folders of them.")
    targets: Path | None = Field(default=None, description="Surveyed centres of sphere and checker targets.")
    check: Names = Field(default=(), description="Names of the targets to hold out as checks, separated by commas.")
    poses: Literal["auto", "keep", "ignore"] = Field(
        default="auto", description="What to do with the poses in the files. auto keeps them if the scans agree."
    )
    sphere: float | None = Field(
        default=None, ge=0.09, le=0.25, description="Diameter of the sphere targets in metres. Measured when left out."
    )
    spacing: float = Field(
        default=0.0125, ge=0.002, le=0.1, description="The cloud keeps one point in each cube of this side, in metres."
    )


class PlantOptions(RegisterOptions):
    shell: float = Field(
        default=0.0,
        ge=0,
        le=0.3,
        description="Thickness of the tanks' shells and lagging in metres, for their volumes.",
    )
