"""The options of aerial photography and triangulation."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from tribrach.lines.options.common import Files, JobOptions, Listed, MapOptions, Names, SheetOptions

Angles = Annotated[
    Literal["opk", "pok"], Field(description="Angle system: omega-phi-kappa, or the Chinese phi-omega-kappa.")
]
Platform = Annotated[
    Literal["drone", "manned"] | None, Field(description="The aircraft. A drone is told from the photos' metadata.")
]


class FlownOptions(MapOptions):
    """What describes a flight that was made."""

    pos: Path | None = Field(
        default=None, description="Positions and attitudes: a table, a geo.txt or a .MRK. Replaces the photos' own GPS."
    )
    ignore_gps: bool = Field(default=False, description="Do not use the positions in the photos' metadata.")
    camera: Path | None = Field(
        default=None, description="Camera file: TOML, or that of OpenDroneMap, Pix4D, Metashape or IGN."
    )
    angles: Angles = "opk"
    rig: bool = Field(default=False, description="Photos with one number in their names were taken together by a rig.")
    platform: Platform = None
    utc_offset: float | None = Field(
        default=None, ge=-12, le=14, description="Hours by which the camera's clock is ahead of UTC, for the sun."
    )
    boundary: Path | None = Field(default=None, description="The area to cover: KML, SHP, DXF, GeoJSON or a table.")


class ControlOptions(JobOptions):
    gcp_sd_plan: float = Field(
        default=0.02, gt=0, description="Deviation of control in east and north, in metres, if the file has none."
    )
    gcp_sd_height: float = Field(
        default=0.03, gt=0, description="Deviation of control in height, in metres, if the file has none."
    )


class BlockOptions(FlownOptions, ControlOptions):
    gcp: Path | None = Field(
        default=None, description="Control and check points: a gcp_list.txt, Metashape's markers, or a table of points."
    )
    marks: Path | None = Field(
        default=None, description="Table of point, photo, column and row, to go with a table of points."
    )
    check: Names = Field(
        default=(), description="Names of the points to hold out as check points, separated by commas."
    )
    mark_sd: float | None = Field(
        default=None, gt=0, description="Deviation of a mark in pixels. Measured when left out."
    )
    lever_arm: Annotated[tuple[float, float, float], Listed] = Field(
        default=(0, 0, 0),
        description="From the lens to the antenna in metres: to the photo's right, to its top, and up.",
    )
    lever_arm_sd: float = Field(default=0.0, ge=0, description="Its deviation in metres. Above zero, it is solved for.")
    pos_errors: Literal["none", "block", "flight", "strip", "drift"] = Field(
        default="block", description="Shifts of the positions to solve for. drift is a shift and a drift in each strip."
    )
    imu_sd: float | None = Field(
        default=None, gt=0, description="Deviation of the attitudes in degrees. Without it only precise ones are used."
    )
    rolling_shutter: bool = Field(default=False, description="Solve for the time that the sensor takes to be read.")
    neighbour: tuple[Path, ...] = Field(
        default=(), description="The output folder of an adjoining block, to compare common points. May be repeated."
    )


class AerialOptions(BlockOptions, SheetOptions):
    photos: Path = Field(description="Folder of JPEG or TIFF photos, searched with its subfolders.")
    dom_resolution: float | None = Field(
        default=None, gt=0, description="DOM pixel in metres. The standard's when left out."
    )
    widest_building: float = Field(
        default=80.0, gt=0, le=500, description="Widest roof or wood to take out of the DEM, in metres."
    )
    until: Literal["at", "all"] = Field(
        default="all", description="Stop after the aerial triangulation (at), or make all products."
    )


class TriangulationOptions(BlockOptions):
    model: Path = Field(description="A COLMAP model, or a table of point, photo, column and row.")
    photos: Path | None = Field(default=None, description="Folder of the photos, to show the marks and find targets.")
    fiducials: Path | None = Field(
        default=None, description="Table of the fiducial marks in scans, like that of marks."
    )
    tie_sd: float = Field(default=1.0, gt=0, description="Deviation of a tie in pixels, for --classical.")
    classical: bool = Field(
        default=False, description="Plain least squares with the weights as given. Suspects are named, but kept."
    )


class ExportOptions(JobOptions):
    job: Path = Field(description="The output folder of tribrach aerial or tribrach at adjust.")
    to: Annotated[tuple[Literal["colmap", "patb", "blocksexchange", "table"], ...], Listed] = Field(
        default=("colmap", "patb", "blocksexchange", "table"), description="The formats, separated by commas."
    )
    angles: Angles = "opk"
    photos: Path | None = Field(default=None, description="Folder of the photos, to write before their names.")


class OrientOptions(JobOptions):
    files: Files = Field(description="Tables of a name and its figures. The manual gives each problem's columns.")
    focal: float | None = Field(default=None, gt=0, description="Focal length, in the unit of the photo coordinates.")
    principal: Annotated[tuple[float, float], Listed] = Field(default=(0, 0), description="Principal point: x0,y0.")
    angles: Angles = "opk"
    pos: Path | None = Field(default=None, description="For an intersection, the orientation of each photo.")


class FilmOptions(JobOptions):
    scans: Path = Field(description="Folder of scanned frames.")
    camera: Path = Field(description="Camera file with the calibrated fiducial marks.")
    fiducials: Path = Field(description="Table of mark, scan, column and row. One scan will do: the rest are matched.")
    marks: Path | None = Field(default=None, description="Marks made on the scans, to carry into the new photos.")


class GroundOptions(JobOptions):
    dem: Path | None = Field(default=None, description="Heights of the ground, as a raster.")
    ground_height: float | None = Field(default=None, description="One height for all the ground, in metres.")


class FlightCheckOptions(FlownOptions, GroundOptions):
    flight: Path = Field(description="A folder of photos, or a file of their positions.")


class FlightPlanOptions(MapOptions, GroundOptions):
    boundary: Path = Field(description="The area to map: KML, SHP, DXF, GeoJSON, or a table of its corners.")
    camera: Path | None = Field(default=None, description="Camera file with the frame's size, or a photo from it.")
    platform: Platform = None
    gsd: float | None = Field(
        default=None, gt=0, description="Ground pixel in metres. Nine tenths of the limit if left out."
    )
    height: float | None = Field(default=None, gt=0, description="Flying height above the low ground, in metres.")
    forward_overlap: float | None = Field(default=None, ge=10, le=95, description="Per cent. 75, or 65 if manned.")
    side_overlap: float | None = Field(default=None, ge=5, le=95, description="Per cent. 60, or 30 if manned or LiDAR.")
    heading: float | None = Field(
        default=None, description="Grid azimuth of the strips in degrees. The best if left out."
    )
    follow_terrain: bool = Field(default=False, description="Keep the height above the ground, and not the altitude.")
    speed: float = Field(default=10.0, gt=0, description="Ground speed in metres a second.")


class FlightOptions(FlightPlanOptions):
    pulse_rate: float | None = Field(default=None, gt=0, description="Plan for a LiDAR of this many pulses a second.")
    field_of_view: float = Field(default=70.0, ge=5, le=120, description="The LiDAR's whole scan angle, in degrees.")
    laser_range: float | None = Field(default=None, gt=0, description="The LiDAR's effective range, in metres.")


class LayoutOptions(FlightPlanOptions, ControlOptions):
    avoid: tuple[Path, ...] = Field(default=(), description="Water and no-go areas, as a drawing. May be repeated.")
    scheme: Literal["strip", "block", "pos", "full-field"] | None = Field(
        default=None, description="The standard's scheme. Follows the flight when left out."
    )
    pos_sd: float | None = Field(
        default=None, gt=0, description="Deviation of the exposures' positions in metres, if RTK or POS is flown."
    )
    tie_sd: float = Field(default=0.5, gt=0, description="Deviation of a tie, in pixels.")
    mark_sd: float = Field(default=0.5, gt=0, description="Deviation of a mark, in pixels.")
