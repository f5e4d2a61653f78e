"""Read GNSS baselines into a geocentric network: DynaML, Trimble `.asc`, RTKLIB `.pos`, and tables."""

import math
import re
from pathlib import Path

import numpy as np

from control.adjustment.network import COORDINATE, VECTOR, Network, Observation
from control.formats.angles import parse_angle
from control.formats.rinex import station_of
from control.formats.table import Layout, Row, Table, lines_table
from control.formats.xml import Element
from control.geodesy.crs import wgs84
from control.geodesy.geocentric import geocentric_from, geocentric_from_local
from control.messages import InputError, Notice, Text, listed

_TRIANGLE = ("xx", "xy", "xz", "yy", "yz", "zz")
BASELINE_FIELDS = {"start": "from|start|起点", "end": "to|end|终点", "session": "session|时段号?"}
BASELINE_FIELDS |= {f"d{axis}": f"(d|δ|delta){axis}" for axis in "xyz"} | {
    pair: f"(q|c|cov)?{pair}" for pair in _TRIANGLE
}
_FIXED_SOLUTION = 1


def read_dynaml(root: Element, network: Network) -> None:
    """A file of stations or of measurements. Types G, X and Y are GNSS; others are refused, never passed over."""
    for station in root.all("DnaStation"):
        name, kind, place = station.get("Name"), station.get("Type"), next(iter(station.all("StationCoord")), station)
        if kind == "XYZ":
            position = np.array([place.number(tag) for tag in ("XAxis", "YAxis", "Height")])
        else:
            latitude, longitude = (parse_angle(place.get(tag), packed=True) for tag in ("XAxis", "YAxis"))
            if kind.upper() != "LLH" or latitude is None or longitude is None:
                raise station.error(
                    Text(f"The position of {name} is not valid XYZ or LLH.", f"{name} 的坐标不是有效的 XYZ 或 LLH。")
                )
            position = _geocentric(math.degrees(latitude), math.degrees(longitude), place.number("Height"))
        constraints = station.get("Constraints", "FFF")
        if constraints == "CCC" and kind in ("XYZ", "LLh"):
            network.fix(name, position, station.file, station.line)
        elif constraints != "FFF":
            raise station.error(
                Text(f"{name} can be held only whole, in XYZ or LLh.", f"{name} 只能以 XYZ 或 LLh 三维整体固定。")
            )
        network.positions[name] = position

    frames = set()
    for measurement in root.all("DnaMeasurement"):
        if measurement.get("Ignore", ""):
            network.notices.append(
                Notice(
                    Text("This measurement is marked to be ignored.", "该观测值已标记为不采用。"),
                    None,
                    root.file,
                    measurement.line,
                )
            )
            continue
        kind = measurement.get("Type")
        is_scaled = any(measurement.number(tag, 1.0) != 1 for tag in ("Pscale", "Lscale", "Hscale"))
        if kind not in ("G", "X", "Y") or is_scaled or measurement.get("Coords", "XYZ") != "XYZ":
            raise measurement.error(
                Text(
                    "Only types G, X and Y in XYZ are read, with no partial scales.",
                    "只支持 XYZ 形式、不带分量比例的 G、X、Y 类观测值。",
                )
            )
        frames.add(measurement.get("ReferenceFrame", ""))
        members = measurement.all("Clusterpoint" if kind == "Y" else "GPSBaseline")
        starts = [element.text.strip() for element in measurement.all("First")]
        ends = starts if kind == "Y" else [element.text.strip() for element in measurement.all("Second")]
        if not 0 < len(members) == len(starts) == len(ends):
            raise measurement.error(Text("Its stations and its vectors differ in number.", "测站数与向量数不一致。"))
        covariance, observations = np.zeros((len(members), 3, len(members), 3)), []
        for at, (member, start, end) in enumerate(zip(members, starts, ends, strict=True)):
            covariance[at, :, at] = _symmetric([member.number(f"Sigma{pair.upper()}") for pair in _TRIANGLE])
            for later, block in zip(
                range(at + 1, len(members)), (c for c in member.children if c.tag.endswith("Covariance")), strict=False
            ):
                covariance[at, :, later] = [[block.number(f"m{row}{column}") for column in "123"] for row in "123"]
                covariance[later, :, at] = covariance[at, :, later].T
            for axis, part in zip("XYZ", COORDINATE if kind == "Y" else VECTOR, strict=True):
                observations.append(
                    Observation(part, start, end, member.number(axis), 0, file=root.file, line=member.line)
                )
        network.add_correlated(
            observations, measurement.number("Vscale", 1.0) * covariance.reshape(len(observations), -1)
        )
    if len(frames - {""}) > 1:
        names = listed(sorted(frames - {""}))
        cause = Text(
            f"The measurements are in {names}, and were adjusted as they stand.",
            f"观测值分属 {names} 框架，平差前未作框架转换。",
        )
        network.notices.append(
            Notice(
                cause,
                Text("Bring them into one frame if millimetres matter.", "如需毫米级精度，请先统一框架。"),
                root.file,
            )
        )


