"""A small valid file of every kind that we parse, with its reader."""

# ruff: noqa: E501

import gzip
import re
import struct
import uuid
import zipfile
from datetime import datetime
from functools import partial
from pathlib import Path
from unittest.mock import patch

import ezdxf
import numpy as np
import pye57
import pyogrio
import pytest
import rasterio
import shapely
import trimesh
import xlsxwriter
import xlwt
from PIL import ExifTags, Image

from control.formats.books import FIELDS, Corrections, read_traverse
from control.formats.fieldwork import read_fieldwork
from control.formats.points import read_points
from control.formats.settings import read_settings
from control.formats.table import read_table
from control.geodesy.crs import LOCAL, resolve_crs
from control.geodesy.frame import SiteFrame
from control.geodesy.transformations import Transformation
from control.levelling.instruments import InstrumentBook
from control.site.lattice import Lattice
from control.site.records import CHAINAGE, PLACE, Records
from control.site.tunnels import Book
from control.standards import load_standard
from mapping.dem.foreign import ForeignRaster
from mapping.dlg.cad import write_dxf
from mapping.dlg.features import Feature, load_catalogue
from mapping.dlg.field_codes import join_points
from mapping.dlg.files import read_map
from mapping.dlg.geopackage import write_geojson, write_geopackage, write_shapefiles
from mapping.moving import move_file
from mapping.shapes import read_shapes
from photogram.block import Block, Observations
from photogram.camera import Camera
from photogram.formats.cameras import group_cameras
from photogram.formats.colmap import read_model
from photogram.formats.ground import read_marked_points, read_marks
from photogram.formats.photos import Photo, decode_photo, read_photo
from photogram.formats.positions import read_exposures
from photogram.formats.stored import StoredBlock, read_block, write_block
from pointcloud.classify.learning import Forest
from pointcloud.formats.files import open_cloud
from pointcloud.formats.las import ColouredPoints, write_las
from pointcloud.formats.meshes import read_triangles
from pointcloud.formats.trajectories import read_trajectory
from tribrach.lines.inspect.delivery import run_deliver
from tribrach.lines.jobs import read_job
from tribrach.lines.options.inspection import DeliverOptions
from tribrach.stages.edits import Edits

GRID = resolve_crs("EPSG:4548")
PLACES = np.array([[500300.125, 4100200.5, 52.25], [500410.75, 4100150.25, 3.5], [500350.5, 4100300.75, 7.0]])
XYZ = "".join(f"{east} {north} {height}\n" for east, north, height in PLACES)
SHEET = [["name", "east", "north", "height"], ["A", *PLACES[0]], ["B", *PLACES[1]]]
FEATURES = [
    Feature("building", shapely.Polygon(PLACES[:, :2]), 9.0, "砖"),
    Feature("contour", shapely.LineString(PLACES[:, :2]), 5.0),
    Feature("spot_height", shapely.Point(PLACES[0]), 52.25),
]


def fieldwork(path):
    return read_fieldwork([path], Corrections((4.687, 4.787), 0.14, 0, 0, 1.000286, 0.658))


def traverse(path):
    table = read_table(path)
    return read_traverse(table, table.layout(FIELDS["traverse"]))


def records(path):
    found = Records.read(path, PLACE | {"chainage": CHAINAGE, "time": "time", "depth": "depth"}, ["chainage"])
    return found.points(GRID, None), found.chainages(), found.moments("time"), found.metres("depth")


def coded(path):
    points = read_points(path, GRID, repeated=True)
    return join_points(points.names, points.codes or [""] * len(points.names), points.coordinates, load_catalogue())


def camera(path):
    return group_cameras([Photo.absent("a", 4000, 3000)], path)[0]


def photo(path):
    return decode_photo(read_photo(path, path.parent), colour=True)


def model(path):
    return read_model(path.with_stem("images"))


def cloud(path):
    return list(open_cloud(path).points())


