import csv
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import shapely
from rasterio.transform import from_origin
from scipy.spatial.transform import Rotation

from photogram import Camera, Observations
from photogram.adjustment import Prior, Priors, adjust
from photogram.calibration import NominalCamera, lens_prior
from photogram.intersection import intersect
from tests import blocks

ORIGIN = np.array([500_000.0, 4_000_000.0, 0.0])
LENS = Camera.ideal(6000, 4000, 5000)
SHAPES = {
    "rectangle": shapely.box(0, 0, 450, 300),
    "L": shapely.Polygon([(0, 0), (700, 0), (700, 220), (250, 220), (250, 600), (0, 600)]),
    "corridor": shapely.box(0, 0, 1800, 70),
}


def hill(east, north):
    return 200 + 45 * np.exp(-((east - 250) ** 2 + (north - 150) ** 2) / 200**2)


@pytest.fixture
def plan(command, write):
    def run(words, shape, *more):
        corners = "\n".join(f"{n},{e + ORIGIN[0]},{h + ORIGIN[1]},0" for n, (e, h) in enumerate(shape.exterior.coords))
        camera = write("width = 6000\nheight = 4000\nfocal_px = 5000\npixel_mm = 0.006", "camera.toml")
        boundary = write(f"name,east,north,height\n{corners}", "boundary.csv")
        return command(f"plan {words} --crs EPSG:4548 --scale 500 --camera", camera, boundary, *more)

    return run


@pytest.fixture
def dem(tmp_path):
    east, north = np.meshgrid(np.arange(-595, 1200, 10), np.arange(995, -600, -10))
    place = from_origin(ORIGIN[0] - 600, ORIGIN[1] + 1000, 10, 10)
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 180, 160, 1, "EPSG:4548", place, "float32") as raster:
        raster.write(hill(east, north), 1)
    return tmp_path / "dem.tif"


def flown(tmp_path):
    rows = list(csv.DictReader((tmp_path / "out/exposures.csv").read_text().splitlines()))
    values = np.array(
        [[row[key] for key in ("east", "north", "height", "omega", "phi", "kappa")] for row in rows], float
    )
    rotations = (Rotation.from_euler("XYZ", values[:, 3:], degrees=True).as_matrix() * (1, -1, -1)).mT
    return blocks.Flown(LENS, rotations, values[:, :3] - ORIGIN, 0 * values[:, :3])


def scattered(shape, count, random):
    plan = random.uniform(shape.bounds[:2], shape.bounds[2:], (count, 2))
    return np.pad(plan[shapely.contains_xy(shape, *plan.T)], ((0, 0), (0, 1)))


@pytest.mark.parametrize("flags", ["", "--follow-terrain --heading 30"])
def test_a_flight_keeps_its_resolution_and_overlap_over_a_hill(plan, dem, tmp_path, flags):
    report = plan(f"flight --gsd 0.04 --forward-overlap 70 --side-overlap 55 {flags}", SHAPES["L"], "--dem", dem)
    assert report["verdict"] == "pass"
    ground = scattered(SHAPES["L"], 3000, np.random.default_rng(0))
    ground[:, 2] = hill(*ground.T[:2])
    flight = flown(tmp_path)
    seen = flight.observe(ground)
    assert (flight.centres[seen.photo, 2] - ground[seen.point, 2]).max() / LENS.focal <= 0.0401
    assert seen.rays(len(ground)).min() >= 3
    assert np.median(seen.rays(len(ground))) >= 7
    places = ElementTree.parse(tmp_path / "out/flight.kml").findall(".//{*}Point/{*}coordinates")
    assert len(places) == len(flight.centres)
    # By Snyder's series, 4,000 km north on the meridian of 117° is at 36.1302°.
    assert np.array(places[0].text.split(","), float)[:2] == pytest.approx((117, 36.1302), abs=0.012)


def test_a_lidar_flight_has_the_density_that_is_asked(plan):
    report = plan("flight --pulse-rate 240000 --speed 30 --field-of-view 60 --laser-range 900", SHAPES["rectangle"])
    swath = 2 * report["plan"]["height"] * np.tan(np.radians(30))
    assert (report["verdict"], 240_000 / 30 / swath >= 16) == ("pass", True)
    assert plan("flight --pulse-rate 240000 --speed 30 --height 700", SHAPES["rectangle"])["verdict"] == "fail"


def test_a_flight_is_checked_from_its_positions(plan, command, write, tmp_path):
    plan("flight --gsd 0.04 --forward-overlap 65 --side-overlap 35", SHAPES["rectangle"])
    lines = (tmp_path / "out/exposures.csv").read_text().splitlines()

    def check(rows):
        files = ("--camera", tmp_path / "camera.toml", "--boundary", tmp_path / "boundary.csv")
        return command("plan check --scale 500 --ground-height 0", write("\n".join(rows)), *files)

    whole = check(lines)["checks"]
    assert (whole["flight.forward_overlap"]["value"], whole["flight.side_overlap"]["value"]) == pytest.approx(
        (65, 35), abs=0.5
    )
    assert not [name for name, one in whole.items() if one["status"] in ("fail", "warn")]
    holed = check(lines[:6] + lines[8:])
    assert holed["checks"]["flight.forward_overlap"]["value"] == pytest.approx(0, abs=1)
    assert (holed["verdict"], holed["flight"]["gap_area"] > 1000) == ("incomplete", True)


