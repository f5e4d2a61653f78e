"""Write LAS and LAZ in chunks."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np

from control.geodesy.crs import CoordinateSystem

UNCLASSIFIED, GROUND = 1, 2


@dataclass(frozen=True)
class ColouredPoints:
    points: np.ndarray
    colours: np.ndarray
    """RGB bytes."""
    classes: np.ndarray


def write_las(
    path: Path, chunks: Iterable[ColouredPoints], system: CoordinateSystem, origin: tuple[float, float]
) -> None:
    """LAS 1.4 with millimetre precision, compressed when the name ends in `.laz`."""
    header = laspy.LasHeader(point_format=7, version="1.4")
    header.scales, header.offsets = np.full(3, 0.001), np.array([*np.round(origin, -3), 0])
    header.generating_software = "Tribrach"
    set_system(header, system)
    with laspy.open(path, "w", header=header, laz_backend=laspy.LazBackend.Lazrs) as writer:
        for chunk in chunks:
            record = laspy.ScaleAwarePointRecord.zeros(len(chunk.points), header=header)
            record.x, record.y, record.z = chunk.points.T
            record.red, record.green, record.blue = chunk.colours.T.astype(np.uint16) * 257
            record.classification = chunk.classes
            record.return_number = record.number_of_returns = np.ones(len(chunk.points), np.uint8)
            writer.write_points(record)


def set_system(header: laspy.LasHeader, system: CoordinateSystem) -> None:
    """Replace whatever system the header names."""
    header.vlrs = [vlr for vlr in header.vlrs if vlr.user_id != "LASF_Projection"]
    if not system.is_local:
        wkt = system.crs.to_wkt("WKT1_GDAL", output_axis_rule=True)
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
        header.global_encoding.wkt = header.version.minor >= 4