def raster(path):
    found = ForeignRaster.open(path, None)
    return found.read(type(found.grid)(found.grid.cell, found.grid.left, found.grid.top, 4, 4))


def edits(path):
    log = Edits(path.parent)
    return log.shapes("water"), log.history("water"), log.differ_from(0, 1), log.steps(), log.revision()


def drawing(path):
    return read_map(path, load_catalogue())


def moved(path):
    move_file(path, path.with_stem("out"), lambda points: points + 1, LOCAL, LOCAL)


def delivery(path):
    folder = path.parents[path.name != "report.json"]
    return run_deliver(DeliverOptions(jobs=[folder]), folder / "packed")


def boundary(path):
    return read_shapes(path, GRID).area()


points = partial(read_points, crs=GRID)
exposures = partial(read_exposures, crs=GRID)
marked = partial(read_marked_points, marks_path=None, crs=GRID, axes=None)
trajectory = partial(read_trajectory, system=GRID, axes=None, seconds=np.array([100.2, 100.8]), notices=[])

RINEX = "".join(
    f"{value:60}{label}\n"
    for value, label in (
        ("     3.04           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        ("G01", "MARKER NAME"),
        ("1                   TRM57971.00     NONE", "ANT # / TYPE"),
        ("        1.5000        0.0000        0.0000", "ANTENNA: DELTA H/E/N"),
        ("", "END OF HEADER"),
    )
) + "".join(f"> 2024 05 01 08 {minute:02}  0.0000000  0  1\nG01  20000000.000\n" for minute in (0, 30))
DINI = "".join(
    f"For M5|Adr {number:5}|{label:31}|{reading:22}|{distance:22}|{'':22}|\n"
    for number, (label, reading, distance) in enumerate(
        [
            ("TO  Start-Line         BF", "", ""),
            ("KD1        A", "Rb         1.5000 m", "HD          20.00 m"),
            ("KD1        B", "Rf         1.2000 m", "HD          21.00 m"),
        ]
    )
)
SDR = (
    f"00NMSDR33V04-01     000001-May-24 08:00:113121\n02TP{'A':>16}{'':48}1.5\n"
    + "09F1{:>16}{:>16}{:16}{:16}{}\n".format("A", "B", "100.5", "89.5", "45.25")
)
BASELINE = "<X>10</X><Y>20</Y><Z>30</Z>" + "".join(
    f"<Sigma{pair}>{1e-5 * (pair[0] == pair[1])}</Sigma{pair}>" for pair in ("XX", "XY", "XZ", "YY", "YZ", "ZZ")
)
PLY = "ply\nformat {} 1.0\nelement vertex 3\n" + "".join(f"property double {axis}\n" for axis in "xyz") + "end_header\n"
PCD = "VERSION 0.7\nFIELDS x y z\nSIZE 8 8 8\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 3\nHEIGHT 1\nPOINTS 3\nDATA {}\n"
KML = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark>\n'
    "<name>测区</name><Polygon><outerBoundaryIs><LinearRing><coordinates>\n"
    "117.0,37.0,0 117.01,37.0,0 117.01,37.01,0 117.0,37.0,0\n"
    "</coordinates></LinearRing></outerBoundaryIs></Polygon>\n</Placemark></Document></kml>\n"
)
CURVES = (
    "0 SECTION 2 ENTITIES 0 CIRCLE 8 JMD 10 5.5 20 6.5 40 2.5 0 ARC 8 0 10 1 20 2 40 3 50 10 51 80 "
    "0 TEXT 8 0 10 1 20 2 1 A 0 POLYLINE 8 DGX 66 1 0 VERTEX 10 0 20 0 42 0.5 0 VERTEX 10 9 20 0 0 SEQEND "
    "0 POINT 8 GCD 10 1 20 2 30 3 1001 SOUTH 1000 202101 0 ENDSEC 0 EOF "
)
MANUAL = (Path(__file__).parents[1] / "docs" / "site.md").read_text("utf-8")
SETTINGS = dict(re.findall(r"^```toml (\S+)\n(.*?)^```", MANUAL, re.MULTILINE | re.DOTALL))
INSTRUMENT_TESTS = """rod_bend = { middle = 19, ends = [9, 11] }
rod_pair = { first = [[1185, 5873], [1279, 5965]], second = [[1185, 5972], [1279, 6066]] }
rod_metre.rods = [[[1000.1, -0.05], [999.9, -0.05]]]
rod_decimetres.parts = [[[1.7, 0], [101.8, -0.02]]]
stadia = { near = 5.5, far = 50.5, near_intervals = [55, 55.2], far_intervals = [505, 505.4] }
focusing.pegs = [[10, 1500.1, 0], [20, 1400.2, 100], [30, 1300.1, 200]]
collimation = { near = 6.8, far = 40.3, a1 = [1500], b1 = [1400], a2 = [1601], b2 = [1500] }
station_error.groups = [[134, 136], [133.6, 135.6]]
micrometer_run.settings = [[1, -1, 0], [2, 0, 1]]
vertical_angle = { distance = 34.9, differences = [0.1, -0.2] }
circle = { rounds = 4, instrument = "J2" }
"""
TRANSFORMATION = (
    'format = 1\nmodel = "space"\nshift = [1.5, 2.5, 3.5]\nscale_ppm = 1.5\nrotation_arcsec = [0.1, 0.2, 0.3]\n'
    + "".join(f"{end}_wkt = '{GRID.crs.to_wkt('WKT1_ESRI')}'\n" for end in ("source", "target"))
)
FINISHED = {
    "report.json": '{"verdict": "pass", "crs": "local", "warnings": ["x"],\n"checks": [{"title": "A", "clause": "1.2", "value": 0.5, "limit": 1.5, "unit": "m", "status": "pass"}]}',
    "tribrach-work/products.json": '{"job.toml": {"key": "1", "sha256": "2"}}',
    "packed/manifest.csv": "file,bytes,sha256\njob.toml,1,2\n",
}
COLMAP_TEXT = {
    "cameras.txt": "# cameras\n1 RADIAL 4000 3000 3000 2000 1500 0.01 0.001\n",
    "images.txt": "1 1 0 0 0 0 0 0 1 a.jpg\n2000 1500 1 2300 1800 2\n2 1 0 0 0 -1 0 0 1 b.jpg\n1700 1500 1 2000 1800 2\n",
}
COLMAP_BINARY = {
    "cameras.bin": struct.pack("<QIiQQ3d", 1, 1, 0, 4000, 3000, 3000, 2000, 1500),
    "images.bin": struct.pack("<Q", 2)
    + b"".join(
        struct.pack("<I7dI6sQ2dq", at + 1, 1, 0, 0, 0, -at, 0, 0, 1, b"%d.jpg" % at, 1, 2000 - 300 * at, 1500, 1)
        for at in range(2)
    ),
}


