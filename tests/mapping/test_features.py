import ezdxf
import numpy as np
import pyogrio.raw
import pytest
import shapely
from shapely import LineString, Point, box

from control.geodesy.crs import resolve_crs
from mapping.dlg import editing
from mapping.dlg.cad import write_dxf
from mapping.dlg.features import Feature, load_catalogue
from mapping.dlg.field_codes import join_points
from mapping.dlg.files import read_map
from mapping.dlg.geopackage import write_geojson, write_geopackage, write_shapefiles
from mapping.sheets.layout import cut, national_number, sheets_over

CATALOGUE, SYSTEM = load_catalogue(), resolve_crs("EPSG:4548")


def one_of_each():
    features = []
    for row, (key, kind) in enumerate(CATALOGUE.kinds.items()):
        east, north = 500_000.123, 4_100_000.456 + 20 * row
        shapes = {
            "point": Point(east, north),
            "area": box(east, north, east + 12, north + 9) - box(east + 1, north + 1, east + 3, north + 3),
        }
        shape = shapes.get(kind.shape, LineString([(east, north), (east + 30, north + 2), (east + 50, north)]))
        attributes = {"code": "999123", "layer": "别的"} if key == "unknown" else {}
        features.append(
            Feature(key, shape, 12.5 + row, f"砼{row} \\P%%d" if key != "label" else "王家村", "field", 0.5, attributes)
        )
    return features


def essence(features):
    return sorted(
        (
            f.kind,
            f.height,
            f.text,
            f.source,
            f.confidence,
            f.attributes.get("code") if f.kind == "unknown" else "",
            shapely.to_wkt(shapely.normalize(shapely.force_2d(f.geometry)), 3),
        )
        for f in features
    )


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "a.dxf", "old.dxf", "shp"])
def test_a_round_trip_loses_nothing(tmp_path, name):
    features, path = one_of_each(), tmp_path / name
    if name.endswith("dxf"):
        write_dxf(features, CATALOGUE, 500, path, is_old=name == "old.dxf")
    elif name == "shp":
        write_shapefiles(features, CATALOGUE, SYSTEM, tmp_path)
    else:
        (write_geopackage if name.endswith("gpkg") else write_geojson)(features, CATALOGUE, SYSTEM, path)
    maps = [
        read_map(one, CATALOGUE, SYSTEM).converted(SYSTEM)
        for one in (tmp_path.glob("*.shp") if name == "shp" else [path])
    ]
    assert essence(feature for own in maps for feature in own.features) == essence(features)


@pytest.mark.parametrize("is_old", [False, True])
def test_gdal_reads_the_drawing(tmp_path, is_old):
    write_dxf(one_of_each(), CATALOGUE, 500, tmp_path / "a.dxf", is_old=is_old)
    document = ezdxf.readfile(tmp_path / "a.dxf")
    assert (document.audit().errors, document.audit().fixes, "SOUTH" in document.appids) == ([], [], True)
    houses = document.modelspace().query('LWPOLYLINE[layer=="JMD"]')
    assert houses[0].get_xdata("SOUTH")[0].value == "141101"
    meta, _, _, columns = pyogrio.raw.read(tmp_path / "a.dxf")
    fields = dict(zip(meta["fields"], columns, strict=True))
    assert {"JMD", "DGX", "GCD", "KZD", "别的"} <= set(fields["Layer"])
    assert "王家村" in fields["Text"]


def test_national_numbers_are_the_published_examples():
    place = (114 + 33 / 60 + 45 / 3600, 39 + 22 / 60 + 30 / 3600)
    found = [national_number(*place, scale) for scale in (5000, 2000, 1000, 500)]
    assert found == ["J50H030019", "J50I090055", "J50J01800109", "J50K03600217"]


