"""What a user does, from start to end."""

import json
import re

import ezdxf
import laspy
import numpy as np
import pytest
import shapely
import shapely.geometry
from playwright.sync_api import expect

from control.geodesy.crs import LOCAL
from mapping.dem.foreign import ForeignDem
from tribrach.demo import flight
from tribrach.demo.strips import ORIGIN, Survey, fly
from tribrach.stages.edits import Edits

pytestmark = pytest.mark.xdist_group("workbench")
expect.set_options(timeout=60_000)
# The map is opened here, at eight pixels to the metre.
MIDDLE, ZOOM = ORIGIN[:2] + np.array([18, 42]), 3
DIGITIZE = f"digitize/{MIDDLE[0]}/{MIDDLE[1]}/{ZOOM}"


def press(page, words):
    page.get_by_role("button", name=words, exact=True).click()


def at(page, selector, right, down):
    """Pixels from the middle of an element."""
    box = page.locator(selector).bounding_box()
    return box["x"] + box["width"] / 2 + right, box["y"] + box["height"] / 2 + down


def draw(page, *offsets):
    """Metres east and north of the middle of the map."""
    for east, north in offsets:
        page.mouse.click(*at(page, ".plan:visible", east * 2**ZOOM, -north * 2**ZOOM))
    page.keyboard.press("Enter")


def run_by(server, page, action):
    """Start a run, and wait for its end."""
    with page.expect_response(re.compile(r"api/(run|start)$")) as started:
        action()
    assert started.value.ok
    while (run := server.ask("state")["run"])["state"] == "running":
        page.wait_for_timeout(300)
    assert run["state"] == "done", run["lines"]


def test_a_drawn_building_survives_a_reload_and_reaches_the_dxf(lidar, visit):
    corners, name = np.array([(-6, -4), (4, -4), (4, 3), (-6, 3)]), "<script>alert(1)</script><img src=x>"
    page = visit(lidar, DIGITIZE)
    press(page, "Area")
    page.get_by_label("Square the corners").check()
    draw(page, *corners + np.array([(0, 0), (0, 0), (0.25, 0), (0, 0)]))
    page.get_by_label("Name").fill(name)
    page.get_by_label("Attributes").fill("层数 = 3")
    with page.expect_response("**/edit/feature"):
        press(page, "Save")

    page.reload()
    expect(page.get_by_text("Click a feature to edit it.")).to_be_visible()
    page.mouse.click(*at(page, ".plan", 4 * 2**ZOOM, 0))
    expect(page.get_by_label("Name")).to_have_value(name)
    expect(page.get_by_label("Attributes")).to_have_value("层数 = 3")
    assert page.locator("body script, img[src=x]").count() == 0

    run_by(lidar, page, lambda: press(page, "Rebuild and export"))
    with page.expect_download() as download:
        page.locator("#digitize-view").get_by_role("link", name="dlg.dxf").click()
    space, drawn = ezdxf.readfile(download.value.path()).modelspace(), shapely.Polygon(MIDDLE + corners)
    outlines = [
        np.array([point.xyz[:2] for point in ezdxf.path.make_path(one).control_vertices()])
        for one in space.query("LWPOLYLINE POLYLINE[layer=='JMD']")
    ]
    (found,) = (one for one in outlines if shapely.LineString(one).hausdorff_distance(drawn.exterior) < 0.4)
    sides = np.diff(found, axis=0) @ (1, 1j)
    assert np.abs(np.angle(sides[1:] / sides[:-1], deg=True)) == pytest.approx([90] * 3, abs=0.05)
    assert name in [text.dxf.text for text in space.query("TEXT")]


def test_reclassified_roofs_raise_the_dem(lidar, visit):
    roof, dem = ORIGIN[None, :2] + (40, 72), ForeignDem(lidar.out / "dem.tif", LOCAL)
    before = dem(roof)[0]
    page = visit(lidar, "job")
    # As when the cloud is still being read.
    page.route("**/cloud/view", lambda route: route.fulfill(body=b"", headers={"x-indexed": "0"}), times=1)
    page.evaluate("location.hash = 'cloud'")
    expect(page.get_by_label("6 building")).to_be_visible()
    press(page, "From above")
    press(page, "Reclassify area")
    page.get_by_label("From").select_option("6")
    for corner in ((-290, 0), (290, 0), (290, -305), (-290, -305)):
        page.mouse.click(*at(page, "#cloud-view .fill:visible", *corner))
    page.keyboard.press("Enter")

    run_by(lidar, page, lambda: press(page, "Apply edits"))
    # The house is nine metres high, and its roof is flat.
    assert dem(roof)[0] - before == pytest.approx(9, abs=0.5)
    ((area, _),) = Edits(lidar.out).shapes("class")
    assert area.covers(shapely.Point(roof[0]).buffer(6))
    for cloud in map(laspy.read, (lidar.out / "classified").iterdir()):
        assert 6 not in np.array(cloud.classification)[shapely.contains_xy(area, *cloud.xyz.T[:2])]


