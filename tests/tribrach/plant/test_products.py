from collections import Counter

import laspy
import numpy as np
import pyogrio
import pytest
import shapely
import trimesh
from python_calamine import CalamineWorkbook

from tests.tribrach.plant.truth import moved

pytestmark = pytest.mark.xdist_group("plant")


def test_the_model_matches_the_truth_at_grid_coordinates(survey, plant_run):
    report = plant_run[2]
    score = survey.score(report)
    assert report["verdict"] == "pass"
    assert score["station"] < 0.003
    assert score["found"] > 0.95
    assert score["false"] < 0.05
    assert score["radius"] < 0.002
    assert score["tank"] < 0.005
    foot, top, _ = survey.plant.tank
    (tank,) = report["tanks"]
    assert np.linalg.norm(tank["base"] - moved(foot, survey.world_from_yard)) < 0.04
    assert tank["height"] == pytest.approx(top[2], abs=0.05)
    assert tank["tilt"] == pytest.approx(np.hypot(*(top - foot)[:2]) / top[2], abs=5e-4)


def test_runs_fittings_and_structure(plant_run):
    report = plant_run[2]
    parts = report["model"]["parts"]
    assert [parts[kind] for kind in ("tee", "reducer", "vessel", "column", "beam", "floor", "wall")] == [
        1,
        1,
        1,
        8,
        4,
        1,
        2,
    ]
    assert parts["elbow"] == 12
    sizes = {pipe["name"]: pipe["nominal_size"] for pipe in report["pipes"]}
    for elbow in (one for one in report["fittings"] if one["kind"] == "elbow"):
        assert elbow["bend"] == pytest.approx(0.0015 * sizes[elbow["pipes"][0]], rel=0.15)
    assert {one["kind"] for one in report["scanned_targets"]} == {"sphere", "checker"}


def test_the_cloud_is_in_its_system_and_on_the_floor(plant_run):
    cloud = laspy.read(plant_run[1] / "cloud.laz")
    assert cloud.header.parse_crs().to_epsg() == 4548
    assert set(cloud.point_source_id) == {1, 2, 3, 4}
    assert np.median(cloud.z[cloud.z < 45.02]) == pytest.approx(45, abs=0.002)


@pytest.mark.filterwarnings(
    "ignore::RuntimeWarning:pyogrio"
)  # GDAL would have the faces of a block make a map polygon.
def test_glb_obj_dxf_and_the_pipe_list_open_elsewhere(plant_run):
    _, out, report = plant_run
    pipe = report["pipes"][0]
    middle, count = np.add(pipe["start"], pipe["end"]) / 2, len(report["pipes"])
    scene = trimesh.load_scene(out / "model.glb")
    pose, name = scene.graph["pipe-1"]
    east, up, south = moved(scene.geometry[name].vertices, pose).mean(axis=0)
    assert np.linalg.norm(middle - (east, -south, up)) < 0.001
    (west, low, back), (east, high, front) = scene.bounds
    bounds = trimesh.load_scene(out / "model.obj").bounds
    assert np.abs(bounds - [(west, -front, low), (east, -back, high)]).max() < 0.001

    meta, _, shapes, fields = pyogrio.raw.read(out / "model.dxf", where="Layer = 'CENTRELINE'")
    assert np.abs(shapely.get_coordinates(shapely.from_wkb(shapes[0]), include_z=True)[0] - pipe["start"]).max() < 0.001
    meta, _, shapes, fields = pyogrio.raw.read(out / "model.dxf")
    layers = list(fields[list(meta["fields"]).index("Layer")])
    assert (layers.count("PIPE"), layers.count("TANK")) == (count, 1)
    assert np.abs(np.reshape(shapely.from_wkb(shapes[0]).bounds, (2, 2)).mean(axis=0) - middle[:2]).max() < 0.002

    rows = CalamineWorkbook.from_path(out / "pipes.xlsx").get_sheet_by_name("Pipes").to_python()
    assert len(rows) == count + 1
    assert dict(zip(rows[0], rows[1], strict=True))["North 1"] == pytest.approx(pipe["start"][1], abs=0.001)


def test_the_ifc_is_valid_and_has_real_pipes_in_the_right_place(plant_run):
    ifcopenshell = pytest.importorskip("ifcopenshell")
    from ifcopenshell import geom, validate

    _, out, report = plant_run
    file, log = ifcopenshell.open(out / "model.ifc"), validate.json_logger()
    validate.validate(file, log, express_rules=True)
    assert not log.statements
    counts = Counter(one.is_a() for one in file.by_type("IfcElement"))
    assert (counts["IfcPipeSegment"], counts["IfcTank"]) == (len(report["pipes"]), 2)
    (grid,), pipe = file.by_type("IfcMapConversion"), report["pipes"][0]
    shape = geom.create_shape(geom.settings(), file.by_type("IfcPipeSegment")[0])
    corners = np.reshape(shape.geometry.verts, (-1, 3)) + np.array(
        [grid.Eastings, grid.Northings, grid.OrthogonalHeight]
    )
    assert np.linalg.norm(corners.mean(axis=0) - np.add(pipe["start"], pipe["end"]) / 2) < 0.003
    assert grid.TargetCRS.Name == "EPSG:4548"
