import numpy as np
import pytest
import rasterio

from tribrach.lines.aerial import AerialOptions, run_aerial


def test_brighton_beach_orients_and_cannot_pass(data, tmp_path):
    report = run_aerial(AerialOptions(photos=data("aerial/brighton_beach/images"), until="at", lang="en"), tmp_path)
    assert report["block"]["oriented"] == 18
    assert report["block"]["reprojection_rms_px"] < 1
    assert report["verdict"] != "pass"
    assert "focal" in report["block"]["cameras"][0]["held"]
    assert any("doming" in warning for warning in report["warnings"])
    assert not any("too little overlap" in warning for warning in report["warnings"])


def test_copr_names_its_wrong_mark_and_is_not_bent(data, tmp_path):
    folder = data("aerial/copr")
    report = run_aerial(
        AerialOptions(photos=folder / "images", gcp=folder / "gcp_list.txt", until="at", lang="en"), tmp_path
    )
    assert report["block"]["oriented"] == 24
    assert report["block"]["rejected"] == [{"point": "gcp04", "photo": "IMG_0031.jpg"}]
    assert any("disagrees with the photos" in warning for warning in report["warnings"])
    assert report["block"]["reprojection_rms_px"] < 0.5
    assert 1.4 < report["block"]["rmse"]["control"]["plan"] < 1.9
    assert report["verdict"] == "fail"


def test_strasbourg_leave_one_out(data, tmp_path):
    folder = data("aerial/strasbourg")
    names = dict(enumerate(("8811", "8936", "8937", "8938", "9111"), 1))
    rows = [f"{p:.0f},{names[photo]},{c},{r}" for p, photo, c, r in np.loadtxt(folder / "markpts.txt", delimiter=",")]
    (tmp_path / "marks.csv").write_text("\n".join(rows))
    files = {"photos": folder / "images", "gcp": folder / "sxb-control.txt", "marks": tmp_path / "marks.csv"}
    block = run_aerial(AerialOptions(**files, crs="local", until="at"), tmp_path / "out")["block"]
    assert block["oriented"] == 5
    assert block["rmse"]["leave_one_out"]["plan"] <= 0.20
    assert block["rmse"]["control"]["height"] < block["rmse"]["leave_one_out"]["height"] <= 0.40


def test_mountain_frames_give_the_published_angles_and_heights(data, tmp_path):
    folder = data("aerial/ngi")
    (tmp_path / "photos").mkdir()
    for photo in folder.glob("3324*.tif"):
        (tmp_path / "photos" / photo.name).write_bytes(photo.read_bytes())
    (tmp_path / "camera.toml").write_text("focal_mm = 120\npixel_mm = 0.144\nfixed = true\n")
    run_aerial(
        AerialOptions(photos=tmp_path / "photos", pos=folder / "ngi_xyz_opk.csv", camera=tmp_path / "camera.toml"),
        tmp_path / "out",
    )

    ours, published = (
        np.loadtxt(path, delimiter=",", skiprows=1, usecols=(4, 5, 6), encoding="utf-8")
        for path in (tmp_path / "out/orientation.csv", folder / "ngi_xyz_opk.csv")
    )
    assert ours == pytest.approx(published, abs=0.1)
    with rasterio.open(tmp_path / "out/dem.tif") as dem, rasterio.open(folder / "dem.tif") as reference:
        heights = dem.read(1, masked=True)
        rows, columns = (index[::50] for index in np.nonzero(~heights.mask))
        errors = heights[rows, columns] - np.ravel(list(reference.sample(zip(*dem.xy(rows, columns), strict=True))))
    assert np.nanmedian(np.abs(np.asarray(errors))) < 6  # One ground pixel.