@pytest.mark.parametrize("size", ["50x50", "40x50", "national"])
def test_cut_features_meet_exactly(size):
    line = LineString(np.random.default_rng(0).uniform(0, 700, (30, 2)).cumsum(axis=0) / 20 + (500_000, 4_100_000))
    sheets = sheets_over(line.envelope, 500, size, SYSTEM)
    pieces = [part.geometry for sheet in sheets for part in cut([Feature("road", line)], sheet.frame)]
    joined = shapely.line_merge(shapely.MultiLineString(pieces))
    assert (len(pieces) > 3, joined.geom_type, joined.length) == (True, "LineString", pytest.approx(line.length))


def test_faults_are_found_and_those_with_one_answer_mended():
    features = [
        Feature("building", box(0, 0, 10, 10)),
        Feature("building", box(8, 0, 20, 10)),
        Feature("pond", shapely.Polygon([(0, 20), (9, 29), (9, 20), (0, 29)])),
        *[Feature("wall", LineString([(0, 40), (9, 40)]))] * 2,
        Feature("wall", LineString([(5, 49), (5, 40.05)])),
        Feature("contour", LineString([(0, 60), (9, 69)]), 1),
        Feature("contour", LineString([(0, 69), (9, 60)]), 2),
        Feature("spot_height", Point(0, 80)),
        Feature("unknown", Point(0, 90)),
    ]
    found = {(fault.kind, fault.feature) for fault in editing.find_faults(features, CATALOGUE, 0.1)}
    assert found == {
        ("overlap", 1),
        ("invalid", 2),
        ("repeated", 4),
        ("gap", 5),
        ("crossing", 7),
        ("no_height", 8),
        ("unknown", 9),
    }
    left = editing.find_faults(editing.repair(features, CATALOGUE, 0.1), CATALOGUE, 0.1)
    assert {fault.kind for fault in left} == {"overlap", "crossing", "no_height", "unknown"}


def test_editing():
    house = Feature("building", box(0, 0, 20, 10))
    snapped = editing.snap(Feature("wall", LineString([(20.1, 10.1), (9, 10.2), (9, 30)])), [house], 0.3)
    assert list(snapped.geometry.coords) == [(20, 10), (9, 10), (9, 30)]
    halves = editing.split(house, LineString([(5, -1), (5, 11)]))
    assert sorted(half.geometry.area for half in halves) == [50, 150]
    assert editing.merge(halves)[0].geometry.equals(house.geometry)
    square = editing.square(house.shaped(shapely.Polygon([(0, 0), (20, 0.3), (20.2, 10), (0.1, 10.2)])), 0.4).geometry
    assert square.area == pytest.approx(square.oriented_envelope.area)
    bends = [Feature("contour", LineString([(0, y), (5, 1 + y), (10, y)]), y) for y in (0, 0.2)]
    simple = editing.generalise([*bends, Feature("pond", box(30, 0, 30.5, 0.5))], 2, 1)
    assert (len(simple), simple[0].geometry.intersects(simple[1].geometry)) == (2, False)


def test_changes_since_an_older_map():
    old = [Feature("building", box(x, 0, x + 10, 10)) for x in (0, 20, 40)]
    new = [Feature("building", shape) for shape in (box(0.1, 0, 10, 10), box(20, 0, 30, 15), box(60, 0, 70, 10))]
    found = {(f.attributes["change"], f.geometry.bounds[0]) for f in editing.changes(old, new, 0.5)}
    assert found == {("changed", 20), ("removed", 40), ("added", 60)}


def test_simple_codes_join_points():
    codes = ["F2", "+", "+", "W0", "", "1+", "-", "Y0", "+", "Z99"]
    plan = [(0, 0), (8, 0), (8, 5), (20, 0), (25, 9), (30, 0), (10, 0), (50, 0), (53, 0), (70, 0)]
    house, wall, spot, tank, unknown = join_points(list("abcdefghij"), codes, np.c_[plan, range(10)], CATALOGUE)
    assert (house.kind, house.geometry.equals(box(0, 0, 8, 5))) == ("building", True)
    assert [x for x, *_ in wall.geometry.coords] == [10, 20, 30]
    assert (spot.kind, spot.height, tank.geometry.bounds) == ("spot_height", 4, pytest.approx((47, -3, 53, 3)))
    assert (unknown.kind, unknown.attributes["code"]) == ("unknown", "Z99")
