"""Read COSA's plane observations (`.in2`) and levelling (`.in1`). X is north, and angles are D.MMSS."""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from control.adjustment.network import Kind, Network, Observation
from control.formats.angles import ARCSECOND
from control.formats.table import Row, Table, is_number, read_table
from control.levelling.sections import Run
from control.messages import Notice, Text

_KINDS = {"L": Kind.DIRECTION, "S": Kind.DISTANCE, "A": Kind.AZIMUTH}
# What COSA holds fixed is observed this well: in radians, and in metres.
_FIXED_AZIMUTH, _FIXED_DISTANCE = 0.001 * ARCSECOND, 1e-6
# In deviations of one measurement.
_APART = 4.5


def read_plane(path: Path, network: Network) -> None:
    table = read_table(path, separator=",")
    rows = [row for row in table.rows if not row.is_comment]
    network.notices += [table.unread(row) for row in table.rows if row.doubtful]
    groups: dict[str, tuple[float, ...]] = {}
    # A second line of precisions has a group number, which tells it from a known point.
    while rows and (not groups or len(rows[0].cells) == 4 == rows[0].numbers):
        row = rows.pop(0)
        groups[row.cell(3)] = tuple(table.number(row, column) for column in range(3))
    usual = next(iter(groups.values()), (1.0,))
    network.unit_deviation = network.unit_deviation or usual[0]

    station: Row | None = None
    circle, has_sights = -1, True
    distances: dict[frozenset[str], list[Observation]] = defaultdict(list)
    for row in rows:
        if len(row.cells) == 1:
            if station is not None and not has_sights:
                raise _cut_off(table, station)
            station, circle, has_sights = row, network.new_circle(), False
        elif station is None:
            if len(row.cells) > 3:
                raise _not_understood(table, row)
            network.fix(
                table.name(row, 0), np.array([table.number(row, 2), table.number(row, 1), math.nan]), path, row.line
            )
        else:
            kind, has_sights = _KINDS.get(row.cell(1).upper()), True
            if kind is None or len(row.cells) > 4:
                raise _not_understood(table, row)
            value = table.angle(row, 2) if kind.is_angular else table.number(row, 2)
            deviation = _deviation(table, row, kind, value, groups)
            seen = Observation(
                kind, station.cell(0), table.name(row, 0), value, deviation, circle=circle, file=path, line=row.line
            )
            if kind == Kind.DISTANCE:
                distances[frozenset(seen.names)].append(seen)
            else:
                network.add(seen)
    if station is None or not has_sights:
        raise _cut_off(table, station or (table.rows[-1] if table.rows else Row(1, (), "")))
    # COSA makes one observation of a distance measured both ways.
    for repeats in distances.values():
        if len(repeats) == 1:
            network.add(repeats[0])
            continue
        weights = np.array([seen.deviation or math.nan for seen in repeats]) ** -2.0
        values = [seen.value for seen in repeats]
        network.add(
            repeats[0]._replace(
                value=float(np.average(values, weights=weights)), deviation=float(weights.sum() ** -0.5)
            )
        )
        if np.ptp(values) > _APART * repeats[0].deviation:
            ends, gap = " - ".join(repeats[0].names), 1000 * np.ptp(values)
            cause = Text(
                f"The distances {ends} that were averaged differ by {gap:.1f} mm.",
                f"边 {ends} 往返测相差 {gap:.1f} mm，已取中数。",
            )
            network.notices.append(
                Notice(cause, Text("Check them both.", "请核对往返测边长。"), path, repeats[-1].line)
            )


def read_levelling(path: Path, notices: list[Notice]) -> tuple[dict[str, float], list[Run]]:
    """The known heights, and the sections."""
    table, network, runs = read_table(path, separator=","), Network(), list[Run]()
    notices += [table.unread(row) for row in table.rows if row.doubtful]
    for row in (row for row in table.rows if not row.is_comment):
        if len(row.cells) == 2 and not runs:
            network.fix(table.name(row, 0), np.array([math.nan, math.nan, table.number(row, 1)]), path, row.line)
        elif len(row.cells) <= 5:
            stations = round(table.number(row, 4)) if row.cell(4) else None
            runs.append(
                Run(
                    table.name(row, 0),
                    table.name(row, 1),
                    table.number(row, 2),
                    1000 * table.number(row, 3),
                    stations,
                    file=path,
                    line=row.line,
                )
            )
        else:
            raise _not_understood(table, row)
    return {name: float(point.coordinates[2]) for name, point in network.points.items()}, runs


def _deviation(table: Table, row: Row, kind: Kind, value: float, groups: dict[str, tuple[float, ...]]) -> float:
    """A fourth field names a group of precisions; failing that, it is the deviation itself, and 0 means fixed."""
    last = row.cell(3)
    if last and (last not in groups or kind == Kind.AZIMUTH or (is_number(last) and table.number(row, 3) == 0)):
        if kind.is_angular:
            return table.number(row, 3) * ARCSECOND or _FIXED_AZIMUTH
        return table.number(row, 3) / 1000 or _FIXED_DISTANCE
    seconds, constant, ppm = groups.get(last) or next(iter(groups.values()))
    return seconds * ARCSECOND if kind.is_angular else math.hypot(constant, ppm * value / 1000) / 1000


def _not_understood(table: Table, row: Row) -> Exception:
    cause = Text(f"This is no line of a COSA file: {row.text}", f"该行不符合 COSA 格式：{row.text}")
    return table.error(
        row,
        cause,
        Text("Correct it; if the file was cut off, copy it again.", "请改正该行；若文件不完整，请重新拷贝。"),
    )


def _cut_off(table: Table, row: Row) -> Exception:
    cause = Text(
        f'No observations follow "{row.text}": the file may be cut off.',
        f"“{row.text}”之后没有观测值，文件可能不完整。",
    )
    return table.error(row, cause, Text("Copy the file again, or delete the line.", "请重新拷贝文件，或删除该行。"))
