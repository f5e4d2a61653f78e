import json
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image, ImageOps

from control import InputError
from control.geodesy import resolve_crs
from photogram import Block, Camera, Observations
from photogram.adjustment.marks import stored_from_displayed
from photogram.formats.cameras import camera_file_text, group_cameras, read_camera
from photogram.formats.ground import read_marked_points, read_marks
from photogram.formats.photos import Photo, PhotoIndex, decode_photo, read_photo
from photogram.formats.positions import read_exposures
from photogram.formats.pyramids import Pyramid
from photogram.intersection import intersect
from photogram.pictures import sample

NOISE = np.random.default_rng(0).integers(0, 255, (301, 403, 3), np.uint8)


def saved(folder, name, pixels=NOISE, **options):
    Image.fromarray(pixels).save(folder / name, **options)
    return read_photo(folder / name, folder)


def test_dji_metadata(data):
    folder = data("aerial/brighton_beach/images")
    photos = [read_photo(path, folder) for path in sorted(folder.iterdir())]
    assert photos[0].position == pytest.approx((-91.994, 46.842, 198.3), abs=0.02)
    assert photos[0].focal == pytest.approx(2300, rel=0.02)
    assert group_cameras(photos, None)[1].tolist() == [0] * 6 + [1] * 6 + [0] * 6


def test_dji_rtk_tags_give_position_and_deviations(tmp_path):
    tags = {"GpsLatitude": 30.5, "GpsLongtitude": 114.25, "AbsoluteAltitude": 120.5, "RtkFlag": 50}
    tags |= {"RtkStdLon": 0.011, "RtkStdLat": 0.012, "RtkStdHgt": 0.025}
    photo = saved(tmp_path, "a.jpg", xmp=" ".join(f'drone-dji:{k}="{v:+}"' for k, v in tags.items()).encode())
    assert (photo.position, photo.position_deviation) == ((114.25, 30.5, 120.5), (0.011, 0.012, 0.025))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_pixels_stay_as_stored_and_marks_can_be_carried_back(tmp_path, orientation, name):
    pixels = np.zeros((100, 160), np.uint8)
    pixels[20, 130] = 255
    exif = Image.Exif()
    exif[0x0112] = orientation
    photo = saved(tmp_path, name, pixels, exif=exif)
    assert (photo.width, photo.height, photo.exif_orientation) == (160, 100, orientation)
    assert np.unravel_index(decode_photo(photo).argmax(), (100, 160)) == (20, 130)
    image = Image.fromarray(pixels)
    image.getexif()[0x0112] = orientation
    shown = np.asarray(ImageOps.exif_transpose(image))
    picked = np.array(np.unravel_index(shown.argmax(), shown.shape)[::-1])
    assert stored_from_displayed(picked, orientation, 160, 100).tolist() == [130, 20]


@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
def test_twelve_bit_data_in_a_sixteen_bit_tiff_keeps_its_contrast(tmp_path):
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 403, 301, 3, dtype="uint16", photometric="RGB") as target:
        target.write(NOISE.transpose(2, 0, 1).astype(np.uint16) * 16)
    assert np.abs(decode_photo(read_photo(tmp_path / "a.tif", tmp_path), colour=True) - NOISE.astype(int)).max() <= 2


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:9000] + b[30000:], lambda b: b"", lambda b: b[5:]]
)
def test_a_damaged_jpeg_is_refused(tmp_path, damage):
    path = saved(tmp_path, "照片 1.jpg").path
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"照片 1\.jpg.*corrupt"):
        decode_photo(read_photo(path, tmp_path))


@pytest.mark.parametrize("spacing", [1, 2, 4])
def test_a_pyramid_keeps_pixel_positions_at_every_level(tmp_path, spacing):
    row, column = np.mgrid[:601, :803]
    photo = saved(
        tmp_path,
        "a.jpg",
        (250 * np.exp(-((row - 258.3) ** 2 + (column - 510.6) ** 2) / 200)).astype(np.uint8),
        quality=98,
    )
    pyramid = Pyramid(tmp_path / "a.zip", 803, 601, 0, 1)
    pyramid.write(photo, pyramid.path)
    pixels = np.dstack([column, row])[218:300, 470:552]
    weights = sample(pyramid, pixels, spacing)[..., 1].astype(float) ** 2
    assert np.tensordot(weights, pixels) / weights.sum() == pytest.approx((510.6, 258.3), abs=0.05)
    weights = pyramid.read_grey(spacing.bit_length(), slice(10, None), slice(20, None)).astype(float) ** 2
    centre = np.tensordot(np.indices(weights.shape), weights) / weights.sum() + (10, 20)
    assert (centre + 0.5) * 2 * spacing - 0.5 == pytest.approx((258.3, 510.6), abs=0.05)


