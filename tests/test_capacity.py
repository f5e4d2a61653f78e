"""Inputs past a limit are refused by a process that has no room to hold them."""

import gzip
import json
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import rasterio
import trimesh
import xlsxwriter

from control.formats import capacity
from control.formats.points import read_points
from control.geodesy.crs import LOCAL
from mapping.dem.foreign import ForeignRaster
from photogram.formats.photos import read_photo
from tests.samples import PCD, PLY, XYZ, made

ROOT = Path(__file__).parents[1]
CAPPED = """
import json, sys
from pathlib import Path
from control.messages import InputError
from tests.samples import SAMPLES

if sys.platform == "linux":
    import resource

    used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_DATA, (used + 2**29,) * 2)
for path in map(Path, sys.argv[1:]):
    try:
        SAMPLES[path.name][0](path)
        print(json.dumps("read"))
    except InputError as error:
        print(json.dumps(error.notice.say("en")))
"""


def sparse(size):
    def grow(path):
        with path.open("ab") as file:
            file.truncate(size)

    return grow


def text(content):
    return lambda path: path.write_text(content, "utf-8")


def patched(at, content):
    def patch(path):
        with path.open("r+b") as file:
            file.seek(at)
            file.write(content)

    return patch


def claiming(size):
    """An archive whose directory gives its first member this size."""

    def claim(path):
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
            archive.infolist()[0].file_size = size

    return claim


def far_cell(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)


def png_of(side):
    header = b"IHDR" + struct.pack(">II5B", side, side, 8, 0, 0, 0, 0)
    return patched(12, header + struct.pack(">I", zlib.crc32(header)))


def raster_of(side, block):
    def save(path):
        place, tiles = rasterio.transform.from_origin(0, 1e7, 1, 1), {"blockxsize": block, "blockysize": block}
        how = {"tiled": True, "sparse_ok": True, "bigtiff": "yes", "compress": "deflate"} | tiles
        rasterio.open(path, "w", "GTiff", side, side, 1, "EPSG:3857", place, "float32", **how).close()

    return save


def repeated_mesh(path):
    scene = trimesh.Scene({"one": trimesh.Trimesh(np.eye(3), [[0, 1, 2]] * 100_000, process=False)})
    for copy in range(1001):
        scene.graph.update(f"copy {copy}", geometry="one")
    scene.export(path)


def lying_layer(path):
    start = struct.unpack_from("<I", path.read_bytes(), 96)[0]
    patched(start + 8 + 36 + 4, b"\xff" * 4)(path)


WHOLE = ("points.csv", "markers.xml", "job.toml", "site.24o", "mesh.stl", "map.dxf", "map.geojson", "photo.jpg")
CASES = [
    *((name, sparse(capacity.FILE.most + 1), capacity.FILE) for name in WHOLE),
    ("images.bin", sparse(capacity.BLOCK.most + 1), capacity.BLOCK),
    ("block.npz", claiming(capacity.BLOCK.most + 1), capacity.BLOCK),
    ("points.xlsx", claiming(capacity.UNPACKED.most + 1), capacity.UNPACKED),
    ("boundary.kmz", claiming(capacity.UNPACKED.most + 1), capacity.UNPACKED),
    ("boundary.kmz", claiming(10), "damaged"),
    ("site.24o.gz", lambda path: path.write_bytes(gzip.compress(bytes(10**7)) * 201), capacity.UNPACKED),
    ("points.xlsx", far_cell, capacity.SHEET),
    ("markers.xml", text("<a>" * 10**6), capacity.NESTING),
    ("cameras.json", text('{"a":' * 10**6), capacity.NESTING),
    ("cameras.json", text('{"a":' * 51 + "1" + "}" * 51), capacity.NESTING),
    ("job.toml", text("a = " + "[" * 10**6), capacity.NESTING),
    ("job.toml", text("a." * 10**5 + "a = 1"), capacity.NESTING),
    ("map.geojson", text('{"type": "Polygon", "coordinates":' + "[" * 10**6), "cannot be read"),
    ("boundary.kml", text("<kml>" + "<Folder>" * 10**5), "cannot be read"),
    ("points.csv", text("name,east,north,height\nA,500300.1,4100200.5,3.4e38\n"), capacity.NUMBER),
    ("cloud.pts", sparse(10**10), capacity.LINE),
    ("photo.png", png_of(45_000), capacity.PIXELS),
    ("cloud.las", patched(247, struct.pack("<Q", 10**12)), capacity.POINTS),
    ("cloud.las", patched(247, struct.pack("<Q", 10**10)), "its header says"),
    ("cloud.laz", patched(247, struct.pack("<Q", 10**10)), "its header says"),
    ("cloud.laz", lying_layer, "a chunk runs past its end"),
    ("text.ply", text(PLY.format("ascii").replace("vertex 3", f"vertex {10**12}") + XYZ), capacity.POINTS),
    ("text.pcd", text(PCD.format("binary").replace("POINTS 3", f"POINTS {10**10}") + XYZ), "and not 10000000000"),
    ("dem.tif", raster_of(4_000_000, 16_384), capacity.CELLS),
    ("mesh.glb", repeated_mesh, capacity.TRIANGLES),
]


@pytest.mark.skipif(sys.platform == "win32", reason="its files are not sparse unless asked to be")
def test_input_past_a_limit_is_refused_without_the_memory_for_it(tmp_path):
    paths = [made(name, tmp_path / str(at))[0] for at, (name, _, _) in enumerate(CASES)]
    for path, (_, spoil, _) in zip(paths, CASES, strict=True):
        spoil(path)
    run = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, cwd=ROOT, check=False)
    for path in paths:
        path.unlink()
    assert run.returncode == 0, run.stderr
    for path, (_, _, why), said in zip(paths, CASES, map(json.loads, run.stdout.splitlines()), strict=True):
        assert said.startswith(str(path))
        assert (why if isinstance(why, str) else f"{why.most:,} {why.counted.en}") in said


def test_real_sizes_are_within_the_limits(tmp_path):
    scan = made("photo.png", tmp_path)[0]
    png_of(23_000)(scan)
    assert read_photo(scan, tmp_path).width == 23_000
    raster_of(100_000, 512)(tmp_path / "dem.tif")
    assert ForeignRaster.open(tmp_path / "dem.tif", None).grid.shape == (100_000, 100_000)


def test_a_far_cell_that_is_only_formatted_is_no_part_of_a_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "points.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["A", 1.5, 2.5, 3.5])
        sheet.write_blank("XFD1048576", None, book.add_format({"bold": True}))
    assert read_points(tmp_path / "points.xlsx", LOCAL, "en").names == ("A",)


def test_the_manual_states_every_limit():
    manual = (ROOT / "docs" / "limits.md").read_text("utf-8")
    limits = {name: limit for name, limit in vars(capacity).items() if isinstance(limit, capacity.Capacity)}
    assert [name for name, limit in limits.items() if f"| {limit.most:,} | `{name}` |" not in manual] == []