def test_real_positions_give_their_strips(command, data, write):
    camera = write("width = 5472\nheight = 3648\nfocal_px = 4400", "camera.toml")
    positions = data("aerial/sidefiles/helenenschacht/101FTASK_Timestamp.mrk")
    report = command("plan check --scale 500 --ground-height 462 --camera", camera, positions)
    assert report["flight"]["strips"] > 5
    assert report["flight"]["gap_area"] == 0


def simulated_rmse(flight, shape, points, runs):
    """Fly the plan, survey the layout and adjust, with the errors that the plan assumes."""
    random, of_control = np.random.default_rng(0), [point for point in points if point["kind"] != "check"]
    control = np.array([[point[axis] for axis in ("east", "north", "height")] for point in of_control]) - ORIGIN
    deviations = np.array([(0.02, 0.02, 0.03) if p["kind"] == "full" else (np.inf, np.inf, 0.03) for p in of_control])
    area = shapely.MultiPoint(flight.centres[:, :2]).buffer(150)
    footprint = LENS.width * LENS.height * (flight.centres[0, 2] / LENS.focal) ** 2
    ties = flight.block(scattered(area, int(80 * shapely.box(*area.bounds).area / footprint), random))
    rim = shapely.get_coordinates(shape.segmentize(np.sqrt(shape.area / 250)), include_z=True)
    checks = np.vstack([scattered(shape, 250, random), np.nan_to_num(rim)])
    exact = Observations.joined([ties.observations, flight.observe(control).shifted(len(ties.points))])
    truth, check_marks = replace(ties, points=np.vstack([ties.points, control])), flight.observe(checks)
    lenses, squares = lens_prior([NominalCamera("", LENS, "file")]), []
    for _ in range(runs):
        surveyed = Prior(len(ties.points) + np.arange(len(control)), random.normal(control, deviations), deviations)
        priors = Priors(points=surveyed, lenses=replace(lenses, value=random.normal(lenses.value, lenses.deviation)))
        block = adjust(replace(truth, observations=blocks.noisy(exact, random, 0.5)), priors, robust=None).block
        squares.append(((intersect(block, blocks.noisy(check_marks, random, 0.5), len(checks)) - checks) ** 2).mean(0))
    east, north, height = np.mean(squares, axis=0)
    return np.sqrt([east + north, height])


@pytest.mark.parametrize(("name", "runs"), [("rectangle", 200), ("L", 25), ("corridor", 25)])
def test_the_optimised_layout_meets_the_table_with_no_more_points(plan, tmp_path, name, runs):
    flags = "--gsd 0.027 --forward-overlap 70 --side-overlap 35"
    plan(f"flight {flags}", SHAPES[name])
    flight, report = flown(tmp_path), plan(f"layout {flags}", SHAPES[name])
    prescribed, optimised = (report["layout"][which] for which in ("prescribed", "optimised"))
    counts = [sum(point["kind"] != "check" for point in layout["points"]) for layout in (prescribed, optimised)]
    actual = simulated_rmse(flight, SHAPES[name], optimised["points"], runs)
    assert (report["verdict"], counts[1] <= counts[0]) == ("pass", True)
    assert (actual <= [report["checks"][f"layout.{axis}"]["limit"] for axis in ("plan", "height")]).all()
    if runs == 200:
        assert actual == pytest.approx(list(optimised["rmse"].values()), rel=0.15)


@pytest.mark.parametrize("flags", ["", "--pos-sd 0.03", "--scheme full-field", "--standard gbt18341 --scale 1000"])
def test_no_point_is_laid_in_water(plan, write, flags):
    lake = shapely.Point(ORIGIN[:2]).buffer(120).union(shapely.Point(ORIGIN[:2] + np.array([300, 200])).buffer(90))
    avoid = write(json.dumps(shapely.geometry.mapping(lake)), "lake.geojson")
    layout = plan("layout", SHAPES["rectangle"], "--avoid", avoid, *flags.split())["layout"]
    places = [(p["east"], p["north"]) for which in ("prescribed", "optimised") for p in layout[which]["points"]]
    assert len(places) > 15
    assert not shapely.contains_xy(lake, places).any()
    assert shapely.contains_xy(SHAPES["rectangle"].buffer(0.01), places - ORIGIN[:2]).all()


def test_areas_to_avoid_that_miss_the_site_are_named(plan, write):
    near, far = (
        write(shapely.to_geojson(shapely.Point(ORIGIN[0], ORIGIN[1] - south).buffer(50)), f"{south}.geojson")
        for south in (0, 1652)
    )
    warnings = plan("layout", SHAPES["rectangle"], "--avoid", near, "--avoid", far)["warnings"]
    (told,) = (warning for warning in warnings if "touches the site" in warning)
    assert "1652.geojson" in told
    assert "1600 m" in told