def test_photos_are_found_by_loose_names_but_never_guessed():
    index = PhotoIndex(["a/DJI_1.JPG", "b/DJI_1.JPG", "b/DJI_2.JPG"])
    assert [index.find(name) for name in ("dji_2", "D:\\x\\b\\DJI_1.jpg", "DJI_2.tif", "DJI_1.JPG", "DJI_3")] == [
        [2],
        [1],
        [2],
        [0, 1],
        [],
    ]


def test_camera_files(tmp_path, write):
    photos, camera = [saved(tmp_path, "a.jpg")], Camera(403, 301, 500.0, 203.0, 149.0, k1=-0.1)
    odm = {"projection_type": "brown", "width": 403, "height": 301, "k1": -0.1}
    odm |= {"focal_x": 500 / 403, "c_x": 2 / 403, "c_y": -1 / 403}
    for text in (
        camera_file_text(["camera"], [camera]),
        "focal_mm = 5\npixel_mm = 0.01\ncx = 203\ncy = 149\nk1 = -0.1\n",
        json.dumps({"v2 camera": odm}),
    ):
        np.testing.assert_allclose(group_cameras(photos, write(text, "camera.txt"))[0][0].camera.values, camera.values)
    for text in (
        "focal_px = 500\nwidth = 4000\n",
        "focal_mm = 5\n",
        "focal_px = 500\ncx = 0.1\n",
        "focal_px = 500\nk9 = 1\n",
    ):
        with pytest.raises(InputError, match=r"camera\.txt"):
            group_cameras(photos, write(text, "camera.txt"))


@pytest.mark.parametrize(
    ("name", "code", "first", "photo"),
    [
        ("copr/gcp_list.txt", 32611, (235269.88, 3811198.11, 0), "IMG_0037.jpg"),
        ("sidefiles/bellus/gcp_list.txt", 32617, (441024.157049, 4564001.874709, 345.168931), "IMG_1356_RGB.jpg"),
        ("sidefiles/ochota/gcp_list.txt", 2180, (634676, 485344, 112), "img_3024.jpg"),
        ("sidefiles/sheffield_cross/gcp_file.txt", 32617, (333158.2, 3102916.18, 3), "DJI_0065.JPG"),
        ("sidefiles/helenenschacht/gcp_list.txt", 4326, (16.47592207, 47.64350399, 463.662), "MAX_0029.JPG"),
        ("sidefiles/odm/gcp_michigan_feet_valid.txt", None, (8109994.881228, -8172.871345, 171.662982), "DJI_0002.JPG"),
    ],
)
def test_real_gcp_lists(data, name, code, first, photo):
    path = data(f"aerial/{name}")
    marked = read_marked_points(path, None, None, None)
    assert code is None or marked.points.system.crs.to_epsg() == code
    assert marked.points.coordinates[0] == pytest.approx(first, abs=1e-6)
    assert marked.marks[0].photo == photo
    assert len(marked.marks) == len(path.read_text().strip().splitlines()) - 1


def test_a_gcp_list_with_spaces_in_photo_names(write):
    marked = read_marked_points(write("local\n1.5 2 3 40 50 IMG (2).jpg A\n1.5 2 3 60 70 b.jpg\n"), None, None, None)
    assert [(mark.point, mark.photo, mark.pixel) for mark in marked.marks] == [
        ("A", "IMG (2).jpg", (40, 50)),
        ("A", "b.jpg", (60, 70)),
    ]


@pytest.mark.parametrize(
    "marks",
    [
        "A,a.jpg,40,50\n",
        "a.jpg A 40 50\n",
        "像片,行号,列号,点名\na.jpg,50,40,A\n",
        "# id, image, x, y\nA, a.jpg, 40, 50\n",
    ],
)
def test_marks_tables(write, marks):
    marked = read_marked_points(write("name,e,n,h\nA,1,2,3\n"), write(marks, "marks.csv"), resolve_crs("local"), None)
    assert [(mark.point, mark.photo, mark.pixel) for mark in marked.marks] == [("A", "a.jpg", (40, 50))]


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("sidefiles/stillwater/geo_first12.txt", (-92.80347967, 45.05650153, 134.4)),
        ("sidefiles/sensefly/snowpea1_geoinfo.txt", (139.0398406, 37.5448893, 216.59065247)),
        ("sidefiles/orthority/odm_lla_rpy.csv", (120.9517016, 24.68027804, 186.57)),
        ("sidefiles/chula/TransformedPOS3.csv", (100.80370978, 13.79502029, 0)),
        ("ngi/ngi_xyz_opk.csv", (-55094.504, -3727407.037, 5258.308)),
    ],
)
def test_real_position_files(data, name, first):
    assert read_exposures(data(f"aerial/{name}"), None).points.coordinates[0] == pytest.approx(first, abs=1e-7)


