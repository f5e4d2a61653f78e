"""The options of site surveys."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from tribrach.lines.options.common import JobOptions, Names

Grade = Literal["I", "II"]


class DeformationOptions(JobOptions):
    epochs: tuple[Path, ...] = Field(
        min_length=2, description="Earliest first: .in1, .in2, field books, point tables, or a folder for each."
    )
    work: Literal["ground", "building", "tank", "frost"] = Field(
        default="ground", description="What is monitored. It chooses the limits."
    )
    grade: Grade | None = Field(default=None, description="Class of a ground or plane network.")
    dates: Names = Field(
        default=(), description="One for each epoch, as 2025-03-01. From the files' names if left out."
    )
    reference: Names = Field(default=(), description="The only points that may be at rest. They are still tested.")
    datum: Literal["fixed", "quasi-stable", "free", "given"] | None = Field(
        default=None, description="Chosen by the test when left out. Tables may keep theirs as given."
    )
    alpha: float = Field(default=0.01, ge=1e-6, le=0.5, description="Chance that any point at rest is called moved.")
    known: Path | None = Field(default=None, description="Table of benchmarks, for field books that hold none.")
    positions: Path | None = Field(default=None, description="Table of the marks' places, for levelling.")
    structure: Names = Field(default=(), description="The marks of one building or tank, for its tilt.")
    volume: float | None = Field(default=None, gt=0, description="The tank's volume in cubic metres.")
    plumb: Names = Field(default=(), description="Pairs of marks as TOP:FOOT, for the lean of a tower.")
    level_sd: float | None = Field(
        default=None, gt=0, description="Deviation of a kilometre of levelling, in millimetres."
    )
    plan_sd: float | None = Field(
        default=None, gt=0, description="Of a coordinate in a table without any, in millimetres."
    )
    height_sd: float | None = Field(default=None, gt=0, description="The same for a height.")
    distance_sd: float = Field(default=2.0, gt=0, description="Constant part of the meter's deviation, in millimetres.")
    distance_sd_ppm: float = Field(default=2.0, ge=0, description="Its proportional part, in ppm.")


class RouteOptions(JobOptions):
    route: Path = Field(description="Table of the start, the corners with their curves, and the end.")
    start: str = Field(default="0", description="Chainage of the start: metres, or K12+340.")
    step: float = Field(default=20.0, ge=0.5, description="Between stakes and between cross sections, in metres.")
    road: Literal["first", "second", "third"] | None = Field(
        default=None, description="Class of a road. Other routes take the looser limits of the third."
    )
    ground: Path | None = Field(default=None, description="A DEM, a cloud or a table of points.")
    longest: float = Field(
        default=50.0, gt=0, description="No height is taken between points further apart, in metres."
    )
    reach: float = Field(default=30.0, gt=0, le=1000, description="Of cross sections to each side, in metres.")
    spacing: float = Field(default=1.0, ge=0.05, description="Between the heights of a section, in metres.")
    design: Path | None = Field(default=None, description="Table of the grade line: chainage, height and radius.")
    width: float | None = Field(default=None, gt=0, description="Of the formation or the trench's floor, in metres.")
    cut_slope: float = Field(default=1.0, ge=0, description="Metres across for each metre up, in a cutting.")
    fill_slope: float = Field(default=1.5, ge=0, description="The same on an embankment.")
    earlier: Path | None = Field(default=None, description="The ground at an earlier epoch, for erosion or silting.")
    bank_level: float | None = Field(default=None, description="The height at which a bank's retreat is measured.")
    points: Path | None = Field(default=None, description="Table of points whose chainage and offset are wanted.")
    crossings: Path | None = Field(default=None, description="Table of wires, pipes and bridges overhead.")
    check: Path | None = Field(default=None, description="Table of ground points surveyed to check the sections.")
    dom: Path | None = Field(default=None, description="An orthophoto to lie under the plan.")
    dlg: Path | None = Field(default=None, description="A line map to lie under the plan.")
    vertical_scale: int | None = Field(default=None, ge=10, description="Of the profile. The largest that fits.")
    draw_every: float = Field(default=100.0, gt=0, description="Between the cross sections that are drawn, in metres.")


class PipesOptions(JobOptions):
    points: Path = Field(description="Table of the points of buried pipes, each pipe's in order.")
    check: Path | None = Field(default=None, description="Table of some of them, dug up or located again.")


class LatticeOptions(JobOptions):
    design: Path = Field(description="TOML file of the grid: its origin, its azimuth and its lines.")
    known: Path | None = Field(default=None, description="Table of control points to stake it out from.")
    points: Path | None = Field(default=None, description="Table of points to convert, to A and B or from them.")


class GridOptions(LatticeOptions):
    grade: Grade | None = Field(default=None, description="Class of the grid.")
    method: Literal["traverse", "radial", "axes", "densified", "small"] = Field(
        default="traverse", description="What is being accepted. It chooses the limits of angles and sides."
    )
    measured: Path | None = Field(default=None, description="Table of the marks as surveyed, for their corrections.")
    check: Path | None = Field(default=None, description="Table of the marks as surveyed after their correction.")
    observed: Path | None = Field(default=None, description="The angles and sides of the check: .in2 or a table.")


class SoundingsOptions(JobOptions):
    soundings: Path = Field(description="Table of soundings: line, place, depth and time.")
    levels: Path | None = Field(default=None, description="Table of the water's level against time.")
    level: float | None = Field(default=None, description="The height of water that stood still, in metres.")
    draft: float = Field(default=0.0, ge=0, description="Of the transducer, in metres, unless the depths hold it.")
    instrument: Literal["sounder", "lead", "pole"] = Field(default="sounder", description="What took the depths.")
    tidal: bool = Field(default=False, description="The water is tidal, so its level is read often.")
    cross_lines: Names = Field(default=(), description="The lines run as checks, unless the table marks them.")
    land: Path | None = Field(default=None, description="Table of points on the banks and the water's edge.")
    interval: float | None = Field(default=None, ge=0.01, description="Contour interval in metres. The standard's.")
    longest: float = Field(default=50.0, gt=0, description="No contour runs between points further apart, in metres.")


class MineOptions(JobOptions):
    standard: str = Field(default="gbt18341", description="gbt18341, or a TOML file of limits.")


class LayoutOptions(MineOptions, LatticeOptions):
    pass


class ExplorationOptions(MineOptions):
    points: Path = Field(description="Table of the lines' ends, their ground points and the works on them.")
    design: Path | None = Field(default=None, description="Table of the same points as designed.")
    check: Path | None = Field(default=None, description="Table of some of them, surveyed again.")
    ground: Path | None = Field(default=None, description="A DEM, a cloud or points, for lines with no ground points.")
    longest: float = Field(
        default=50.0, gt=0, description="No height is taken between points further apart, in metres."
    )
    grid: float | None = Field(default=None, ge=1, description="Between the map's grid lines in metres: 10 cm on it.")
    interval: float | None = Field(default=None, ge=0.01, description="Contour interval in metres. The standard's.")


class BoundaryOptions(MineOptions):
    points: Path = Field(description="Table of the boundary's points, in order.")
    check: Path | None = Field(default=None, description="Table of the same points, surveyed again.")
    difficult: bool = Field(default=False, description="Hold them to the limits for difficult country.")


class UndergroundOptions(MineOptions):
    book: Path = Field(description="TOML file of connections, gyro runs, shafts and traverses.")