def test_a_box_in_a_profile_reclassifies_only_its_slice(lidar, visit):
    page = visit(lidar, "cloud")
    expect(page.get_by_label("2 ground")).to_be_visible()
    press(page, "From above")
    press(page, "Profile")
    page.get_by_label("To", exact=False).last.select_option("9")
    with page.expect_response("**/cloud/section"):
        for right in (-150, 150):
            page.mouse.click(*at(page, "#cloud-view .fill:visible", right, -40))
    page.wait_for_function("document.querySelector('.profile canvas').width > 300")
    page.mouse.move(*at(page, ".profile", -100, -90))
    page.mouse.down()
    page.mouse.move(*at(page, ".profile", 100, 90))
    with page.expect_response("**/edit/class"):
        page.mouse.up()
    ((area, edit),) = Edits(lidar.out).shapes("class")
    west, south, east, north = area.bounds
    assert (edit["class"], north - south) == (9, pytest.approx(2, abs=0.1))
    assert 5 < east - west < 20
    assert edit["heights"][0] < 50 < edit["heights"][1]


def test_a_second_tab_cannot_overwrite_the_first(lidar, visit):
    first, second = visit(lidar, DIGITIZE), visit(lidar, DIGITIZE, "zh")
    press(second, "线")
    press(first, "Line")
    draw(first, (-8, 0), (-8, 6))
    expect(first.get_by_label("Name")).to_be_visible()
    with second.expect_response("**/edit/feature") as refused:
        draw(second, (0, 0), (0, 6))
    assert refused.value.status == 409
    expect(second.get_by_role("status")).to_contain_text("另一个标签页")
    assert len(Edits(lidar.out).current("feature")) == 1

    second.keyboard.press("Control+z")
    expect(second.get_by_role("button", name="重做")).to_be_enabled()
    assert not Edits(lidar.out).current("feature")


def test_a_job_is_started_in_an_empty_folder_and_cancelled(serve, visit, tmp_path):
    fly(Survey(size=(40, 30), density=2), tmp_path / "strips")
    server = serve(tmp_path / "new")
    page = visit(server, "job")
    page.get_by_label("Data").first.select_option("lidar")
    page.get_by_label("Clouds or folder").fill(str(tmp_path / "absent"))
    press(page, "Run")
    expect(page.get_by_role("status")).to_contain_text("no such file or folder")
    page.get_by_label("Clouds or folder").fill(f'"{tmp_path / "strips"}"')
    press(page, "Run")
    expect(page.locator("progress").first).to_be_visible()
    press(page, "Cancel")
    expect(page.get_by_text("Cancelled. Finished stages are kept.")).to_be_visible()
    assert (server.out / "job.toml").is_file()
    assert not (server.out / "report.json").exists()


@pytest.fixture(scope="module")
def block(render, serve):
    """A check point with two marks, of which one is 8 pixels off along the base, where no ray can betray it."""
    site = render(flight.Flight(strips=2, photos_per_strip=4, width=560, ground_pixel=0.1, seed=2))
    head, *rows = (line.split(",") for line in (site.folder / "marks.csv").read_text("gbk").splitlines())
    own = [row for row in rows if row[0] == "JC1"]
    truth = np.array(own[0][2:], float)
    own[0][3] = str(truth[1] + 8)
    (site.folder / "marks.csv").write_text(
        "\n".join(",".join(row) for row in (head, *rows) if row not in own[2:]), "gbk"
    )
    outcome = site.run(site.folder / "out")
    # The user wants all products, and has only the triangulation so far.
    job = outcome.out / "job.toml"
    job.write_text(job.read_text("utf-8").replace('until = "at"', 'until = "all"'), "utf-8")
    return site, serve(outcome.out), outcome, truth


