"""Write an adjusted block for other programs: orientation tables, PAT-B and BlocksExchange XML."""

import csv
import io
from collections.abc import Iterable, Sequence
from xml.etree import ElementTree

import numpy as np

from control.formats.text import inert
from photogram.angles import ANGLE_NAMES, FLIP, AngleSystem, angle_cofactors, angles_from_camera
from photogram.block import Observations, groups
from photogram.formats.stored import StoredBlock

# PAT-B is in micrometres. Where the real pixel is not known any size serves, since the focal length shares it.
_ANY_PIXEL_MM = 0.01
_END = "-99"


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([inert(str(name)), *cells] for name, *cells in rows)
    return text.getvalue()


def orientations(stored: StoredBlock, system: AngleSystem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The oriented photos; their centres in the grid and angles in degrees; and the deviations of those six."""
    block = stored.in_grid()
    photos = np.flatnonzero(block.oriented)
    rotations, covariances = block.camera_from_world[photos], stored.pose_covariances[photos]
    of_centres, of_angles = covariances[:, 3:, 3:], angle_cofactors(rotations, covariances[:, :3, :3], system)
    deviations = [np.sqrt(np.einsum("nii->ni", one).clip(0)) for one in (of_centres, of_angles)]
    values = np.hstack([block.centres[photos], np.degrees(angles_from_camera(rotations, system))])
    return photos, values, np.hstack([deviations[0], np.degrees(deviations[1])])


def orientation_table(stored: StoredBlock, system: AngleSystem, *, with_deviations: bool = False) -> str:
    photos, values, deviations = orientations(stored, system)
    headings = ["east", "north", "height", *ANGLE_NAMES[system]]
    headings += [f"sd_{name}" for name in headings] if with_deviations else []
    rows = (
        [
            name,
            *(f"{value:.{digits}f}" for value, digits, _ in zip(row, (3, 3, 3, 5, 5, 5) * 2, headings, strict=False)),
        ]
        for name, row in zip(stored.photo_names[photos], np.hstack([values, deviations]), strict=True)
    )
    return csv_text([["photo", *headings], *rows])


def patb_texts(stored: StoredBlock) -> dict[str, str]:
    """Image coordinates free of distortion, control, adjusted points and orientations, with a key to their numbers."""
    block, count = stored.in_grid(), len(stored.point_names)
    seen = Observations.joined([stored.marks, block.observations.shifted(count)])
    images, poses = [], []
    for photo, rows in groups(seen.photo):
        view, rigid = block.view(photo), block.camera_from_world[photo]
        focal = 1000 * view.camera.focal * np.nan_to_num(stored.pixel_mm[block.camera_of[photo]], nan=_ANY_PIXEL_MM)
        rays = view.directions(seen.pixel[rows]) @ rigid.T
        measured = zip(seen.point[rows].tolist(), (focal * rays[:, :2] / rays[:, 2:] * (1, -1)).tolist(), strict=True)
        images += [
            f"{photo + 1:16d}{focal:16.3f}{0:4d}",
            *(f"{n + 1:16d}{x:16.3f}{y:16.3f}{0:4d}" for n, (x, y) in measured),
        ]
        images.append(f"{_END:>16}")
        matrix = [f"{value:16.12f}" for value in (rigid.T @ FLIP).ravel()]
        centre = "".join(f"{value:16.5f}" for value in view.centre)
        poses += [f"{photo + 1:16d}{'':16}{centre}", "".join(matrix[:5]), "".join(matrix[5:])]

    def listing(numbers: np.ndarray, values: np.ndarray, end: str = "") -> list[str]:
        kept = np.isfinite(values).all(axis=1)
        rows = zip(numbers[kept].tolist(), values[kept].tolist(), strict=True)
        return [f"{number:16d}" + "".join(f"{value:16.4f}" for value in row) + end for number, row in rows]

    control, everything = np.flatnonzero(~stored.is_check), np.vstack([stored.computed, block.points])
    plan, heights = (
        listing(control + 1, stored.surveyed[control, axes], f"{1:4d}") for axes in (slice(2), slice(2, 3))
    )
    files = {
        "block.im": images,
        "block.ori": poses,
        "block.con": [f"{0:16d}", *plan, f"{_END:>16}", f"{0:16d}", *heights, f"{_END:>16}"],
        "block.adj": listing(np.arange(len(everything)) + 1, everything),
    }
    key = [("name", "kind", "number")]
    for kind, names in (("photo", stored.photo_names), ("point", [*stored.point_names, *stored.tie_names])):
        key += [(name, kind, str(number)) for number, name in enumerate(names, 1)]
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()} | {"numbers.csv": csv_text(key)}


def blocks_exchange_text(stored: StoredBlock, folder: str) -> str:
    """`folder` goes before each photo's name."""
    block, system = stored.in_grid(), stored.frame.system
    root = ElementTree.Element("BlocksExchange", version="2.1")
    if not system.is_local:
        _add(_add(root, "SpatialReferenceSystems"), "SRS", Id=0, Name=system.name, Definition=system.definition)
    body = _add(root, "Block", Name="Tribrach", **({} if system.is_local else {"SRSId": 0}))
    photogroups, oriented = _add(body, "Photogroups"), np.flatnonzero(block.oriented)
    for index, rows in groups(block.camera_of[oriented]):
        lens = block.cameras[index]
        group = _add(photogroups, "Photogroup", Name=stored.camera_names[index])
        _add(group, "ImageDimensions", Width=lens.width, Height=lens.height)
        _fill(
            group,
            CameraModelType="Perspective",
            FocalLengthPixels=lens.focal * (1 + lens.b1),
            CameraOrientation="XRightYDown",
        )
        _add(group, "PrincipalPoint", x=lens.cx, y=lens.cy)
        # Its two tangential terms are OpenCV's in the other order.
        _add(group, "Distortion", K1=lens.k1, K2=lens.k2, K3=lens.k3, P1=lens.p2, P2=lens.p1)
        _fill(group, AspectRatio=1 / (1 + lens.b1), Skew=lens.focal * lens.b2)
        for photo in oriented[rows]:
            pose = _add(_add(group, "Photo", Id=photo, ImagePath=folder + stored.photo_names[photo]), "Pose")
            _add(pose, "Rotation", **{f"M_{i}{j}": v for (i, j), v in np.ndenumerate(block.camera_from_world[photo])})
            _add(pose, "Center", **dict(zip("xyz", block.centres[photo], strict=True)))

    def add_point(element: ElementTree.Element, place: np.ndarray, seen: Observations) -> None:
        _add(
            element, "Position", **{axis: value for axis, value in zip("xyz", place, strict=True) if np.isfinite(value)}
        )
        for photo, (column, row) in zip(seen.photo, seen.pixel.round(3), strict=True):
            _add(element, "Measurement", PhotoId=photo, x=column, y=row)

    controls, ties = _add(body, "ControlPoints"), _add(body, "TiePoints")
    for point, rows in groups(stored.marks.point):
        place, deviation = stored.surveyed[point], stored.deviations[point]
        category = "Vertical" if np.isnan(place[0]) else "Horizontal" if np.isnan(place[2]) else "Full"
        is_check = str(bool(stored.is_check[point])).lower()
        element = _add(controls, "ControlPoint", Name=stored.point_names[point], Category=category, CheckPoint=is_check)
        _fill(element, HorizontalAccuracy=deviation[:2].max(), VerticalAccuracy=deviation[2])
        add_point(element, place, stored.marks[rows])
    for point, rows in groups(block.observations.point):
        add_point(_add(ties, "TiePoint"), block.points[point].round(4), block.observations[rows])
    ElementTree.indent(root, "")
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def _add(parent: ElementTree.Element, tag: str, **children: object) -> ElementTree.Element:
    return _fill(ElementTree.SubElement(parent, tag), **children)


def _fill(element: ElementTree.Element, **children: object) -> ElementTree.Element:
    for tag, value in children.items():
        ElementTree.SubElement(element, tag).text = str(value)
    return element
