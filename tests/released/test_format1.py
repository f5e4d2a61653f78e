"""The files in `format1` were written by the first release. They are never written again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely

from control.formats.settings import read_settings
from control.geodesy.transformations import Transformation
from mapping.dlg.features import Feature, load_catalogue
from mapping.dlg.files import read_map
from photogram.formats.stored import read_block
from pointcloud.classify.learning import Forest
from tests.samples import camera
from tribrach.lines.jobs import read_job
from tribrach.lines.maps.drafting import edited
from tribrach.stages.edits import Edits


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "job")


def test_a_job(stored):
    _, options, out = read_job(stored / "job.toml")
    assert (out, options.photos, options.crs, options.scale) == (stored, stored / "像片", "EPSG:4548", 500)


def test_a_block_and_its_camera(stored):
    found = read_block(stored)
    assert (found.photo_names.tolist(), found.point_names.tolist()) == (["甲.jpg", "乙.jpg"], ["JC1"])
    assert found.block.errors() == pytest.approx([0, 0], abs=1e-6)
    assert found.in_grid().points[0] == pytest.approx([500_300, 4_100_200, 0], abs=1e-3)
    assert camera(stored / "calibration.toml")[0].camera == found.block.cameras[0]


def test_edits_still_find_their_feature_and_can_be_redone(stored):
    edits, extracted = Edits(stored), Feature("building", shapely.box(0, 0, 10, 8), 6.0, source="lidar")
    assert edited([extracted], {}, 500).keys() == edits.current("feature").keys()
    (feature,) = edited([extracted], edits.current("feature"), 500).values()
    assert (feature.geometry.area, feature.text) == (96, "砖")
    assert edits.shapes("breakline") == []
    edits.redo(edits.revision())
    assert edits.shapes("breakline")[0][0] == shapely.LineString([(0, 0, 1), (5, 5, 2)])


def test_a_line_map(stored):
    features = read_map(stored / "dlg.gpkg", load_catalogue()).features
    assert {(one.kind, one.height, one.text) for one in features} == {
        ("building", 9, "砖"),
        ("contour", 5, ""),
        ("spot_height", 52.25, ""),
    }


def test_a_transformation(stored):
    move = read_settings(stored / "transformation.toml", Transformation)
    assert move(np.array([[10.0, 20, 3]]))[0] == pytest.approx([1020, 4990, 3])


def test_a_classifier(stored):
    assert Forest.load(stored / "classifier.npz")(np.full((1, 20), -1, np.float32)).tolist() == [6]
