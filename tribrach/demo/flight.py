"""Fly over the scene, and write what a crew would bring home."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image
from pyproj import Transformer
from scipy.spatial.transform import Rotation

from tribrach.demo.rendering import Lens, Studio
from tribrach.demo.scene import Scene, make_scene, paint

# CGCS2000, 3° zone 39. The site is near the central meridian, where the grid is Cartesian to under a millimetre.
CRS = "EPSG:4527"
ORIGIN = np.array([39_500_300.0, 4_100_200.0, 0.0])
_FORWARD_OVERLAP, _SIDE_OVERLAP = 0.75, 0.62
_MARK_ERROR, _SURVEY_ERROR, _GPS_ERROR = 0.25, 0.004, 0.8
# The GPS gives ellipsoidal heights and the control normal ones.
_HEIGHT_ANOMALY = -7.3
# As shares of the flown area, from its middle.
_CONTROL = ((-1, -1), (1, -1), (1, 1), (-1, 1), (0, 0.05), (0, -1), (0, 1))
_CHECKS = ((-0.55, -0.5), (0.5, -0.55), (0.55, 0.5), (-0.5, 0.55), (-0.9, 0.1), (0.9, -0.1))
CONTROL_NAMES = tuple(f"XK{number}" for number in range(1, len(_CONTROL) + 1))
CHECK_NAMES = tuple(f"JC{number}" for number in range(1, len(_CHECKS) + 1))


@dataclass(frozen=True)
class Flight:
    strips: int = 3
    photos_per_strip: int = 7
    width: int = 1600
    ground_pixel: float = 0.04
    relief: float = 1.0
    wander: float = 1.0
    """Scales the errors of course and attitude; at about 4 there are no strips left to see."""
    has_gps: bool = True
    seed: int = 1


@dataclass(frozen=True)
class FlownBlock:
    scene: Scene
    lens: Lens
    centres: np.ndarray
    targets: dict[str, np.ndarray]
    """True coordinates in the scene's frame."""


def fly(flight: Flight, folder: Path) -> FlownBlock:
    """Write `photos/`, `points.csv` and `marks.csv` into a folder. The same flight gives the same bytes."""
    random = np.random.default_rng(flight.seed)
    width, height, focal = flight.width, flight.width * 3 // 4, 0.9 * flight.width
    matrix = np.array([[focal, 0, width / 2 + 6.5], [0, focal, height / 2 - 4.2], [0, 0, 1]])
    lens = Lens(width, height, matrix, np.array([-0.07, 0.04, 0.0006, -0.0004]))
    footprint = np.array([height, width]) * flight.ground_pixel
    steps = footprint * (1 - _FORWARD_OVERLAP, 1 - _SIDE_OVERLAP)
    flown = steps * (flight.photos_per_strip - 1, flight.strips - 1) / 2
    reach = flown + footprint * (0, 0.15)
    scene = make_scene(flown + 0.7 * footprint.max(), np.array(_CONTROL + _CHECKS) * reach, random, flight.relief)
    targets = dict(
        zip(CONTROL_NAMES + CHECK_NAMES, np.column_stack([scene.targets, scene.terrain(*scene.targets.T)]), strict=True)
    )
    cell = flight.ground_pixel / 1.5
    studio = Studio(scene, paint(scene, cell, random), cell)
    altitude = float(np.mean([target[2] for target in targets.values()])) + focal * flight.ground_pixel

    (folder / "photos").mkdir(parents=True, exist_ok=True)
    centres, marks = [], ["点名,像片,列号,行号"]
    for index in range(flight.strips * flight.photos_per_strip):
        strip, along = divmod(index, flight.photos_per_strip)
        way = -1 if strip % 2 else 1
        plan = (steps * (along, strip) - flown) * (way, 1)
        centre = np.r_[plan, altitude] + flight.wander * random.normal(0, 0.012 * footprint[0], 3)
        angles = flight.wander * random.normal(0, (1.5, 1.5, 3)) + (180, 0, -90 * way)
        camera_from_world = Rotation.from_euler("xyz", angles, degrees=True).as_matrix().T
        name = f"IMG_{index + 1:04}.JPG"
        exif = _exif(lens, centre + random.normal(0, _GPS_ERROR, 3) if flight.has_gps else None)
        Image.fromarray(studio.photograph(lens, camera_from_world, centre, random)).save(
            folder / "photos" / name, quality=92, exif=exif
        )
        centres.append(centre)
        for point, target in targets.items():
            pixel = lens.project(target, camera_from_world, centre)
            if pixel is not None and not studio.is_hidden(target, centre):
                column, row = pixel + random.normal(0, _MARK_ERROR, 2)
                marks.append(f"{point},{name},{column:.2f},{row:.2f}")

    # As a Chinese office saves them: GBK, a title row, X north, and the zone number before the easting.
    points = ["像控点成果表", "点名,X坐标,Y坐标,高程"]
    for point, target in targets.items():
        east, north, up = ORIGIN + target + random.normal(0, _SURVEY_ERROR, 3)
        points.append(f"{point},{north:.3f},{east:.3f},{up:.3f}")
    for name, lines in (("points.csv", points), ("marks.csv", marks)):
        (folder / name).write_text("\n".join(lines) + "\n", "gbk", newline="\r\n")
    return FlownBlock(scene, lens, np.array(centres), targets)


def _exif(lens: Lens, position: np.ndarray | None) -> Image.Exif:
    exif = Image.Exif()
    exif[ExifTags.Base.Make], exif[ExifTags.Base.Model] = "Tribrach", "Demo"
    equivalent = lens.matrix[0, 0] * np.hypot(36, 24) / np.hypot(lens.width, lens.height)
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.FocalLengthIn35mmFilm] = round(equivalent)
    if position is not None:
        longitude, latitude = Transformer.from_crs(CRS, "EPSG:4490", always_xy=True).transform(*(ORIGIN + position)[:2])
        tag, gps = ExifTags.GPS, exif.get_ifd(ExifTags.IFD.GPSInfo)
        gps[tag.GPSLatitudeRef], gps[tag.GPSLongitudeRef] = "N", "E"
        for key, angle in ((tag.GPSLatitude, latitude), (tag.GPSLongitude, longitude)):
            gps[key] = (int(angle), int(angle * 60 % 60), round(angle * 3600 % 60, 4))
        gps[tag.GPSAltitude] = round(position[2] + _HEIGHT_ANOMALY, 2)
    return exif