def save(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def together(files, path):
    for name, content in files.items():
        save(path.with_name(name), content)


def finished_job(name, path):
    folder = path.parents[name.count("/")]
    for own, content in (FINISHED | {"job.toml": 'format = 1\ncommand = "aerial"\noptions.photos = "a"\n'}).items():
        (folder / own).parent.mkdir(exist_ok=True)
        save(folder / own, content)


def save_workbook(path):
    with xlsxwriter.Workbook(path) as book:
        book.set_properties({"created": datetime(2024, 5, 1)})
        sheet = book.add_worksheet()
        for row, cells in enumerate(SHEET):
            sheet.write_row(row, 0, cells)


def save_old_workbook(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("点")
    for (row, column), cell in np.ndenumerate(np.array(SHEET, object)):
        sheet.write(row, column, cell)
    book.save(path)


def save_dxf(path):
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(ezdxf.options, "write_fixed_meta_data_for_testing", True)
        write_dxf(FEATURES, load_catalogue(), 500, path)
    # ezdxf lists its classes in the order of a set.
    save(path, re.sub(rb"(?s)(?<=\nCLASSES\n).*?(?=  0\nENDSEC)", b"", path.read_bytes()))


def save_gpkg(path):
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2024-05-01T00:00:00.000Z"})
    write_geopackage(FEATURES, load_catalogue(), GRID, path)
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": None})


def save_kmz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo("doc.kml"), KML, zipfile.ZIP_DEFLATED)


def save_photo(path):
    exif = Image.Exif()
    exif[ExifTags.Base.Make] = "DJI"
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.FocalLength: 8.8, ExifTags.Base.DateTimeOriginal: "2024:05:01 08:00:00"}
    exif[ExifTags.IFD.GPSInfo] = {1: "N", 2: (37.0, 1.0, 2.0), 3: "E", 4: (117.0, 1.0, 2.0), 6: 100.0}
    more = {"compression": "tiff_lzw"} if path.suffix == ".tif" else {"exif": exif}
    Image.linear_gradient("L").resize((64, 64)).save(path, **more)