def read_trimble(path: Path, network: Network) -> None:
    table = lines_table(path, "[=:]")
    for row in table.rows:
        key = row.cell(0)
        if key in ("DistanceUnits", "Separator", "GPSVectors") and row.text.partition("=")[2].strip() not in (
            "meters",
            ":",
            "MarkToMark",
        ):
            raise table.error(
                row,
                Text(f"{row.text} is not supported.", f"不支持 {row.text}。"),
                Text("Export in metres, mark to mark, with colons.", "请以米、点到点、冒号分隔导出。"),
            )
        if key == "Station" and "?" not in row.cells[4:7]:
            network.positions[table.name(row, 3)] = _geocentric(
                table.degrees(row, 4), table.degrees(row, 5), table.number(row, 6)
            )
        elif key == "Vector":
            numbers, ends = (
                [table.number(row, column) for column in range(5, 14)],
                (table.name(row, 3), table.name(row, 4)),
            )
            if row.cell(24) == "D":
                network.notices.append(Notice(Text("This vector is disabled.", "该基线已停用。"), None, path, row.line))
                continue
            if len(row.cells) < 25 or "Float" in row.cells:
                raise _not_fixed(table, row)
            # Baselines that start and end together are one session.
            if "?" not in row.cells[20:24]:
                network.sessions[len(network.observations)] = " ".join(row.cells[20:24])
            _add(network, *ends, numbers[:3], _symmetric(numbers[3:]), table, row)


def read_rtklib(path: Path, network: Network) -> None:
    """The last epoch of a static solution. The stations are named by the first two RINEX files."""
    table = lines_table(path, r"[\s,]+")
    header, epochs = (
        [row for row in table.rows if row.text.startswith("%")],
        [row for row in table.rows if not row.text.startswith("%")],
    )
    inputs = [re.split(r"[\\/]", row.text.partition(":")[2].strip())[-1] for row in header if row.cell(1) == "inp"]
    base, columns = (
        next((row for row in header if row.cells[1:3] == ("ref", "pos")), None),
        header[-1].text if header else "",
    )
    if (
        len(inputs) < 2
        or base is None
        or not epochs
        or len(base.cells) != 7
        or not re.search(r"baseline|ecef|latitude\(deg", columns)
    ):
        raise InputError(
            Text("This is no whole RTKLIB solution of a baseline.", "这不是完整的 RTKLIB 基线解文件。"),
            Text(
                "Keep its header, and write baselines, XYZ or decimal degrees.",
                "请保留文件头，并以基线、XYZ 或十进制度输出。",
            ),
            path,
        )
    row = epochs[-1]
    if table.number(row, 5) != _FIXED_SOLUTION:
        raise _not_fixed(table, row)
    values, reference = np.array([table.number(row, c) for c in (2, 3, 4)]), [table.number(base, c) for c in (4, 5, 6)]
    a, b, c, ab, bc, ca = (value * abs(value) for value in (table.number(row, column) for column in range(7, 13)))
    covariance = _symmetric([a, ab, ca, b, bc, c])
    if "ecef" in columns:
        start, vector = np.array(reference), values - reference
    else:
        start, turn = _geocentric(*reference), geocentric_from_local(reference[1], reference[0])
        vector = turn @ values if "baseline" in columns else _geocentric(*values) - start
        turn = turn if "baseline" in columns else turn[:, [1, 0, 2]]
        covariance = turn @ covariance @ turn.T
    rover, station = map(station_of, inputs[:2])
    network.positions[station] = start
    _add(network, station, rover, vector.tolist(), covariance, table, row)


def read_baseline_table(table: Table, layout: Layout, network: Network) -> None:
    at = table.require_columns(layout, ("start", "end", "dx", "dy", "dz", *_TRIANGLE))
    for row in layout.data:
        if session := row.cell(at.get("session")):
            network.sessions[len(network.observations)] = session
        vector, covariance = (
            [table.number(row, at[f"d{axis}"]) for axis in "xyz"],
            [table.number(row, at[pair]) for pair in _TRIANGLE],
        )
        _add(
            network,
            table.name(row, at["start"]),
            table.name(row, at["end"]),
            vector,
            _symmetric(covariance),
            table,
            row,
        )


def _add(
    network: Network, start: str, end: str, vector: list[float], covariance: np.ndarray, table: Table, row: Row
) -> None:
    parts = [
        Observation(kind, start, end, value, 0, file=table.path, line=row.line)
        for kind, value in zip(VECTOR, vector, strict=True)
    ]
    network.add_correlated(parts, covariance)


def _not_fixed(table: Table, row: Row) -> InputError:
    cause = Text("This baseline is cut off, or is not a fixed solution.", "该基线记录不完整，或不是固定解。")
    return table.error(row, cause, Text("Process it again, or leave it out.", "请重新解算，或舍弃该基线。"))


def _symmetric(upper: list[float]) -> np.ndarray:
    return np.array(upper)[np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])]


def _geocentric(latitude: float, longitude: float, height: float) -> np.ndarray:
    return geocentric_from(np.array([[longitude, latitude, height]]), wgs84())[0]
