import json

import cv2
import ezdxf
import laspy
import numpy as np
import pytest
import rasterio
import trimesh
from rasterio.transform import from_origin
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import cKDTree
from typer.testing import CliRunner

from tribrach.cli.commands import app
from tribrach.demo import strips
from tribrach.demo.strips import ORIGIN, Survey


@pytest.fixture
def tool(tmp_path):
    def run(words, *arguments, out="out.laz"):
        given = [
            "cloud",
            *words.split(),
            *map(str, arguments),
            "-o",
            str(tmp_path / out),
            "--json",
            "--lang=en",
            "--workers=1",
        ]
        result = CliRunner().invoke(app, given)
        assert result.exit_code in (0, 2), result.stderr
        assert not list(tmp_path.glob("partial-*"))
        return json.loads(result.stdout), laspy.read(tmp_path / out) if out.endswith(
            "laz"
        ) and not result.exit_code else None

    return run


@pytest.fixture
def street(tmp_path):
    return strips.fly(
        Survey(size=(90, 200), density=12, swath=70, side_overlap=0.05, errors=((0, 0, 0, 0),)), tmp_path
    )[1]


@pytest.fixture
def listing(tmp_path):
    def save(points, name="a.xyz"):
        np.savetxt(tmp_path / name, points, "%.4f")
        return tmp_path / name

    return save


def test_classify_keeps_the_order_and_ignores_the_classes_given(tool, street):
    cloud = laspy.read(street)
    cloud.classification[:] = 9
    cloud.write(street)
    _, found = tool("classify", street)
    assert np.array_equal(found.xyz, cloud.xyz)
    assert np.mean(found.classification == cloud.user_data) > 0.98
    assert tool("info", street, out="none")[0]["clouds"][0]["classes"] == {"9": len(cloud)}
    assert "over its input" in tool("classify", street, out=street.name)[0]["error"]


def test_a_user_teaches_a_class_of_their_own(tool, street, tmp_path):
    for path in (street, other := street.with_name("strip3.laz")):
        cloud = laspy.read(path)
        cloud.classification = np.where((cloud.user_data == 2) & (cloud.intensity < 90), 11, cloud.user_data)
        cloud.write(path)
    tool("train", street, out="own.npz")
    _, found = tool("classify --model", tmp_path / "own.npz", other)
    assert np.mean(found.classification == cloud.classification) > 0.97
    assert "not a classifier" in tool("classify --model", street, other)[0]["error"]


@pytest.mark.parametrize("method", ["clusters,outliers", "radius", "statistical"])
def test_noise_is_labelled_and_wires_and_poles_survive(tool, street, method):
    cloud, random = laspy.read(street), np.random.default_rng(0)
    rows = random.choice(np.flatnonzero(cloud.user_data == 2), 30, replace=False)
    cloud.Z[rows] += (np.resize([-1, 5], 30) * random.uniform(5000, 15000, 30)).astype(int)
    cloud.write(street)
    _, found = tool(f"denoise --method {method}", street)
    is_noise = np.isin(found.classification, (7, 18))
    assert (len(found), is_noise[rows].all()) == (len(cloud), True)
    assert is_noise[np.isin(cloud.user_data, (14, 15))].mean() < 0.03
    assert is_noise.mean() < 0.003
    if "outliers" in method:
        assert found.classification[rows].tolist() == np.resize([7, 18], 30).tolist()


def test_duplicates_are_removed_on_request(tool, data):
    assert len(tool("denoise --method duplicates --remove", data("cloud/tls_room/room_scan1.pcd"))[1]) == 56_159


def test_thinning(tool, street):
    cloud = laspy.read(street)
    cloud.classification = cloud.user_data
    cloud.write(street)
    _, thin = tool("thin --spacing 1", street)
    assert len(thin) == pytest.approx(len(np.unique(np.floor(cloud.xyz), axis=0)), abs=3)
    ground, keys = cloud.xyz[cloud.user_data == 2] - ORIGIN, tool("thin --key-points 0.1", street)[1].xyz - ORIGIN
    assert len(keys) < 0.02 * len(ground)
    assert np.nanmax(np.abs(LinearNDInterpolator(keys[:, :2], keys[:, 2])(ground[:, :2]) - ground[:, 2])) <= 0.1001


def test_distances_to_a_cloud_and_to_a_mesh(tool, listing, tmp_path):
    ways = np.random.default_rng(0).normal(size=(23_000, 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    probe = listing(np.vstack([3.05 * ways[:3000], (9, 0, 0)]) + 100)
    trimesh.creation.icosphere(5, 3).apply_translation([100] * 3).export(tmp_path / "ball.obj")
    for reference in (listing(3 * ways[3000:] + 100, "b.xyz"), tmp_path / "ball.obj"):
        report, found = tool("distance", probe, "--to", reference)
        assert np.abs(found.distance[:3000] - 0.05).max() < 0.004
        assert report["distance"]["beyond"] == 1


def test_colours_from_an_orthophoto_and_from_a_photo(tool, listing, write, tmp_path):
    picture = np.zeros((400, 400, 3), np.uint8)
    picture[:200, :, 0], picture[:, 200:, 2] = 250, 120
    with rasterio.open(
        tmp_path / "dom.tif", "w", "GTiff", 400, 400, 3, None, from_origin(0, 40, 0.1, 0.1), "uint8"
    ) as dom:
        dom.write(picture.transpose(2, 0, 1))
    cloud = listing([(10.5, 30, 0), (30.5, 10, 0), (99.5, 0, 0), (35.25, 5.5, -45)])
    report, found = tool("colour", cloud, "--dom", tmp_path / "dom.tif")
    assert ((found.red[:2] // 257).tolist(), (found.blue[:2] // 257).tolist(), report["uncoloured"]) == (
        [250, 0],
        [0, 120],
        1,
    )
    # From 100 m above (20, 20) with a focal length of 1000, the photo is the orthophoto.
    cv2.imwrite(str(tmp_path / "a.tif"), picture[..., ::-1])
    pairs = [f"p{e}{n},{e},{n},0,{10 * e - 0.5},{399.5 - 10 * n}" for e, n in ((2, 3), (37, 5), (35, 36), (4, 33))]
    files = ("--photo", tmp_path / "a.tif", "--pairs", write("\n".join(["name,east,north,height,column,row", *pairs])))
    report, found = tool("colour --focal 1000", cloud, *files)
    assert ((found.red[:2] // 257).tolist(), (found.blue // 257).tolist()) == ([250, 0], [0, 120, 0, 0])


def test_conversion_and_sections(tool, street, tmp_path):
    cloud = laspy.read(street)
    _, moved = tool("convert --crs cgcs2000:zone=39", street)
    assert moved.xyz - cloud.xyz == pytest.approx(np.tile((39e6, 0, 0), (len(cloud), 1)), abs=1e-3)
    tool("section --line 500000,4100072,500090,4100072 --thickness 1", street, out="a.dxf")
    drawn = np.array([point.dxf.location.xyz[:2] for point in ezdxf.readfile(tmp_path / "a.dxf").modelspace()])
    truth = (cloud.xyz - ORIGIN)[(np.abs(cloud.y - 4_100_072) <= 0.5) & (np.abs(cloud.x - 500_045) <= 45)][:, [0, 2]]
    assert len(drawn) == len(truth) > 500
    assert cKDTree(truth).query(drawn)[0].max() < 1e-6
