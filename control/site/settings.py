"""What the TOML files of site surveys share."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from control.formats.angles import parse_angle


def _radians(value: Any) -> float:
    # A TOML number is turned back into its digits, so that 20.2 is exactly 20°20′.
    angle = parse_angle(f"{value:.10f}" if isinstance(value, float) else str(value), packed=True)
    if angle is None:
        raise ValueError(f"{value!r} is no angle: write D.MMSS or 31°12′05″")
    return angle


Angle = Annotated[float, BeforeValidator(_radians)]
Length = Annotated[float, Field(gt=0)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Place(Settings):
    north: float
    east: float

    @property
    def place(self) -> complex:
        return complex(self.north, self.east)
