"""Each fault that crews really make gets a message with the file, the cause and the remedy, and never a pass."""

import shutil

import numpy as np
import pytest
from PIL import Image
from pyproj import Transformer

from tests import truth
from tribrach.demo.control import write_field_books
from tribrach.demo.flight import CHECK_NAMES, CONTROL_NAMES, CRS, ORIGIN
from tribrach.lines.control import NetworkOptions, run_adjust


@pytest.fixture
def points(site, write):
    """Write the true points, changed by `change(name, east, north, height)`; None drops one."""

    def write_points(change=lambda name, *coordinates: coordinates, header="name,east,north,height"):
        changed = {name: change(name, *(at + ORIGIN)) for name, at in site.flown.targets.items()}
        return write(
            "\n".join([header, *(f"{n},{c[0]:.3f},{c[1]:.3f},{c[2]:.3f}" for n, c in changed.items() if c)]), "gcp.csv"
        )

    return write_points


@pytest.fixture
def marks(site):
    return [line.split(",") for line in (site.folder / "marks.csv").read_text("gbk").splitlines()[1:]]


@pytest.fixture
def photos(site, tmp_path):
    return shutil.copytree(site.folder / "photos", tmp_path / "photos")


def as_csv(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


def assert_refused(outcome, *words):
    assert outcome.status == 2
    assert all(word in outcome.stderr for word in (*words, "Remedy: "))
    assert "Traceback" not in outcome.stderr
    assert not (outcome.out / "report.json").exists()


def test_corrupt_photos_are_listed_and_the_rest_is_processed(rerun, photos):
    (photos / "IMG_0009.JPG").write_bytes((photos / "IMG_0009.JPG").read_bytes()[:40_000])
    (photos / "IMG_0099.JPG").write_bytes(b"not a photo")
    outcome = rerun(photos=photos)
    outcome.warning("IMG_0009.JPG", "corrupt")
    outcome.warning("IMG_0099.JPG", "corrupt")
    assert (outcome.report["block"]["photos"], outcome.report["block"]["oriented"]) == (19, 17)
    assert outcome.report["verdict"] == "incomplete"


def keep_only(photos, numbers):
    for photo in photos.iterdir():
        if int(photo.stem[-2:]) not in numbers:
            photo.unlink()


@pytest.mark.parametrize("others", [(1, 2, 11, 12), (1, 2)], ids=["a sliver", "none"])
def test_a_photo_with_too_little_overlap_is_named(rerun, photos, others):
    keep_only(photos, (*others, 18))
    outcome = rerun(photos=photos, gcp=None, marks=None, check=None)
    outcome.warning(str(photos), "too little overlap", "IMG_0018.JPG")
    assert outcome.check("block.whole")["status"] == "not_checked"


def test_no_overlap_at_all(rerun, photos):
    keep_only(photos, (1, 18))
    assert_refused(rerun(photos=photos), str(photos), "too little overlap")


@pytest.mark.parametrize(
    ("ignore_gps", "oriented", "fate"), [(None, 6, "was placed by its own"), (True, 3, "was left out")]
)
def test_a_split_block(rerun, photos, marks, write, ignore_gps, oriented, fate):
    keep_only(photos, (1, 12, 13, 6, 7, 18))
    first_part = write(as_csv(row for row in marks if int(row[1][4:8]) in (1, 12, 13)), "marks.csv")
    outcome = rerun(photos=photos, marks=first_part, check="JC6", ignore_gps=ignore_gps)
    outcome.warning(str(photos), "The block is split", fate)
    assert outcome.report["block"]["oriented"] == oriented
    assert outcome.report["verdict"] != "pass"


def test_collinear_control(site, rerun):
    checks = ",".join(set(site.flown.targets) - {"XK5", "XK6", "XK7"})
    alone = rerun(check=checks, ignore_gps=True)
    alone.warning("points.csv", "collinear", "roll")
    assert alone.check("block.datum")["status"] == "not_checked"
    assert alone.report["verdict"] != "pass"
    rerun(check=checks).warning("points.csv", "collinear", "rests on the positions")


def test_swapped_axes_shown_by_the_magnitudes(rerun, points):
    swapped = points(header="name,north,east,height")
    assert_refused(rerun(gcp=swapped), "gcp.csv", "swapped", "--axes")
    assert rerun(gcp=swapped, axes="en").report["verdict"] == "pass"


def test_swapped_axes_in_a_site_grid_are_shown_by_the_photos(rerun, points):
    def north_first(name, east, north, height):
        return north % 1000, east % 1000, height

    assert_refused(rerun(gcp=points(north_first), crs="local"), "gcp.csv", "swapped", "mirror", "--axes")
    settled = rerun(gcp=points(north_first, "name,x,y,z"), crs="local")
    assert settled.report["verdict"] == "pass"
    assert any("north, east, since the other order mirrors" in note for note in settled.report["notes"])


def test_control_in_another_system(site, rerun, points):
    to_next_zone = Transformer.from_crs(CRS, "EPSG:4547", always_xy=True).transform
    assert_refused(rerun(gcp=points(lambda _, *at: to_next_zone(*at))), "gcp.csv", "another coordinate system")
    declared = rerun(gcp=points(lambda _, *at: to_next_zone(*at), "EPSG:4547\nname,east,north,height"))
    assert truth.check_point_errors(declared.out, site.flight)["check plan"] < 0.5
    assert_refused(rerun(gcp=points(header="xian80:zone=39\nname,east,north,height")), "gcp.csv", "No datum shift")

    other_datum = rerun(gcp=points(lambda _, east, north, height: (east - 115, north + 4, height)))
    other_datum.warning("gcp.csv", "115 m", "another coordinate system")
    assert other_datum.report["verdict"] == "incomplete"


def test_a_mark_naming_an_absent_photo(rerun, marks, write):
    outcome = rerun(marks=write(as_csv([*marks[:2], ["XK1", "IMG_0777.JPG", 10, 10], *marks[2:]]), "marks.csv"))
    outcome.warning("marks.csv, line 3", "IMG_0777.JPG", "absent")
    assert outcome.report["verdict"] == "pass"


@pytest.mark.parametrize("name", ["XK5", "JC1"])
def test_a_wrong_mark_is_named_and_does_no_harm(site, rerun, marks, write, name):
    wrong = next(row for row in marks if row[0] == name)
    wrong[3] = float(wrong[3]) + 14
    outcome = rerun(marks=write(as_csv(marks), "marks.csv"))
    assert outcome.report["block"]["rejected"] == [{"point": name, "photo": wrong[1]}]
    outcome.warning(f"marks.csv, line {marks.index(wrong) + 1}", name, wrong[1], "rejected")
    assert truth.check_point_errors(outcome.out, site.flight)["check height"] < 1


@pytest.mark.parametrize("blunder", [(0, 0, 1.0), (1.0, 0, 0), (0, 900, 0)])
def test_one_wrong_control_point_is_named_and_left_out(site, rerun, points, blunder):
    outcome = rerun(gcp=points(lambda name, *at: tuple(np.add(at, blunder) if name == "XK6" else at)))
    outcome.warning("gcp.csv, line 7", "XK6", "left out")
    assert (outcome.status, outcome.point("XK6")["adjusted"]) == (3, False)
    assert truth.check_point_errors(outcome.out, site.flight)["check height"] < 1


def test_poor_control_does_not_bend_the_block(site, finished, rerun, points):
    random = np.random.default_rng(0)
    outcome = rerun(gcp=points(lambda name, *at: tuple(random.normal(at, 1.0 * (name in CONTROL_NAMES)))))
    outcome.warning("gcp.csv", "disagrees with the photos")
    assert outcome.status == 3
    assert outcome.report["block"]["reprojection_rms_px"] < 1.02 * finished.report["block"]["reprojection_rms_px"]


def test_a_check_point_moves_nothing_but_its_own_error(finished, rerun, site, write):
    rows = [line.split(",") for line in (site.folder / "points.csv").read_text("gbk").splitlines()]
    rows[-1][3] = f"{float(rows[-1][3]) + 0.5:.3f}"
    outcome = rerun(gcp=write(as_csv(rows)), until="all")
    assert outcome.point("JC6")["d_height"] == pytest.approx(finished.point("JC6")["d_height"] - 0.5, abs=1e-6)
    assert outcome.report["block"]["points"][:-1] == finished.report["block"]["points"][:-1]
    assert (outcome.status, outcome.check("check.height")["status"]) == (3, "fail")
    assert outcome.check("dem.height_largest")["value"] == pytest.approx(0.5, abs=0.06)
    assert "Dense matching" not in outcome.stderr


@pytest.mark.parametrize("check", [None, "JC1,JC2"])
def test_too_few_check_points_never_pass(rerun, check):
    outcome = rerun(check=check)
    assert (outcome.status, outcome.report["verdict"]) == (0, "incomplete")


def test_a_control_point_under_another_name_is_no_check(site, rerun, points, marks, write):
    gcp = points()
    gcp.write_text(gcp.read_text() + "\nTWIN," + ",".join(map(str, site.flown.targets["XK5"] + ORIGIN)))
    twins = [["TWIN", *row[1:]] for row in marks if row[0] == "XK5"]
    outcome = rerun(gcp=gcp, marks=write(as_csv(marks + twins), "marks.csv"), check="JC1,JC2,TWIN")
    assert outcome.report["verdict"] == "incomplete"
    assert "same target" in outcome.check("check.plan")["reason"]


def test_a_check_point_that_cannot_be_measured_is_not_passed_over(rerun, marks, write):
    one_ray = [row for row in marks if row[0] != "JC1"] + [next(row for row in marks if row[0] == "JC1")]
    outcome = rerun(marks=write(as_csv(one_ray), "marks.csv"))
    assert (outcome.report["verdict"], outcome.report["block"]["unmeasured"]) == ("incomplete", ["JC1"])


def test_a_misspelt_check_point_is_refused(rerun):
    assert_refused(rerun(check="JC1，JC99"), "points.csv", "JC99")


def test_photos_too_coarse_for_the_scale_fail(rerun):
    outcome = rerun(scale="1:500")
    assert (outcome.status, outcome.check("photos.gsd")["status"]) == (3, "fail")


def test_neither_control_nor_positions(rerun):
    bare = {"gcp": None, "marks": None, "check": None, "ignore_gps": True}
    assert_refused(rerun(**bare), "--crs local")
    outcome = rerun(**bare, crs="local")
    outcome.warning("no scale")
    assert (outcome.report["block"]["oriented"], outcome.report["verdict"]) == (18, "incomplete")
    assert all(check["status"] == "not_checked" for check in outcome.report["checks"] if check["unit"] == "m")


def test_wrong_positions_are_only_a_hint(site, rerun, write):
    centres = site.flown.centres + ORIGIN

    def positions(rows):
        return write(
            f"{CRS}\n" + "\n".join(f"IMG_{i:04}.JPG {e} {n} {h}" for i, (e, n, h) in enumerate(rows, 1)), "geo.txt"
        )

    shuffled = rerun(pos=positions(np.random.default_rng(0).permutation(centres)))
    shuffled.warning("geo.txt", "do not fit")
    assert shuffled.report["verdict"] == "pass"
    centres[4] += 25
    assert "used: IMG_0005.JPG." in rerun(pos=positions(centres)).warning("geo.txt", "do not fit")


def test_two_cameras_and_marks_made_on_turned_photos(site, rerun, photos, marks, write):
    for photo in sorted(photos.iterdir())[6:12]:
        with Image.open(photo) as image:
            exif, stored = image.getexif(), image.transpose(Image.Transpose.ROTATE_90)
        exif[0x0112] = 6
        stored.save(photo, quality=97, exif=exif)
    outcome = rerun(photos=photos)
    assert [camera["width"] for camera in outcome.report["block"]["cameras"]] == [720, 540]
    assert (outcome.report["verdict"], outcome.report["block"]["rejected"]) == ("pass", [])


def test_names_stay_text(site, rerun, points, marks, write):
    name = "<b>$x^$=1+1"
    gcp = write(points().read_text().replace("JC1", name), "gcp.csv")
    checks = ",".join(CHECK_NAMES).replace("JC1", name)
    outcome = rerun(gcp=gcp, marks=write(as_csv(marks).replace("JC1", name), "marks.csv"), check=checks)
    page = (outcome.out / "report.html").read_text("utf-8")
    assert "&lt;b&gt;$x^$=1+1" in page
    assert "<b>" not in page


def test_adjusted_control_goes_unchanged_into_the_block(site, rerun, tmp_path):
    truth = {name: np.add(at, ORIGIN) for name, at in site.flown.targets.items()}
    files = write_field_books(truth, tuple(truth)[:3], tmp_path / "books", np.random.default_rng(1))
    run_adjust(NetworkOptions(**files, crs=CRS), tmp_path / "control")
    outcome = rerun(gcp=tmp_path / "control/points.csv", crs=None)
    assert outcome.report["verdict"] != "fail"
    assert (outcome.check("survey.plan")["status"], outcome.check("survey.height")["status"]) == ("pass", "pass")

    coarse = NetworkOptions(**files, crs=CRS, direction_sd=900, distance_sd=900, precision="prior")
    run_adjust(coarse, tmp_path / "control")
    assert rerun(gcp=tmp_path / "control/points.csv", crs=None).check("survey.plan")["status"] == "fail"


def test_unmarked_points_are_found_in_the_photos_and_offered(site, rerun):
    offered = rerun(marks=None, check=None).report["offered"]
    rows = [line.split(",") for line in (site.folder / "marks.csv").read_text("gbk").splitlines()[1:]]
    truth = {(point, photo): (float(column), float(row)) for point, photo, column, row in rows}
    errors = [
        np.hypot(*np.subtract(truth.get((m["point"], m["photo"]), np.nan), (m["column"], m["row"]))) for m in offered
    ]
    assert np.isfinite(errors).sum() > 0.7 * len(truth)
    assert np.nanmax(errors) < 1.5
