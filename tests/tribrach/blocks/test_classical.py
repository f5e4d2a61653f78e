"""Published answers: Wuhan University's exercises, Mikhail's resection, and the Strasbourg block."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

WUHAN = "aerial/textbook/wuhan/Data"


def values(report):
    return list(report["orientation"]["values"].values())


def test_wuhan_resection(command, data):
    found = values(
        command("at resection --focal 153.24 --angles pok", data(f"{WUHAN}/space_resection/space_resection.txt"))
    )
    assert found[:3] == pytest.approx([39795.45, 27476.46, 7572.69], abs=0.006)
    assert found[3:] == pytest.approx([-0.00399, 0.00211, -0.06758], abs=6e-6)


def test_mikhail_resection(command, data):
    report = command("at resection --focal 152.222", data("aerial/textbook/mikhail/resect.inp"))
    assert values(report)[:3] == pytest.approx([914260.4219, 575441.8356, 839.1304], abs=1e-4)
    assert values(report)[3:] == pytest.approx([-0.006507, -0.008522, -1.575322], abs=1e-6)
    assert report["orientation"]["sigma0"] ** 2 * 4 == pytest.approx(0.0007511, abs=1e-7)


def test_wuhan_relative_orientation(command, data, write):
    photos = [
        write(data(f"{WUHAN}/relative_orientation/{n}.txt").read_text().partition("\n")[2], n) for n in ("0320", "0319")
    ]
    found = values(command("at relative --focal 153.84 --principal 0.011,0.002 --angles pok", *photos))
    assert found == pytest.approx([0.0006, -0.0035, 0.0007, 0.0055, -0.0132], abs=1e-4)


def test_wuhan_absolute_orientation(command, data):
    report = command("at absolute --angles pok", data(f"{WUHAN}/absolute_orientation/absolute_orientation.txt"))
    assert values(report)[3:] == pytest.approx([10.0108, 0.00724992, -0.00168575, -0.0571861], rel=2e-5)
    assert report["orientation"]["sigma0"] == pytest.approx(4.656, abs=5e-4)


def test_intersection_in_either_system(command, write):
    point, rows = np.array([500_120.0, 4_100_060, 35]), {"opk": [], "pok": []}
    for name, east, (omega, phi, kappa) in (("left", 500_000, (2, -3, 40)), ("right", 500_300, (-1, 4, 38))):
        a, b, c = np.radians([omega, phi, kappa])
        rotation = Rotation.from_rotvec([a, 0, 0]) * Rotation.from_rotvec([0, b, 0]) * Rotation.from_rotvec([0, 0, c])
        matrix, (x, y, z) = rotation.as_matrix(), rotation.inv().apply(point - (east, 4_100_000, 800))
        photo = write(f"P1 {-150 * x / z} {-150 * y / z}", f"{name}.txt")
        # The textbook's formulas for the Chinese system.
        pok = np.arctan(-matrix[0, 2] / matrix[2, 2]), np.arcsin(-matrix[1, 2]), np.arctan2(matrix[1, 0], matrix[1, 1])
        rows["opk"].append(f"{name},{east},4100000,800,{omega},{phi},{kappa}")
        rows["pok"].append(f"{name},{east},4100000,800,{np.degrees(pok[1])},{np.degrees(pok[0])},{np.degrees(pok[2])}")
    for system, lines in rows.items():
        poses = write("\n".join(["photo,east,north,height,omega,phi,kappa", *lines]))
        (found,) = command(
            f"at intersection --focal 150 --angles {system} --pos", poses, photo, photo.with_stem("left")
        )["points"]
        assert [found[axis] for axis in ("east", "north", "height")] == pytest.approx(point, abs=1e-5)


def test_intersection_in_the_normal_case(command, write):
    poses = write("photo,east,north,height,omega,phi,kappa\nl,500000,4100000,800,0,0,0\nr,500300,4100000,800,0,0,0")
    (found,) = command(
        "at intersection --focal 150 --pos", poses, write("P 20 10", "l.txt"), write("P -40 10", "r.txt")
    )["points"]
    assert [found[axis] for axis in ("east", "north", "height")] == pytest.approx((500_100, 4_100_050, 50))


def test_points_on_a_line_are_refused(command, write):
    assert "one line" in command("at absolute", write("a 0 0 0 5 5 5\nb 1 1 1 7 7 7\nc 2 2 2 9 9 9"))["error"]


def test_strasbourg_gives_the_published_report(command, data, write):
    folder = data("aerial/strasbourg")
    camera = "width = 8858\nheight = 12996\nfocal_mm = 123.9392\npixel_mm = 0.006\n"
    camera += f"cx = {26.577 / 0.006}\ncy = {38.811 / 0.006}\nfixed = true"
    report = command(
        "at adjust --classical --crs local --check 351,410",
        *(folder / "smartpts.txt", "--marks", folder / "markpts.txt", "--gcp", folder / "sxb-control.txt"),
        *("--camera", write(camera, "camera.toml")),
    )
    assert (round(report["block"]["sigma0"], 4), report["block"]["redundancy"]) == (1.1786, 1261)
    printed = re.findall(r"Value: +(\S+) \w+\s+Deviation: +(\S+)", (folder / "report.txt").read_text())
    for found, rows in zip(report["orientations"], np.array(printed, float).reshape(5, 6, 2), strict=True):
        for name, (value, deviation) in zip(("omega", "phi", "kappa", "east", "north", "height"), rows, strict=True):
            assert found[name] == pytest.approx(value, abs=deviation / 500)
            assert found[f"sd_{name}"] == pytest.approx(deviation, rel=0.005)
    checks = [
        [p[f"d_{axis}"] for axis in ("east", "north", "height")]
        for p in report["block"]["points"]
        if p["role"] == "check"
    ]
    np.testing.assert_allclose(checks, [(0.096, -0.296, 0.136), (0.167, 0.008, -0.459)], atol=0.001)