def save_block(path):
    seen = Observations(np.array([0, 1]), np.array([0, 0]), np.zeros((2, 2)), np.ones(2))
    lens, turns = Camera.ideal(4000, 3000, 3000), np.array([np.eye(3)] * 2)
    block = Block((lens,), np.zeros(2, int), turns, np.eye(3)[:2], np.zeros((1, 3)), seen)
    photos = (np.array(["a", "b"]), np.array(["camera"]), np.ones(1), np.zeros((2, 6, 6)), np.array([], str))
    ground = (np.array(["A"]), np.array([True]), *[PLACES[:1]] * 3)
    write_block(StoredBlock(SiteFrame(LOCAL, (0.0, 0.0, 0.0)), block, seen, *photos, *ground), path)


def save_forest(path):
    children, votes = np.array([[1, 2], [-1, -1], [-1, -1]]), np.eye(3, 2, dtype=np.float32)
    Forest(np.array([0]), np.zeros(3, int), np.zeros(3), children, votes, np.array([2, 6], np.uint8)).save(path)


def save_las(path):
    write_las(path, [ColouredPoints(PLACES, np.zeros((3, 3), np.uint8), np.ones(3, np.uint8))], GRID, PLACES[0, :2])


def save_e57(path):
    with patch("uuid.uuid4", lambda: uuid.UUID(int=1)), pye57.E57(str(path), "w") as file:
        file.write_scan_raw({f"cartesian{axis}": np.arange(3.0) for axis in "XYZ"})


def save_dem(path):
    place = rasterio.transform.from_origin(500_000, 4_100_000, 2, 2)
    with rasterio.open(path, "w", None, 4, 4, 1, "EPSG:4548", place, "float32") as file:
        file.write(np.ones((1, 4, 4), np.float32))


def save_edits(path):
    with patch("time.time_ns", lambda: 1):
        Edits(path.parent).apply(0, [("water", "1", {"geometry": shapely.geometry.mapping(shapely.box(0, 0, 1, 1))})])


def save_mesh(path):
    trimesh.Trimesh(np.eye(3), [[0, 1, 2]]).export(path)


def sbet():
    rows = np.zeros((21, 17))
    rows[:, 0], rows[:, 1:4] = np.linspace(100, 101, 21), (*np.radians([37, 117]), 500)
    return rows.tobytes()


