"""The guards, and the edits as the server takes them."""

import shutil
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest
from typer.testing import CliRunner

from tribrach.cli.commands import app
from tribrach.demo.strips import ORIGIN, POND, WATER_LEVEL, terrain
from tribrach.stages.edits import Edits

pytestmark = pytest.mark.xdist_group("workbench")
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dHJpYnJhY2ggd29ya2Jlbg==",
}


def shape(kind, *places):
    vertices = (ORIGIN[:2] + places).tolist()
    return {"type": kind, "coordinates": [[*vertices, vertices[0]]] if kind == "Polygon" else vertices}


SHED = {"kind": "shed", "geometry": shape("Polygon", (10, 40), (20, 40), (20, 46), (10, 46))}


def test_only_the_printed_address_is_served(lidar):
    url = urlsplit(lidar.address)
    assert url.hostname == "127.0.0.1"
    assert lidar.send("api/state", headers={"Origin": f"http://{url.netloc}"})[0] == 200
    for path in ("/", "/api/state", "/wrong/api/state", "/files/report.json", url.path[:-2] + "/api/state"):
        assert lidar.send(path)[0] == 403
    for headers in ({"Host": f"other.invalid:{url.port}"}, {"Origin": "http://other.invalid"}, {"Origin": "null"}):
        assert lidar.send("api/state", headers=headers)[0] == 403
        assert lidar.send("api/state", headers=headers | UPGRADE)[0] == 403
        assert lidar.send("api/edit/feature", {"revision": 0, "now": SHED}, headers)[0] == 403


def test_nothing_outside_the_job_is_served(lidar):
    (secret := lidar.out.parent / "secret.txt").write_text("private")
    (lidar.out / "link.txt").symlink_to(secret)
    assert lidar.send("files/report.json")[0] == 200
    for name in ("../secret.txt", "%2e%2e%2fsecret.txt", "..%5csecret.txt", "link.txt", "/etc", "a%00"):
        assert lidar.send(f"files/{name}")[0] == 403
    for path in ("../api.py", "leaflet/../leaflet.py"):
        assert lidar.send(path)[0] == 404
    assert "link.txt" not in lidar.ask("job")["files"]


def test_an_edit_survives_a_killed_server(serve, village, tmp_path):
    shutil.copytree(village, tmp_path / "out", ignore=shutil.ignore_patterns("edits.*", "tribrach-work"))
    server = serve(tmp_path / "out")
    key = server.edit("feature", now=SHED)["key"]
    server.process.kill()
    server.process.wait()
    assert Edits(server.out).current("feature")[key]["now"]["kind"] == "shed"


def test_an_extracted_feature_is_changed_removed_and_brought_back(lidar):
    east, north = ORIGIN[:2] + POND[:2]
    where = f"feature?east={east}&north={north}&reach=0.01"
    pond = lidar.ask(where)
    assert (pond["kind"], pond["source"]) == ("pond", "lidar")
    assert pond["key"] in [item["key"] for item in lidar.ask("review")]
    lidar.edit("feature", key=pond["key"], now={"kind": "lake", "geometry": pond["geometry"]})
    assert lidar.ask(where)["kind"] == "lake"
    assert pond["key"] not in [item["key"] for item in lidar.ask("review")]
    lidar.edit("feature", key=pond["key"], now=None)
    assert lidar.ask(where) is None
    lidar.edit("undo")
    lidar.edit("undo")
    assert lidar.ask(where) == pond
    lidar.edit("redo")
    assert lidar.ask(where)["kind"] == "lake"


def test_places_snap_and_breaklines_take_the_heights_of_the_ground(lidar):
    lidar.edit("feature", now=SHED)
    place = lidar.ask(f"place?east={ORIGIN[0] + 10.1}&north={ORIGIN[1] + 39.9}&reach=0.2")
    assert (place["east"], place["north"]) == tuple(ORIGIN[:2] + np.array([10, 40]))
    lidar.edit("breakline", geometry=shape("LineString", (5, 5), (15, 20)))
    ((line, _),) = Edits(lidar.out).shapes("breakline")
    truth = terrain(np.array([5, 15]), np.array([5, 20]))
    assert np.array(line.coords)[:, 2] == pytest.approx(truth, abs=0.12)


@pytest.mark.parametrize(
    ("what", "body", "words"),
    [
        ("feature", {"now": SHED | {"kind": "castle"}}, "no kind"),
        ("feature", {"now": SHED | {"geometry": shape("Polygon", (0, 0), (9, 9), (9, 0), (0, 9))}}, "crosses itself"),
        ("feature", {"now": SHED | {"geometry": {"type": "Point", "coordinates": ["a", None]}}}, "lacks a coordinate"),
        ("feature", {"now": SHED | {"colour": "red"}}, "colour"),
        ("breakline", {"geometry": shape("LineString", (5, 5), (-500, 5))}, "no height"),
        ("class", {"geometry": SHED["geometry"], "to": 256, "only": []}, "to:"),
        ("class", {"geometry": shape("LineString", (0, 0), (9, 9)), "to": 2, "only": []}, "Draw it again"),
        ("role", {"point": "A", "role": "check"}, "no control points"),
    ],
)
def test_a_bad_edit_is_explained_and_not_saved(lidar, what, body, words):
    error = lidar.edit(what, 400, **body)["error"]
    assert words in error["en"]
    assert not error["zh"].isascii()
    assert lidar.ask("state")["undo"] == 0


def test_a_volume_over_the_pond_is_its_depth_times_its_area(lidar):
    square = shape("Polygon", *POND[:2] + np.array([(-5, -4), (5, -4), (5, 4), (-5, 4)]))
    found = lidar.ask("measure", {"geometry": square, "level": WATER_LEVEL + 2})
    assert (found["length"], found["area"]) == pytest.approx((36, 80))
    assert (found["volume"]["cut"], found["volume"]["fill"]) == pytest.approx((0, 160), abs=8)


def test_a_tile_is_clear_beyond_the_dem(lidar):
    column, row = int(ORIGIN[0] // 512), int(-ORIGIN[1] // 512)
    tile = cv2.imdecode(np.frombuffer(lidar.send(f"tiles/dem/0/{column}/{row}")[1], np.uint8), cv2.IMREAD_UNCHANGED)
    rows, columns = np.nonzero(tile[..., 3])
    middle = (column * 512 + columns.mean() + 0.5, -row * 512 - rows.mean() - 0.5)
    assert middle == pytest.approx(ORIGIN[:2] + np.array([45, 42]), abs=1)


def test_a_port_in_use_is_bad_input(lidar):
    words = ["open", str(lidar.out), "--no-browser", "--port", str(urlsplit(lidar.address).port)]
    result = CliRunner().invoke(app, words, env={"LC_ALL": "C"})
    assert result.exit_code == 2
    assert "leave --port out" in result.stderr
