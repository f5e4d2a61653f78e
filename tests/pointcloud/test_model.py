import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree

from mapping.plant.meshes import MATERIALS, TEXTURE, write_glb, write_materials, write_obj, write_texture
from pointcloud.cells import one_per_cube
from pointcloud.formats.files import open_cloud
from pointcloud.model import plant as plant_model
from pointcloud.model.cylinders import grow
from pointcloud.model.meshing import mesh_points
from pointcloud.model.parts import Part
from pointcloud.model.piping import nominal_size
from pointcloud.model.plant import model_plant
from pointcloud.model.pool import Pool
from pointcloud.model.primitives import Cone, Plane, Sphere, Torus, fit, unit
from pointcloud.register.rays import mixed_pixels
from tests.tribrach.plant.truth import moved
from tribrach.demo import refinery

pytestmark = pytest.mark.xdist_group("model")
UP = np.array([0.0, 0, 1])


def noisy(*columns):
    points = np.column_stack(columns)
    return points + np.random.default_rng(1).normal(0, 0.002, points.shape)


def test_half_seen_shapes_are_fitted_without_bias():
    u, v = np.random.default_rng(0).uniform(0, 1, (2, 5000))
    cosine, sine, off = np.cos(np.pi * u), np.sin(np.pi * u), np.array([0.01, -0.01, 0.01])
    leaning = unit(UP + 5 * off)
    cylinder = fit(Cone(off, leaning, 0.04), noisy(0.03 * cosine, 0.03 * sine, v - 0.5), 30)
    assert cylinder.radius == pytest.approx(0.03, abs=3e-4)
    cone = fit(Cone(off, leaning, 0.2, 0, 6), noisy((0.1 + 0.2 * v) * cosine, (0.1 + 0.2 * v) * sine, v), 30)
    assert (cone.slope, cone.radius - cone.slope * cone.centre[2]) == pytest.approx((0.2, 0.1), abs=1e-3)
    ring = np.sqrt(1 - v**2)
    points = noisy(0.07 * ring * cosine, 0.07 * ring * sine, 0.07 * v)
    assert fit(Sphere.through(points), points).radius == pytest.approx(0.07, abs=5e-4)
    out = 0.3 + 0.1 * cosine
    torus = fit(Torus(off, leaning, 0.28, 0.09), noisy(out * np.cos(1.57 * v), out * np.sin(1.57 * v), 0.1 * sine), 30)
    assert (torus.bend, torus.radius) == pytest.approx((0.3, 0.1), abs=1e-3)
    plane = fit(Plane(off, leaning), noisy(u, v, np.where(u < 0.1, 0.3, 0)), 30)
    assert plane.normal @ UP > np.cos(1e-3)


@pytest.mark.parametrize(("outside", "size"), [(0.0603, 50), (0.057, 50), (0.108, 100), (0.175, 150), (0.377, 350)])
def test_nominal_sizes(outside, size):
    assert nominal_size(outside / 2)[0] == size


def test_the_real_risers_are_found_and_every_pipe_has_points_on_it(data):
    points = np.vstack(list(open_cloud(data("cloud/plant_pump/pumpAVisualReferenceImage.e57")).points()))
    kept = points[~mixed_pixels(points)]
    pipes = model_plant(kept[one_per_cube(kept, 0.0125)]).pipes
    for plan, radius in (((0.591, -3.252), 0.0875), ((-1.099, -1.951), 0.0881)):
        (riser,) = (p for p in pipes if np.hypot(*(p.start[:2] - plan)) < 0.02 and max(p.start[2], p.end[2]) > 1)
        assert riser.radius == pytest.approx(radius, abs=0.003)
    tree = cKDTree(points)
    for pipe in pipes:
        nearest = tree.query(np.linspace(pipe.start, pipe.end, 50))[0]
        assert np.median(np.abs(nearest - pipe.radius)) < 0.008


def test_a_large_tank_shows_its_tilt_its_dent_and_its_volume():
    bearing, height = np.random.default_rng(0).uniform(0, 1, (2, 120_000)) * [[2 * np.pi], [6]]
    dent = -0.03 * np.exp(-(((bearing - np.pi / 2) / 0.1) ** 2) - ((height - 3) / 0.8) ** 2)
    radius = 8 + 0.01 * np.cos(2 * bearing) + dent
    north = radius * np.cos(bearing)
    points = noisy(radius * np.sin(bearing), north + height / 200, height - north / 200)
    model = model_plant(points[~((np.abs(bearing - 4) < 0.125) & (np.abs(height - 3) < 1))])
    (tank,) = model.tanks
    assert (tank.radius, tank.height) == pytest.approx((8, 6), abs=0.02)
    assert tank.radius == pytest.approx(8, abs=0.002)
    assert (tank.tilt, np.sin(tank.tilt_bearing) / 100) == pytest.approx((1 / 200, 0), abs=3e-4)
    deepest = np.divide(np.unravel_index(np.nanargmin(tank.deviations), tank.deviations.shape), tank.deviations.shape)
    assert deepest == pytest.approx((0.5, 0.25), abs=0.05)
    assert tank.roundness == pytest.approx(0.05, abs=0.008)
    assert tank.volumes(np.array([2, 5]), 0.01) == pytest.approx(np.pi * 7.99**2 * np.array([2, 5]), rel=5e-4)
    assert [hole.area for hole in model.holes] == [pytest.approx(4, rel=0.3)]