def test_a_corrected_mark_makes_the_residuals_fall(block, visit):
    site, server, outcome, truth = block
    given = (site.folder / "marks.csv").read_bytes()
    assert abs(outcome.point("JC1")["d_height"]) > 1
    page = visit(server, "marking")
    row = page.get_by_role("row").filter(has_text="JC1")
    expect(row).to_contain_text(f"{outcome.point('JC1')['d_height']:.3f}")
    row.click()
    page.locator(".photos button").filter(has_text="px").first.click()
    # The loupe is centred on the mark, at six pixels to one. The click falls short, and the keys make it up.
    page.mouse.click(*at(page, "#marking-view .fill", 0, -7 * 6))
    for _ in range(10):
        page.keyboard.press("ArrowUp")
    page.keyboard.press("s")
    page.keyboard.press("c")
    run_by(server, page, lambda: page.keyboard.press("r"))

    (mark,) = Edits(server.out).current("mark").values()
    assert mark["pixel"] == pytest.approx(truth, abs=0.2)
    report = json.loads((server.out / "report.json").read_text("utf-8"))
    points = {point["name"]: point for point in report["block"]["points"]}
    assert abs(points["JC1"]["d_height"]) < 0.25
    expect(row).to_contain_text(f"{points['JC1']['d_height']:.3f}")
    assert points["JC2"]["role"] == "control"
    assert sum("Edits from the workbench were applied" in note for note in report["notes"]) == 2
    assert (site.folder / "marks.csv").read_bytes() == given
    assert 'until = "all"' in (server.out / "job.toml").read_text("utf-8")
    assert not (server.out / "dom.tif").exists()
    expect(page.get_by_role("button", name="Rebuild the products")).to_be_visible()


def test_a_check_that_did_not_pass_leads_to_the_map(block, visit):
    _, server, _, _ = block
    page = visit(server, "job")
    link = page.get_by_role("row").filter(has_text=re.compile(r"\(IMG_.*Show on map")).first
    name = re.search(r"IMG_\d+\.JPG", link.inner_text())[0]
    link.get_by_role("link").click()
    page.wait_for_url(re.compile(r"#map/[^/]+/[^/]+/4$"))
    page.mouse.move(*at(page, ".plan", 0, 0))
    expect(page.get_by_role("tooltip").filter(has_text=name)).to_be_visible()


def test_a_point_is_plotted_where_the_floating_mark_stands(block, visit):
    site, server, _, _ = block
    target = flight.ORIGIN + site.flown.targets["XK5"]
    page = visit(server, f"stereo/{target[0]}/{target[1]}/4")
    readout = page.locator("#stereo-view .readout")
    expect(readout).to_contain_text(f"E {target[0]:.3f}")
    height = float(readout.inner_text().rpartition("H")[2])
    assert height == pytest.approx(target[2], abs=1)
    press(page, "Anaglyph")
    page.keyboard.press("Shift+ArrowUp")
    expect(readout).not_to_contain_text(f"H {height:.3f}")
    press(page, "Side by side")
    with page.expect_response("**/stereo/1"):
        press(page, "Zoom in")
    press(page, "Point")
    with page.expect_response("**/edit/feature"):
        page.mouse.click(*at(page, "#stereo-view .fill", -225, 0))
    (edit,) = Edits(server.out).current("feature").values()
    assert edit["now"]["kind"] == "spot_height"
    shown = [float(word) for word in readout.inner_text().split()[1::2]]
    assert [*edit["now"]["geometry"]["coordinates"], edit["now"]["height"]] == pytest.approx(shown, abs=0.006)
    assert edit["now"]["height"] > height + 0.3

    press(page, "Breakline")
    for right in (-225, -180):
        page.mouse.click(*at(page, "#stereo-view .fill", right, 0))
    shown = [float(word) for word in readout.inner_text().split()[1::2]]
    with page.expect_response(lambda one: one.url.endswith("api/stereo") and len(one.json()["lines"]) == 1):
        page.keyboard.press("Enter")
    ((line, _),) = Edits(server.out).shapes("breakline")
    assert line.coords[-1] == pytest.approx(shown, abs=0.006)


def test_a_building_is_split_and_merged_again(lidar, visit):
    def areas():
        drawn = [edit["now"] for edit in Edits(lidar.out).current("feature").values() if edit["now"]]
        return sorted(shapely.geometry.shape(one["geometry"]).area for one in drawn)

    page = visit(lidar, DIGITIZE)
    press(page, "Area")
    page.get_by_label("Snap to features").uncheck()
    page.get_by_label("Snap to features").blur()
    draw(page, (-6, -4), (4, -4), (4, 4), (-6, 4))
    press(page, "Split")
    with page.expect_response("**/feature?key=*"):
        draw(page, (0, -6), (0, 6))
    assert areas() == pytest.approx([32, 48], abs=1.5)
    kept = shapely.geometry.shape(next(iter(Edits(lidar.out).current("feature").values()))["now"]["geometry"])
    press(page, "Merge")
    with page.expect_response("**/edit/merge"):
        draw(page, (4 if kept.area > 40 else -6, 0))
    assert areas() == pytest.approx([80], abs=1.5)
