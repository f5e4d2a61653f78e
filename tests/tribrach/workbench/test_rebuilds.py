"""Edits made through the page's endpoints reach the products where they should, and nowhere else."""

import shutil

import numpy as np
import pytest
import rasterio
import shapely
import shapely.geometry
from PIL import Image

from control.messages import InputError
from tribrach.demo import flight, strips
from tribrach.lines.lidar import run_lidar
from tribrach.workbench import changes, jobs, marking
from tribrach.workbench.api import Bench
from tribrach.workbench.folder import JobFolder
from tribrach.workbench.linemap import line_map
from tribrach.workbench.places import site_place
from tribrach.workbench.shapes import Geometry


def edit(bench, change, **values):
    return change(bench, bench.folder.edits.revision(), **values)


def sent(shape):
    return Geometry(**shapely.geometry.mapping(shape))


def copied(out, tmp_path):
    return Bench(JobFolder(shutil.copytree(out, tmp_path / "out")))


def changed(before, after, name):
    """The centres of the cells that differ."""
    with rasterio.open(before / name) as old, rasterio.open(after / name) as new:
        rows, columns = np.nonzero((np.nan_to_num(old.read()) != np.nan_to_num(new.read())).any(axis=0))
        return shapely.points(*old.xy(rows, columns)) if len(rows) else []


def dyke(bench, middle):
    """A breakline two metres above the ground, through the centres of a row of cells."""
    with rasterio.open(bench.folder.out / "dem.tif") as dem:
        plan = np.add(dem.xy(*dem.index(*middle)), [(-6, 0), (0, 0), (6, 0)])
    line = shapely.LineString(np.column_stack([plan, bench.folder.heights()(plan) + 2]))
    edit(bench, changes.breakline, geometry=sent(line))
    return line


def assert_dyke(line, before, bench, reach):
    crest = np.array(line.coords)
    assert bench.folder.heights()(crest[:, :2]) == pytest.approx(crest[:, 2], abs=0.02)
    assert 0 < shapely.distance(changed(before, bench.folder.out, "dem.tif"), line).max() < reach
    contours = [one.height for one in line_map(bench.folder).near(line, 1).values() if "contour" in one.kind]
    assert max(contours) > crest[:, 2].min() - 1


def test_a_seamline_and_a_breakline_change_an_aerial_job_only_where_they_lie(site, finished, rerun, tmp_path):
    bench, spot = copied(finished.out, tmp_path), (flight.ORIGIN + site.flown.targets["XK5"])[:2]
    area, line = shapely.Point(spot).buffer(3), dyke(bench, np.add(spot, (0, 8)))
    photos = finished.report["orientations"]
    photos = [one["photo"] for one in sorted(photos, key=lambda one: np.hypot(*(spot - (one["east"], one["north"]))))]
    edit(bench, changes.seamline, geometry=sent(area), photo=photos[2])
    edit(bench, changes.seamline, geometry=sent(shapely.Point(np.add(spot, (5e3, 0))).buffer(1)), photo=photos[-1])
    assert jobs.state(bench)["unapplied"]

    outcome = rerun(until="all")
    assert not jobs.state(bench)["unapplied"]
    assert outcome.warning("does not show all", photos[-1]) == outcome.warning("does not show all")
    assert "Dense matching" not in outcome.stderr
    assert_dyke(line, finished.out, bench, 2.01)
    assert not len(changed(finished.out, outcome.out, "dsm.tif"))
    # Tone is blended for 64 pixels of 0.1 m, each way.
    distances = shapely.distance(changed(finished.out, outcome.out, "dom.tif"), area)
    assert (distances == 0).sum() > 0.7 * area.area / 0.1**2
    assert distances.max() < 6.4 * 2**0.5


@pytest.mark.xdist_group("workbench")
def test_a_breakline_changes_a_lidar_dem_only_where_it_lies(village, tmp_path):
    bench = copied(village, tmp_path)
    while jobs.state(bench)["undo"]:
        edit(bench, changes.undo)
    if jobs.state(bench)["unapplied"]:
        run_lidar(bench.folder.job[1], bench.folder.out)
    before = shutil.copytree(bench.folder.out, tmp_path / "before")
    line = dyke(bench, np.add(strips.ORIGIN[:2], (18, 42)))
    run_lidar(bench.folder.job[1], bench.folder.out)
    assert_dyke(line, before, bench, 2)
    assert not jobs.state(bench)["unapplied"]
    edit(bench, changes.undo)
    assert jobs.state(bench)["unapplied"]
    edit(bench, changes.redo)
    assert not jobs.state(bench)["unapplied"]


