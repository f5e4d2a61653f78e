"""The lines by name, and the job file that every run saves and `tribrach run` repeats."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel, ConfigDict, field_validator

from control.formats.settings import read_settings, validated
from tribrach.lines.line import Line
from tribrach.lines.options import JobOptions, aerial, clouds, control, inspection, maps, plant
from tribrach.lines.site.commands import SITE_LINES

# These options hold a name or else the path of a file with one of these endings.
_MAYBE_FILES = {"standard": (".toml",), "crs": (".prj", ".wkt"), "source": (".prj", ".wkt")}


LINES = {
    "aerial": Line(
        aerial.AerialOptions,
        "photos",
        "aerial.run_aerial",
        "Photos and control in; DSM, DEM, DOM, contours and a verdict out.",
    ),
    "lidar": Line(
        clouds.LidarOptions,
        "clouds",
        "lidar.run_lidar",
        "LiDAR strips in; classified cloud, DEM, map sheets and a verdict out.",
    ),
    "plant": Line(
        plant.PlantOptions,
        "scans",
        "plant.run_plant",
        "Laser scans in; a registered cloud and a model of pipes and tanks out.",
    ),
    "inspect": Line(
        inspection.InspectOptions,
        "product",
        "inspect.run_inspect",
        "Check anyone's mapping product against the accuracy tables.",
    ),
    "deliver": Line(
        inspection.DeliverOptions,
        "jobs",
        "inspect.delivery.run_deliver",
        "Pack finished jobs in the standard's order, and list what is missing.",
    ),
    "cloud register": Line(
        plant.RegisterOptions, "scans", "plant.line.run_register", "Register laser scans, with no starting poses."
    ),
    **SITE_LINES,
    "cloud info": Line(clouds.CloudOptions, "clouds", "cloud.files.run_info", "Say what clouds hold."),
    "cloud convert": Line(
        clouds.ConvertCloudOptions, "cloud", "cloud.files.run_convert", "Write a cloud in another format or system."
    ),
    "cloud denoise": Line(
        clouds.DenoiseOptions, "cloud", "cloud.labels.run_denoise", "Label noise as class 7 or 18, or remove it."
    ),
    "cloud classify": Line(
        clouds.ClassifyOptions, "cloud", "cloud.labels.run_classify", "Give an airborne cloud its classes."
    ),
    "cloud train": Line(
        clouds.TrainOptions, "clouds", "cloud.labels.run_train", "Learn a classifier from your own labelled tiles."
    ),
    "cloud strips": Line(
        clouds.StripOptions, "clouds", "lidar.line.run_strips", "Measure the mismatch of flight lines, and adjust them."
    ),
    "cloud thin": Line(
        clouds.ThinOptions,
        "cloud",
        "cloud.labels.run_thin",
        "Thin a cloud by spacing, or to the key points of its ground.",
    ),
    "cloud distance": Line(
        clouds.DistanceOptions,
        "cloud",
        "cloud.labels.run_distance",
        "Give each point its distance to a cloud or a mesh.",
    ),
    "cloud colour": Line(
        clouds.ColourOptions, "cloud", "cloud.files.run_colour", "Colour a cloud from an orthophoto or a photo."
    ),
    "cloud section": Line(
        clouds.SectionOptions, "cloud", "cloud.files.run_section", "Cut a slice, as a cloud or as DXF."
    ),
    "map dem": Line(
        clouds.TerrainOptions, "clouds", "lidar.line.run_dem", "Make a DEM, a DSM and their derivatives from a cloud."
    ),
    "map dom": Line(
        maps.OrthoOptions, "job", "maps.rectify.run_dom", "Rectify an adjusted block's photos on any surface."
    ),
    "map contours": Line(
        maps.ContourOptions, "dem", "maps.commands.run_contours", "Draw contours and spot heights from a DEM."
    ),
    "map features": Line(
        maps.FeatureOptions,
        "files",
        "maps.commands.run_features",
        "Make a line map from a classified cloud or coded points.",
    ),
    "map measure": Line(
        maps.MeasureOptions, "job", "maps.commands.run_measure", "Measure points and lines in oriented photos."
    ),
    "map sheets": Line(
        maps.CutOptions, "maps", "maps.sheets.run_sheets", "Check, join, convert and cut line maps into sheets."
    ),
    "map georeference": Line(
        maps.PaperOptions,
        "scan",
        "maps.paper.run_georeference",
        "Place a scanned sheet on its grid, and trace its lines.",
    ),
    "map volume": Line(
        maps.VolumeOptions, "surface", "maps.volume.run_volume", "Work out cut and fill between two surfaces."
    ),
    "at adjust": Line(
        aerial.TriangulationOptions,
        "model",
        "at.adjust.run_adjust",
        "Adjust a COLMAP model or a table of measurements on control.",
    ),
    "at export": Line(
        aerial.ExportOptions,
        "job",
        "at.export.run_export",
        "Write an adjusted block as COLMAP, PAT-B, BlocksExchange and a table.",
    ),
    "at film": Line(
        aerial.FilmOptions,
        "scans",
        "at.film.run_film",
        "Turn scanned film into photos of one frame, by its fiducial marks.",
    ),
    "at resection": Line(
        aerial.OrientOptions, "files", "at.orient.run_resection", "Orient one photo on four or more ground points."
    ),
    "at intersection": Line(
        aerial.OrientOptions, "files", "at.orient.run_intersection", "Find ground points from oriented photos."
    ),
    "at relative": Line(
        aerial.OrientOptions, "files", "at.orient.run_relative", "Orient the right photo of a pair to the left."
    ),
    "at absolute": Line(
        aerial.OrientOptions, "files", "at.orient.run_absolute", "Carry a model onto the ground by seven parameters."
    ),
    "plan flight": Line(
        aerial.FlightOptions,
        "boundary",
        "plan.flight.run_flight",
        "Lay out the strips and exposures of a camera or LiDAR flight.",
    ),
    "plan layout": Line(
        aerial.LayoutOptions,
        "boundary",
        "plan.layout.run_layout",
        "Lay out control as the standard prescribes, and with the fewest points.",
    ),
    "plan check": Line(
        aerial.FlightCheckOptions,
        "flight",
        "plan.check.run_check",
        "Check a flight from its positions, before leaving the site.",
    ),
    "control adjust": Line(
        control.NetworkOptions,
        "files",
        "control.network.run_adjust",
        "Adjust any mix of networks, instrument files and field books.",
    ),
    "control traverse": Line(
        control.NetworkOptions,
        "files",
        "control.traverse.run_traverse",
        "Compute a traverse sheet, or reduce and check rounds of angles.",
    ),
    "control level": Line(
        control.NetworkOptions,
        "files",
        "control.network.run_level",
        "Check level books, close their loops, and adjust the heights.",
    ),
    "control gnss": Line(
        control.NetworkOptions, "files", "control.rtk.run_gnss", "Check and adjust GNSS baselines, or check RTK points."
    ),
    "control heights": Line(
        control.HeightsOptions,
        "points",
        "control.heights.run_heights",
        "Turn GNSS heights into normal heights by fitting.",
    ),
    "control convert": Line(
        control.ConvertOptions,
        "points",
        "control.convert.run_convert",
        "Convert points between systems of one datum, with advice on a project grid.",
    ),
    "control transform": Line(
        control.TransformOptions,
        "files",
        "control.transform.run_transform",
        "Fit four or seven parameters, and apply them to files.",
    ),
    "control instrument": Line(
        control.InstrumentOptions,
        "book",
        "control.instrument.run_instrument",
        "Work out the tests of a level, its rods and a theodolite.",
    ),
    "plan network": Line(
        control.NetworkOptions,
        "files",
        "control.network.run_plan",
        "Predict the precision and reliability of a network before it is observed.",
    ),
}


class _JobFile(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: Literal[1]
    command: str
    out: Path = Path()
    options: dict[str, Any]

    @field_validator("command")
    @classmethod
    def _is_a_line(cls, command: str) -> str:
        if command not in LINES:
            raise ValueError(f"use one of {', '.join(LINES)}")
        return command


def job_text(command: str, options: JobOptions, out: Path) -> str:
    """Paths inside the output folder are saved relative to it, so that it can be moved whole."""

    def saved(path: Path) -> str:
        path, folder = path.resolve(), out.resolve()
        return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()

    # A folder that is passed on must not send its next run to the sender's cluster.
    values = options.model_dump(mode="json", exclude_none=True, exclude={"scheduler"}) | _paths(options, saved)
    return tomli_w.dumps({"format": 1, "command": command, "options": values})


def read_job(path: Path) -> tuple[Line, JobOptions, Path]:
    """The line, its options and the output folder. Relative paths start from the job file."""
    job = read_settings(path, _JobFile)
    line = LINES[job.command]
    moved = _paths(validated(line.options, job.options, path), lambda one: str(path.parent / one))
    return line, validated(line.options, job.options | moved, path), path.parent / job.out


def command_of(line: Line) -> str:
    return next(name for name in LINES if LINES[name] is line)


def input_paths(options: JobOptions) -> list[Path]:
    named = _paths(options, str).values()
    return [Path(path) for value in named for path in (value if isinstance(value, list) else [value])]


def _paths(options: JobOptions, change: Callable[[Path], str]) -> dict[str, Any]:
    changed: dict[str, Any] = {}
    for name, value in options:
        if isinstance(value, Path) or (isinstance(value, str) and value.lower().endswith(_MAYBE_FILES.get(name, ()))):
            changed[name] = change(Path(value))
        elif isinstance(value, tuple) and value and isinstance(value[0], Path):
            changed[name] = [change(one) for one in value]
    return changed