# The name of the file: its reader, and its content or a function that writes it.
SAMPLES = {
    "points.csv": (points, "EPSG:4548\n点名,北坐标,东坐标,高程,类型\nA,4100200.5,500300.1,52.2,控制\nB,4100150.2,500410.7,3.5,检查\n"),
    "degrees.txt": (points, "name lat lon height\nA 37°01′02.5″ 117°00′03.1″ 52.2\nB 37.0123 117.0045 3.5\n"),
    "points.xlsx": (points, save_workbook),
    "points.xls": (points, save_old_workbook),
    "coded.dat": (coded, "1,F0,500300.1,4100200.5,5.2\n2,+,500310.1,4100200.5,5.3\n3,+,500310.1,4100210.5,5.4\n4,Q0,500320.1,4100220.5,5.5\n5,+,500330.1,4100225.5,5.6\n6,,500340.1,4100230.5,5.7\n"),
    "records.csv": (records, "chainage,east,north,time,depth\nK1+200,500300.1,4100200.5,2024-05-01 08:30,2.5\n1250.5,500310.1,4100210.5,2024-05-01 08:31,2.6\n"),
    "observations.csv": (fieldwork, "station,target,kind,value,sd\nA,B,direction,10.2030,2\nA,C,distance,100.5,3\n"),
    "rounds.csv": (fieldwork, "station,target,round,left,right,zenith,slope,offset,offsetangle,temperature,pressure\nA,B,1,0.0010,180.0012,89.3000,100.5,0.1,30.0000,20,1000\n"),
    "level.csv": (fieldwork, "back,fore,backdistance,foredistance,backblack,backred,foreblack,forered\nA,B,30.5,31.5,1500,6187,1200,5987\n"),
    "trigonometric.csv": (fieldwork, "station,target,slope,verticalangle,ih,th\nA,B,100.5,1.2030,1.5,1.6\n"),
    "river.csv": (fieldwork, "from,to,outward,return,width\nA,B,1.234,-1.236,200\n"),
    "sections.csv": (fieldwork, "from,to,rise,backward,length,stations\nA,B,1.234,-1.236,1.2,12\n"),
    "baselines.csv": (fieldwork, "from,to,dx,dy,dz,xx,xy,xz,yy,yz,zz\nA,B,10.5,20.5,30.5,1e-5,0,0,1e-5,0,1e-5\n"),
    "traverse.csv": (traverse, "name,angle,distance,x,y\nA,,,100.5,200.5\nB,90.1020,50.5,150.5,200.5\nC,,,,\n"),
    "plane.in2": (fieldwork, "1.5,2,2\nA,100.5,200.5\nA\nB,L,0.0000\nB,S,100.5\nC,L,90.1020\nB\nA,S,100.502\n"),
    "heights.in1": (fieldwork, "A,10.5\nA,B,1.234,1.2,12\nB,C,-0.5,0.8\n"),
    "network.gkf": (fieldwork, '<gama-local><network axes-xy="ne"><parameters sigma-apr="1"/>\n<points-observations distance-stdev="2 2 1" direction-stdev="5">\n<point id="A" x="0" y="0" fix="xy"/>\n<point id="B" adj="xy"/>\n<obs from="A">\n<direction to="B" val="10-20-30"/>\n<distance to="B" val="2100.5"/>\n</obs>\n<vectors><vec from="A" to="B" dx="1" dy="2" dz="3"/>\n<cov-mat dim="3" band="0">1 1 1</cov-mat></vectors>\n</points-observations></network></gama-local>\n'),
    "dynaml.xml": (fieldwork, f"<DnaXmlFormat>\n<DnaStation><Name>A</Name><Type>LLH</Type><XAxis>37.0102</XAxis><YAxis>117.0102</YAxis><Height>5</Height></DnaStation>\n<DnaMeasurement><Type>G</Type><First>A</First><Second>B</Second>\n<GPSBaseline>{BASELINE}</GPSBaseline></DnaMeasurement>\n</DnaXmlFormat>\n"),
    "vectors.asc": (fieldwork, "[General]\nStation=2:?:A:37.1N:117.1E:15.5\nVector=1:?:A:B:10.5:20.5:30.5:1e-5:0:0:1e-5:0:1e-5:1.5:1.5:?:?:?:?:01 05 2024:08 00 00.0:01 05 2024:09 00 00.0:E:Fixed\n"),
    "baseline.pos": (fieldwork, "% inp file : b.24o\n% inp file : a.24o\n% ref pos : 37.1 117.1 15.5\n% GPST e-baseline(m)\n2024/05/01 08:00:00.0 10.5 20.5 0.5 1 6 0.001 0.001 0.002 0 0 0 0 9.5\n"),
    "level.gsi": (fieldwork, "410001+?......1 \n110002+0000000A 32...8+02000000 331.08+00150000 \n110003+0000000B 32...8+02100000 332.08+00120000 \n"),
    "station.gsi": (fieldwork, "110001+0000000A 84..10+00100000 88..10+00001500 \n110002+0000000B 21.324+04510200 22.324+08930000 31..00+00100500 \n"),
    "dini.dat": (fieldwork, DINI),
    "station.sdr": (fieldwork, SDR),
    "station.gts7": (fieldwork, "UNITS   M,D\nSTN     A,1.5,\nBS      B,1.6\nSD      45.1020,89.3000,100.5\n"),
    "site.24o": (fieldwork, RINEX),
    "site.24o.gz": (fieldwork, gzip.compress(RINEX.encode(), mtime=0)),
    "system.prj": (lambda path: points(path.with_suffix(".csv")), partial(together, {"system.prj": GRID.crs.to_wkt("WKT1_ESRI"), "system.csv": "name,east,north,height\nA,500300.1,4100200.5,5.5\n"})),
    "standard.toml": (load_standard, 'format = 1\nkey = "own"\ntitle = "Own"\n[limits.plan]\nclause = "1"\nunit = "m"\nforce = "shall"\nby = ["scale"]\nvalues = { 500 = 0.25, other = "1/3" }\n'),
    "catalogue.toml": (lambda path: load_catalogue(path)["own"], 'format = 1\n[kinds.own]\nname = { en = "Well", zh = "井" }\ncode = 123\nlayer = "SXSS"\ngroup = "water"\nshape = "point"\nsymbol = "square"\n'),
    "grid.toml": (partial(read_settings, model=Lattice), SETTINGS["grid.toml"]),
    "mine.toml": (partial(read_settings, model=Book), SETTINGS["mine.toml"]),
    "lines.toml": (partial(read_settings, model=Lattice), SETTINGS["lines.toml"]),
    "tests.toml": (lambda path: read_settings(path, InstrumentBook).results(), INSTRUMENT_TESTS),
    "transformation.toml": (lambda path: read_settings(path, Transformation)(PLACES), TRANSFORMATION),
    **{name: (delivery, partial(finished_job, name)) for name in FINISHED},
    "job.toml": (read_job, 'format = 1\ncommand = "aerial"\n[options]\nphotos = "photos"\ngcp = "gcp.txt"\ncheck = "A,B"\nscale = 500\ncrs = "local"\n'),
    "camera.toml": (camera, "width = 4000\nheight = 3000\nfocal_mm = 8.8\npixel_mm = 0.0024\nk1 = -0.01\n"),
    "cameras.json": (camera, '{"a": {"projection_type": "brown", "width": 4000, "height": 3000,\n"focal_x": 0.8, "focal_y": 0.8, "c_x": 0.01, "k1": 0.01}}'),
    "pix4d.cam": (camera, "Pix4D camera calibration file 0\n#Focal length mm assuming a sensor width of 13.2x9.9mm\nF 8.8\nPx 6.6\nPy 4.9\nK1 0.01\nK2 0\nK3 0\nT1 0\nT2 0\n"),
    "calibration.xml": (camera, "<calibration>\n<width>4000</width>\n<height>3000</height>\n<f>3000.5</f>\n<cx>1.5</cx>\n</calibration>\n"),
    "gcp_list.txt": (marked, "EPSG:4548\n500300.1 4100200.5 52.2 100.5 200.5 a.jpg A\n500300.1 4100200.5 52.2 300.5 400.5 b.jpg A\n"),
    "marks.csv": (read_marks, "point,photo,column,row\nA,a.jpg,100.5,200.5\nB,b.jpg,300.5,400.25\n"),
    "markers.xml": (marked, '<document><chunk>\n<cameras><camera id="0" label="a"/></cameras>\n<markers><marker id="0" label="A"><reference x="500300.1" y="4100200.5" z="52.2"/></marker></markers>\n<frames><frame><markers><marker marker_id="0">\n<location camera_id="0" pinned="true" x="100.5" y="200.5"/>\n</marker></markers></frame></frames>\n</chunk></document>\n'),
    "pos.csv": (exposures, "photo,longitude,latitude,height,yaw,pitch,roll,time\na.jpg,117.001,37.001,150.5,10.5,-89.5,0.5,2024-05-01 08:00:00\nb.jpg,117.002,37.002,151.5,11.5,-89.5,0.25,2024-05-01 08:00:02\n"),
    "opk.txt": (exposures, "imageName X Y Z Omega Phi Kappa\na.jpg 500300.1 4100200.5 150.5 0.5 0.25 90.5\nb.jpg 500330.1 4100201.5 151.5 0.75 0.5 91.5\n"),
    "flight.mrk": (exposures, "1\t21315.5\t[2300]\t-18,N\t57,E\t23,V\t37.001,Lat\t117.001,Lon\t150.5,Ellh\t0.01, 0.01, 0.02\t50,Q\n"),
    **{name: (model, partial(together, files)) for files in (COLMAP_TEXT, COLMAP_BINARY) for name in files},
    **{f"photo.{suffix}": (photo, save_photo) for suffix in ("jpg", "tif", "png")},
    "block.npz": (read_block, save_block),
    "classifier.npz": (Forest.load, save_forest),
    "edits.sqlite": (edits, save_edits),
    "cloud.xyz": (cloud, XYZ),
    "cloud.pts": (cloud, "3\n" + XYZ),
    "cloud.ptx": (cloud, "3\n1\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n" + XYZ),
    "text.ply": (cloud, PLY.format("ascii") + XYZ),
    "binary.ply": (cloud, PLY.format("binary_little_endian").encode() + PLACES.tobytes()),
    "text.pcd": (cloud, PCD.format("ascii") + XYZ),
    "packed.pcd": (cloud, PCD.format("binary_compressed").encode() + struct.pack("<II", 75, 72) + b"".join(b"\x17" + axis.tobytes() for axis in PLACES.T)),
    "cloud.las": (cloud, save_las),
    "cloud.laz": (cloud, save_las),
    "cloud.e57": (cloud, save_e57),
    **{f"mesh.{suffix}": (read_triangles, save_mesh) for suffix in ("glb", "obj", "stl")},
    "trajectory.csv": (trajectory, "time,east,north,height\n100.0,500300.1,4100200.5,500.5\n101.0,500350.1,4100210.5,501.5\n"),
    "trajectory.sbet": (partial(trajectory, system=resolve_crs("EPSG:32650")), sbet()),
    "boundary.csv": (boundary, "name,east,north\nA,500300.1,4100200.5\nB,500410.7,4100150.2\nC,500350.5,4100300.7\n"),
    "boundary.kml": (boundary, KML),
    "map.dxf": (drawing, save_dxf),
    "moved.dxf": (moved, save_dxf),
    "curves.dxf": (drawing, CURVES.replace(" ", "\n")),
    "boundary.kmz": (boundary, save_kmz),
    "map.gpkg": (drawing, save_gpkg),
    "map.geojson": (drawing, partial(write_geojson, FEATURES, load_catalogue(), GRID)),
    "areas.shp": (drawing, lambda path: write_shapefiles(FEATURES[:1], load_catalogue(), GRID, path.parent)),
    "dem.tif": (raster, save_dem),
    "dem.asc": (raster, save_dem),
}  # fmt: skip


def made(name, folder):
    """The path of the sample, and its reader."""
    read, content = SAMPLES[name]
    folder.mkdir(parents=True, exist_ok=True)
    (content if callable(content) else partial(save, content=content))(folder / name)
    return folder / name, read