def test_a_position_file_whose_header_lies(data):
    with pytest.raises(InputError, match="swapped"):
        read_exposures(data("aerial/sidefiles/chula/TransformedPOS3_CC.txt"), None)


def test_a_dji_timestamp_file(data):
    exposures = read_exposures(data("aerial/sidefiles/chula/DJI_202211061253_001_Timestamp.MRK"), None)
    assert exposures.points.names[2] == "3"
    assert exposures.points.coordinates[2] == pytest.approx((101.02308786, 14.51620816, 173.622), abs=1e-9)
    assert exposures.points.deviations[2] == pytest.approx((0.018939, 0.016926, 0.046755))
    # The file's name says 12:53 in Thailand, seven hours ahead.
    assert datetime.fromtimestamp(exposures.times[0], UTC).isoformat().startswith("2022-11-06T05:54")


def test_two_forms_of_one_attitude_agree(data):
    by_attitude, by_angles = (
        read_exposures(data(f"aerial/sidefiles/orthority/odm_{name}.csv"), resolve_crs("EPSG:32651"))
        for name in ("lla_rpy", "xyz_opk")
    )
    first, second = by_attitude.attitudes[0], by_angles.attitudes[by_angles.points.names.index("100_0005_0018")]
    # They differ by the meridian's convergence, and by what the adjustment changed.
    assert np.degrees(np.arccos((np.trace(first @ second.T) - 1) / 2)) < 2.5


def test_pix4d_exports(data):
    stem = str(data("aerial/sidefiles/chula") / "CA502_ReDateTime_reprocess")
    exposures = read_exposures(Path(f"{stem}_calibrated_external_camera_parameters.txt"), None)
    assert exposures.points.system.crs.to_epsg() == 32647
    assert exposures.points.coordinates[0] == pytest.approx((717540.946354, 1606033.020392, 184.242828), abs=1e-6)
    assert np.degrees(np.arccos(-exposures.attitudes[:3, 2, 2])) == pytest.approx([42.7, 47.1, 3.2], abs=0.1)
    control = read_marked_points(
        Path(f"{stem}_measured_estimated_gcps_position.txt"), None, exposures.points.system, None
    )
    assert control.points.coordinates[0] == pytest.approx((717551.85, 1606212.081, 5.141), abs=1e-6)
    photo = replace(Photo.absent("A.jpg", 6000, 4000), focal_mm=28.0)
    (nominal,), _, _ = group_cameras([photo], Path(f"{stem}_pix4d_calibrated_internal_camera_parameters.cam"))
    assert nominal.camera.focal == pytest.approx(28.0322204 / 23.52 * 6000, rel=0.01)


def test_metashape_markers_agree_with_the_list_made_from_them(data):
    folder = data("aerial/sidefiles/metashape")
    ours = {(mark.point, mark.photo.removesuffix(".JPG")): mark.pixel for mark in read_marks(folder / "pafs.xml")[0]}
    theirs = read_marked_points(folder / "gcp_list.txt", None, None, None).marks
    assert len(theirs) > 100
    for mark in theirs:
        # Metashape counts from the pixel's corner, and that list did not allow for it.
        assert ours[mark.point, mark.photo.removesuffix(".JPG")] == pytest.approx(np.subtract(mark.pixel, 0.5))


def test_ign_orientations_put_their_control_on_its_marks(data):
    folder, system = data("aerial/sidefiles/ign"), resolve_crs("EPSG:2154")
    exposures, camera = read_exposures(folder / "23FD1305_alt_test.OPK", system), read_camera(folder / "Camera1.txt")[0]
    marked = read_marked_points(folder / "GCP_test.app", folder / "terrain_test.mes", system, None)
    marks = [mark for mark in marked.marks if mark.point == "1003"]
    photos = np.array([exposures.points.names.index(mark.photo) for mark in marks])
    seen = Observations(photos, 0 * photos, np.array([mark.pixel for mark in marks]), np.ones(len(marks)))
    centres = exposures.points.coordinates - marked.points.coordinates[0]
    block = Block((camera.camera,), np.zeros(len(centres), int), exposures.attitudes, centres, centres[:0], seen)
    # The control's heights are ellipsoidal, and the geoid there is some 50 m up.
    assert intersect(block, seen, 1)[0] == pytest.approx((0, 0, -50), abs=1)
