"""Write places and lines as KML, which flight software and phones open."""

from collections.abc import Mapping, Sequence
from xml.etree import ElementTree

import numpy as np

from control.geodesy.crs import convert, wgs84
from control.messages import Notice, Text
from tribrach.lines.job import Job


def in_degrees(job: Job, points: np.ndarray) -> np.ndarray:
    """Longitude and latitude on WGS 84; NaN in a local system."""
    if job.system is None or job.system.is_local:
        return np.full((len(points), 2), np.nan)
    plan, notices = convert(points[:, :2], job.system, wgs84(), None, rough=True)
    job.notices += [notice for notice in notices if notice.remedy]
    return plan


def write_kml(job: Job, name: str, folders: Mapping[str, Sequence[tuple[str, np.ndarray]]], *, is_aloft: bool) -> None:
    """Each item is a name, with one point or the vertices of a line."""
    if job.system is None or job.system.is_local:
        cause = Text(
            f"A local system has no place on the earth, so there is no {name}.",
            f"独立坐标系无法换算经纬度，未生成 {name}。",
        )
        job.notices.append(Notice(cause, Text("Give --crs.", "请给出 --crs。")))
        return
    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = ElementTree.SubElement(root, "Document")
    for title, items in folders.items():
        folder = ElementTree.SubElement(document, "Folder")
        ElementTree.SubElement(folder, "name").text = title
        points = np.vstack([np.zeros((0, 3)), *(vertices for _, vertices in items)])
        rows = iter(np.column_stack([in_degrees(job, points), points[:, 2]]).tolist() if items else ())
        for label, vertices in items:
            mark = ElementTree.SubElement(folder, "Placemark")
            ElementTree.SubElement(mark, "name").text = label
            shape = ElementTree.SubElement(mark, "Point" if vertices.ndim == 1 else "LineString")
            ElementTree.SubElement(shape, "altitudeMode").text = "absolute" if is_aloft else "clampToGround"
            own = (next(rows) for _ in np.atleast_2d(vertices))
            ElementTree.SubElement(shape, "coordinates").text = " ".join(f"{a:.8f},{b:.8f},{h:.2f}" for a, b, h in own)
    ElementTree.indent(root, " ")
    job.write_text(name, '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n")
