"""The options of laser scans and plant models."""

from pydantic import Field

from tribrach.lines.options.common import Files, JobOptions


class RegisterOptions(JobOptions):
    scans: Files = Field(description="Scans in any cloud format, or folders of them.")


class PlantOptions(RegisterOptions):
    pass