def test_steelwork_is_not_taken_for_pipes():
    plant = refinery.Plant()
    for east, side in ((-1.5, 0.05), (-0.8, 0.08), (0, 0.12), (1, 0.2)):
        plant.add(0, (east, 2, 0), (east + side, 2 + side, 2.5))
    # An H section.
    for low, high in (
        ((2, 1, 0), (2.25, 1.014, 2.5)),
        ((2, 1.236, 0), (2.25, 1.25, 2.5)),
        ((2.12, 1, 0), (2.13, 1.25, 2.5)),
    ):
        plant.add(0, low, high)
    poses = [np.eye(4), np.eye(4)]
    poses[0][:3, 3], poses[1][:3, 3] = (-2.5, 0, 1.3), (3.5, -0.5, 1.3)
    points = np.vstack([moved(refinery.scan(plant, pose, 0.003)[0], pose) for pose in poses])
    model = model_plant(points[one_per_cube(points, 0.0125)])
    assert not model.pipes
    assert sum(member.is_column for member in model.members) >= 3


def test_sparse_scan_lines_on_the_corner_of_a_box_are_no_pipe():
    lines, heights = np.array([0.01, 0.064, 0.086, 0.132, 0.154, 0.22, 0.28]), np.arange(0, 2.5, 0.04)
    east, north = np.r_[lines, 0 * lines].repeat(len(heights)), np.r_[0 * lines, lines].repeat(len(heights))
    points = noisy(east, north, np.tile(heights, 2 * len(lines)))
    tempting = Cone(np.array([0.109, 0.109, 1]), UP, 0.114)
    assert grow(Pool(points, 0.002), tempting, points)[0] is None


@pytest.mark.parametrize(("is_seen_through", "count"), [(False, 1), (True, 2)])
def test_a_gap_is_bridged_unless_a_scanner_saw_through_it(is_seen_through, count):
    angle, along = np.random.default_rng(0).uniform(0, 1, (2, 4000)) * [[np.pi], [4]]
    points = noisy(along, 0.05 * np.cos(angle), 0.05 * np.sin(angle))[np.abs(along - 2) > 0.5]
    pipes = model_plant(points, seen_empty=lambda places: np.full(len(places), is_seen_through)).pipes
    assert len(pipes) == count
    assert sum(pipe.length * pipe.seen for pipe in pipes) == pytest.approx(3, abs=0.1)


def test_the_mesh_follows_the_points_fills_a_small_hole_and_takes_their_colours(tmp_path):
    east, north = np.random.default_rng(0).uniform(-1, 1, (2, 40_000))
    points = noisy(east, north, 0.1 * np.sin(4 * east))[np.hypot(east, north) > 0.05]
    colours = np.where(points[:, 1:2] > 0, (255, 0, 0), (0, 0, 255)).astype(np.uint8)
    mesh = mesh_points(points, np.tile(5 * UP, (len(points), 1)), colours)
    inner = mesh.vertices[np.abs(mesh.vertices[:, :2]).max(axis=1) < 0.95]
    assert np.percentile(np.abs(inner[:, 2] - 0.1 * np.sin(4 * inner[:, 0])), 99) < 0.005
    edges = np.sort(np.c_[mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel()], axis=1)
    edges, uses = np.unique(edges, axis=0, return_counts=True)
    assert np.abs(mesh.vertices[edges[uses == 1], :2]).max(axis=2).min() > 0.9
    assert len(mesh.vertices) < len(points) / 20

    # Another program must find the same colours at the same places.
    for name, write in {
        "m.glb": write_glb,
        "m.obj": write_obj,
        MATERIALS: write_materials,
        TEXTURE: write_texture,
    }.items():
        write([Part("mesh", mesh, name="rest")], np.zeros(3), tmp_path / name)
    for name, northward in (("m.glb", (0, 0, -1)), ("m.obj", (0, 1, 0))):
        (loaded,) = trimesh.load_scene(tmp_path / name).geometry.values()
        seen, north = loaded.visual.to_color().vertex_colors[:, :3], loaded.vertices @ northward
        assert (seen[north > 0.05] == (255, 0, 0)).all()
        assert (seen[north < -0.05] == (0, 0, 255)).all()


def test_a_drum_is_a_vessel_whichever_search_finds_it(monkeypatch):
    monkeypatch.setattr("pointcloud.model.cylinders.find_pipes", plant_model.find_shells)
    monkeypatch.setattr("pointcloud.model.plant.find_shells", lambda pool: [])
    monkeypatch.setattr("pointcloud.model.plant.find_faces", lambda *_: [])
    angle, along = np.random.default_rng(0).uniform(0, 1, (2, 30_000)) * [[np.pi], [3]]
    model = model_plant(noisy(along, 0.6 * np.cos(angle), 0.6 * np.sin(angle)))
    assert (model.pipes, [one.cone.radius for one in model.vessels]) == ([], [pytest.approx(0.6, abs=0.002)])