def test_edits_that_are_undone_or_removed_leave_nothing_to_apply(finished, tmp_path):
    bench = copied(finished.out, tmp_path)
    line = sent(shapely.LineString([(0, 0, 1), (5, 5, 1)]))
    edit(bench, changes.breakline, geometry=line)
    edit(bench, changes.undo)
    assert not jobs.state(bench)["unapplied"]
    key = edit(bench, changes.breakline, geometry=line)["key"]
    assert jobs.state(bench)["unapplied"]
    edit(bench, changes.remove, kind="breakline", key=key)
    assert not jobs.state(bench)["unapplied"]


def test_picks_on_the_dom_reach_inspect(site, finished, tmp_path):
    bench = copied(finished.out, tmp_path)
    for name in flight.CHECK_NAMES:
        east, north, _ = flight.ORIGIN + site.flown.targets[name]
        edit(bench, changes.pick, name=name, east=east + 0.12, north=north - 0.16)
    assert not jobs.state(bench)["unapplied"]
    jobs.inspect(bench)
    bench.runner.last._follower.join()
    accuracy = jobs.job(bench)["inspection"]["accuracy"]
    assert (accuracy["used"], accuracy["rmse_plan"]) == (len(flight.CHECK_NAMES), pytest.approx(0.2, abs=0.03))


def test_found_targets_are_accepted_among_marks_made_on_turned_photos(render, tmp_path):
    site = render(flight.Flight(strips=2, photos_per_strip=4, width=560, ground_pixel=0.1, seed=2))
    for photo in (site.folder / "photos").iterdir():
        with Image.open(photo) as image:
            exif, stored = image.getexif(), image.transpose(Image.Transpose.ROTATE_90)
        exif[0x0112] = 6
        stored.save(photo, quality=97, exif=exif)
    head, *rows = (line.split(",") for line in (site.folder / "marks.csv").read_text("gbk").splitlines())
    truth = {row[1]: np.array(row[2:], float) for row in rows if row[0] == "XK5"}
    (site.folder / "marks.csv").write_text("\n".join(",".join(row) for row in (head, *rows) if row[0] != "XK5"), "gbk")
    bench = Bench(JobFolder(site.run(tmp_path / "out").out))

    def sights():
        return {point["name"]: point["sights"] for point in marking.points(bench)}

    assert max(one["miss"] for own in sights().values() for one in own if "mark" in one) < 2
    found = [changes.Marked(point="XK5", photo=s["photo"], pixel=s["found"]) for s in sights()["XK5"] if "found" in s]
    assert len(found) > 1
    edit(bench, changes.marks, marks=found)
    for mark in bench.folder.edits.current("mark").values():
        assert mark["pixel"] == pytest.approx(truth[mark["photo"]], abs=1)
    outcome = site.run(tmp_path / "out")
    assert (outcome.report["block"]["rejected"], outcome.point("XK5")["role"]) == ([], "control")
    assert abs(outcome.point("XK5")["d_height"]) < 0.15
    assert [one["miss"] < 1 for one in sights()["XK5"] if "mark" in one] == [True] * len(found)


def test_a_line_is_split_and_merged_with_its_heights_and_its_direction(finished, tmp_path):
    bench, line = copied(finished.out, tmp_path), shapely.LineString([(10, 0, 5), (0, 0, 7)])
    key = edit(bench, changes.feature, now=changes.Drawn(kind="scarp", geometry=sent(line)))["key"]

    def drawn():
        return {name: list(one.geometry.coords) for name, one in line_map(bench.folder).near(line, 1).items()}

    for blade in ([(5, 1), (5, 2)], [(2, 0), (4, 0)]):
        with pytest.raises(InputError, match="does not cut"):
            edit(bench, changes.split, key=key, geometry=sent(shapely.LineString(blade)))
    edit(bench, changes.split, key=key, geometry=sent(shapely.LineString([(5, -1), (5, 1)])))
    assert sorted(drawn().values()) == [[(5, 0, 6), (0, 0, 7)], [(10, 0, 5), (5, 0, 6)]]
    edit(bench, changes.merge, key=key, other=(drawn().keys() - {key}).pop())
    assert drawn() == {key: [(10, 0, 5), (5, 0, 6), (0, 0, 7)]}


def test_a_failed_check_of_a_whole_product_leads_to_its_hole_or_to_all_of_it(tmp_path):
    heights = np.ones((40, 60), np.float32)
    heights[:, :9] = heights[3, 20] = heights[10:14, 30:36] = -9999
    shape = {"transform": rasterio.Affine(1, 0, 100, 0, -1, 240), "count": 1, "dtype": "float32", "nodata": -9999}
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 60, 40, **shape) as dem:
        dem.write(heights, 1)
    places = [site_place(JobFolder(tmp_path), {"id": id, "status": "fail"}) for id in ("dem.holes", "cloud.density")]
    assert places == [[130, 226, 136, 230], [100, 200, 160, 240]]
