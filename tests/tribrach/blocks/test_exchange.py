"""What we export is read back by readers that share nothing with ours."""

import csv
from xml.etree import ElementTree

import cv2
import numpy as np
import pycolmap
import pytest

from tests import blocks


@pytest.fixture
def exported(measure, command, tmp_path):
    adjusted = measure().adjust()
    command("at export", (tmp_path / "out").rename(tmp_path / "job"))
    return tmp_path / "out", adjusted["block"]


def test_colmap_reads_our_model_and_we_read_its_binary_one(exported, command, tmp_path):
    out, block = exported
    model = pycolmap.Reconstruction(out / "colmap")
    model.update_point_3d_errors()
    assert model.num_reg_images() == 24
    assert 0.3 < model.compute_mean_reprojection_error() < block["reprojection_rms_px"]
    (tmp_path / "binary").mkdir()
    model.write_binary(tmp_path / "binary")
    again = command("at adjust", tmp_path / "binary")["block"]
    assert again["reprojection_rms_px"] == pytest.approx(block["reprojection_rms_px"], rel=0.03)
    images = tmp_path / "binary/images.bin"
    images.write_bytes(images.read_bytes()[:5000])
    assert "images.bin" in command("at adjust", tmp_path / "binary")["error"]


def test_patb_satisfies_the_collinearity_equations(exported):
    folder = exported[0] / "patb"
    points = {int(row[0]): row[1:] for row in np.loadtxt(folder / "block.adj")}
    poses = {
        int(row[0]): row[1:] for row in np.array((folder / "block.ori").read_text().split(), float).reshape(-1, 13)
    }
    misses = []
    for photo in (folder / "block.im").read_text().split(" -99\n")[:-1]:
        (number, focal, _), *rows = ([float(word) for word in line.split()] for line in photo.strip().splitlines())
        for point, x, y, _ in rows:
            u, v, w = (points[point] - poses[number][:3]) @ poses[number][3:].reshape(3, 3)
            misses.append(np.hypot(-focal * u / w - x, -focal * v / w - y) / focal * blocks.LENS.focal)
    assert len(misses) > 2000
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(exported[1]["reprojection_rms_px"], rel=0.15)


def test_blocks_exchange_satisfies_its_own_camera_model(exported):
    root, misses = ElementTree.parse(exported[0] / "blocksexchange.xml"), []

    def numbers(element, path):
        return np.array([float(child.text) for child in element.find(path)])

    poses = {p.findtext("Id"): (numbers(p, "Pose/Rotation"), numbers(p, "Pose/Center")) for p in root.iter("Photo")}
    group = root.find(".//Photogroup")
    k1, k2, k3, p1, p2 = numbers(group, "Distortion")
    for point in root.iter("TiePoint"):
        for seen in point.iter("Measurement"):
            rotation, centre = poses[seen.findtext("PhotoId")]
            ray = rotation.reshape(3, 3) @ (numbers(point, "Position") - centre)
            (u, v), r = ray[:2] / ray[2], (ray[:2] ** 2).sum() / ray[2] ** 2
            bent = (1 + k1 * r + k2 * r**2 + k3 * r**3) * np.array([u, v])
            bent += (2 * p2 * u * v + p1 * (r + 2 * u * u), 2 * p1 * u * v + p2 * (r + 2 * v * v))
            pixel = float(group.findtext("FocalLengthPixels")) * bent + numbers(group, "PrincipalPoint")
            misses.append(np.linalg.norm(pixel - numbers(seen, ".")[1:]))
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(exported[1]["reprojection_rms_px"], rel=0.1)
    assert len(root.findall(".//ControlPoint[CheckPoint='true']")) == 20


def test_scanned_film_is_brought_into_one_frame(command, write, tmp_path):
    corners = {"1": (-20, -20), "2": (20, -20), "3": (20, 20), "4": (-20, 20)}
    fiducials = "".join(f'\n"{name}" = [{x}, {y}]' for name, (x, y) in corners.items())
    camera = write(f"width = 880\nheight = 880\nfocal_mm = 30\npixel_mm = 0.05\n[fiducials]{fiducials}", "camera.toml")
    (tmp_path / "scans").mkdir()
    rows, marks = ["point,photo,column,row"], ["point,photo,column,row"]
    for name, (angle, *shift) in {"a": (0.004, 500.3, 505.8), "b": (-0.01, 512.6, 493.1)}.items():
        scan = np.full((1000, 1000), 30, np.uint8)

        def place(x, y, angle=angle, shift=shift):
            return np.add(shift, (20.02 * (x + angle * y), -19.99 * (y - angle * x)))

        for mark, at in (corners | {"spot": (7, -11)}).items():
            cv2.circle(scan, np.round(16 * place(*at)).astype(int), 16 * 6, 250, -1, cv2.LINE_AA, 4)
            (marks if mark == "spot" else rows if name == "a" else []).append(
                "{},{},{},{}".format(mark, name, *place(*at))
            )
        cv2.imwrite(str(tmp_path / "scans" / f"{name}.tif"), cv2.GaussianBlur(scan, (0, 0), 1))
    files = ("--fiducials", write("\n".join(rows)), "--marks", write("\n".join(marks), "m.csv"))
    report = command("at film --camera", camera, tmp_path / "scans", *files)
    assert report["checks"]["film.fiducials"]["status"] == "pass"
    truth = (439.5 + 7 / 0.05, 439.5 + 11 / 0.05)
    for mark in csv.DictReader((tmp_path / "out/marks.csv").read_text().splitlines()):
        assert (float(mark["column"]), float(mark["row"])) == pytest.approx(truth, abs=0.15)
        patch = cv2.imread(str(tmp_path / "out/photos" / mark["photo"]), 0)[640:680, 560:600].clip(30) - 30.0
        assert np.average(np.indices(patch.shape)[::-1].reshape(2, -1), 1, patch.ravel()) + np.array(
            [560, 640]
        ) == pytest.approx(truth, abs=0.2)
