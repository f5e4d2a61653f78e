"""Field books typed as tables. Each kind is told by its header; bare angles are D.MMSS."""

import math
import re
from dataclasses import dataclass, replace
from itertools import dropwhile

from control.adjustment.network import Kind, Network, Observation
from control.formats.angles import ARCSECOND
from control.formats.level_files import broken_line
from control.formats.points import POINT_FIELDS
from control.formats.table import Layout, Row, Table
from control.geodesy.reductions import centred, weather_ppm, with_constants
from control.levelling.sections import Method, Run
from control.levelling.stations import Book, Station, double_faced
from control.levelling.trigonometric import river_round, sight_rise
from control.messages import Notice, Text
from control.traverse.rounds import Reading, Setup
from control.traverse.sheet import TraverseRow

ORDER_NAMES = {
    "second": "二等",
    "third": "三等",
    "fourth": "四等",
    "fifth": "五等",
    "grade1": "一级",
    "grade2": "二级",
    "grade3": "三级",
    "mapping": "图根",
}
_ENDS = {"start": "from|start|起点", "end": "to|end|终点"}
_SIGHT = {"station": "station|from|测站点?|起点", "target": "target|to|目标点?|照准点|视点|终点"}
_HEIGHTS = {
    "instrument_height": "instrumentheight|ih|hi|仪器高|仪高",
    "target_height": "targetheight|th|ht|棱镜高|觇标高|觇牌高|镜高|目标高",
}
_WEATHER = {"temperature": "temperature|气温|温度", "pressure": "pressure|气压"}
_STADIA = {
    f"{side}_{thread}": f"{side}{thread}|{s}尺?{t}丝"
    for side, s in (("back", "后"), ("fore", "前"))
    for thread, t in (("lower", "下"), ("upper", "上"))
}
FIELDS = {
    "observations": _SIGHT
    | {
        "kind": "kind|type|类型|观测类型",
        "value": "value|观测值",
        "deviation": "sd|中误差",
        "back": "back|backsight|后视点?",
        "distance": "distance|dist|平距|边长|距离",
        "rise": "rise|dh|heightdifference|高差",
    },
    "rounds": _SIGHT
    | _HEIGHTS
    | _WEATHER
    | {"round": "round|测回", "left": "left|faceleft|盘左", "right": "right|faceright|盘右"}
    | {
        "zenith_left": "zenith(left)?|天顶距(盘左)?|竖盘左",
        "zenith_right": "zenithright|天顶距盘右|竖盘右",
        "slope": "slope|distance|斜距|距离",
    }
    | {"offset": "offset|偏心距", "offset_angle": "offsetangle|偏心角"},
    "level": {
        "back": "back|后视点",
        "fore": "fore|前视点",
        "back_distance": "backdistance|后视?距",
        "fore_distance": "foredistance|前视?距",
    }
    | {
        f"{side}_{face}": f"{side}{face}|{s}尺?{f}面?"
        for side, s in (("back", "后"), ("fore", "前"))
        for face, f in (("black", "黑"), ("red", "红"))
    }
    | _STADIA,
    "trigonometric": _SIGHT
    | _HEIGHTS
    | _WEATHER
    | {"slope": "slope|斜距", "elevation": "verticalangle|elevationangle|垂直角|竖直角"},
    "river": _ENDS
    | {"outward": "outward|上半测回", "back": "return|下半测回", "length": "width|视线长度?|河宽"}
    | {"method": "method|方法"},
    "sections": _ENDS
    | {
        "rise": "rise|dh|heightdifference|forward|高差|往测高差",
        "back": "backward|返测高差",
        "second": "secondrun|左线高差",
    }
    | {"length": "length|distance|km|距离|长度|测段长", "stations": "stations|测站数", "order": "order|等级"}
    | {"start_latitude": "fromlatitude|起点纬度", "end_latitude": "tolatitude|终点纬度"},
    "traverse": {field: POINT_FIELDS[field] for field in ("name", "east", "north", "x", "y")}
    | {
        "angle": "angle|观测角|转折角|水平角",
        "left": "leftangle|左角",
        "right": "rightangle|右角",
        "distance": "distance|边长|距离",
        "azimuth": "azimuth|(坐标)?方位角",
    },
}
_KINDS = {
    Kind.DIRECTION: ("direction", "l", "方向"),
    Kind.ANGLE: ("angle", "角度", "水平角"),
    Kind.AZIMUTH: ("azimuth", "a", "方位角"),
    Kind.ZENITH: ("zenith", "天顶距"),
    Kind.DISTANCE: ("distance", "s", "边长", "平距"),
    Kind.SLOPE: ("slope", "斜距"),
    Kind.HEIGHT_DIFFERENCE: ("dh", "高差"),
}
_USUAL_MM = 2
_CROSSINGS: dict[Method, str] = {
    "river": "|direct|直接读尺法?",
    "river_target": "target|(微动)?觇板法?",
    "river_angle": "angle|(经纬仪)?倾角法?|(测距)?三角高程法?",
}


@dataclass(frozen=True)
class Corrections:
    """What raw readings need. Lengths are metres."""

    rod_constants: tuple[float, float]
    refraction: float
    addend: float
    ppm: float
    reference_index: float | None
    micrometres: float


class _Cells:
    def __init__(self, table: Table, layout: Layout, row: Row) -> None:
        self.table, self.layout, self.row = table, layout, row

    def text(self, field: str) -> str:
        return self.row.cell(self.layout.columns.get(field))

    def name(self, field: str) -> str:
        return self.table.name(self.row, self.layout.columns[field])

    def number(self, field: str) -> float:
        return self.table.number(self.row, self.table.require_columns(self.layout, [field])[field])

    def metres(self, field: str, usual_unit: str = "m") -> float:
        unit = self.layout.units.get(field) or usual_unit
        return self.number(field) * {
            "mm": 0.001,
            "毫米": 0.001,
            "cm": 0.01,
            "km": 1000,
            "千米": 1000,
            "公里": 1000,
        }.get(unit, 1)

    def optional(self, field: str) -> float | None:
        return self.metres(field) if self.text(field) else None

    def angle(self, field: str) -> float | None:
        is_decimal = self.layout.units.get(field) in ("deg", "degrees", "度")
        return (
            self.table.angle(self.row, self.layout.columns[field], packed=not is_decimal) if self.text(field) else None
        )

    def required_angle(self, field: str) -> float:
        angle = self.angle(field)
        return (
            self.table.angle(self.row, self.table.require_columns(self.layout, [field])[field])
            if angle is None
            else angle
        )

    def slope(self, corrections: Corrections) -> float:
        ppm = corrections.ppm
        if self.text("temperature") or self.text("pressure"):
            if corrections.reference_index is None:
                cause = Text(
                    "The weather is given, but not the instrument's reference.",
                    "给出了气象数据，但没有仪器的参考折射率。",
                )
                raise self.error(
                    cause,
                    Text(
                        "Give --reference-index and --wavelength from its manual, or drop those columns.",
                        "请按说明书给出 --reference-index 和 --wavelength，或删去气象列。",
                    ),
                )
            pressure = self.number("pressure") * {"mmhg": 1.333224, "kpa": 10, "pa": 0.01}.get(
                self.layout.units["pressure"], 1
            )
            ppm += weather_ppm(
                self.number("temperature"), pressure, corrections.reference_index, corrections.micrometres
            )
        return with_constants(self.metres("slope"), corrections.addend, ppm)

    def error(self, cause: Text, remedy: Text) -> Exception:
        return self.table.error(self.row, cause, remedy)


def _rows(table: Table, layout: Layout, *required: str) -> list[_Cells]:
    table.require_columns(layout, required)
    table.require_even_rows(layout)
    return [_Cells(table, layout, row) for row in layout.data]


def read_observations(table: Table, layout: Layout, network: Network, *, planned: bool = False) -> None:
    """Deviations are seconds and millimetres. A station's directions share a circle until a target repeats."""
    if "kind" not in layout.columns and layout.columns.keys() & {"distance", "rise"}:
        _read_one_kind(table, layout, network)
        return
    station, circle, sighted = "", -1, set[str]()
    for cells in _rows(table, layout, "station", "target", "kind", "deviation"):
        kind = next((kind for kind, names in _KINDS.items() if cells.text("kind").lower() in names), None)
        if kind is None:
            names = ", ".join(names[0] for names in _KINDS.values())
            raise cells.error(
                Text(f'"{cells.text("kind")}" is no kind of observation.', f"“{cells.text('kind')}”不是观测类型。"),
                Text(f"Write one of {names}.", "请写方向、角度、方位角、天顶距、边长、斜距或高差。"),
            )
        here, target = cells.text("station") or station or cells.name("station"), cells.name("target")
        if here != station or (kind == Kind.DIRECTION and target in sighted):
            station, circle, sighted = here, network.new_circle(), set()
        sighted |= {target} if kind == Kind.DIRECTION else set()
        value = 1.0 if planned else cells.required_angle("value") if kind.is_angular else cells.metres("value")
        deviation = cells.number("deviation") * (ARCSECOND if kind.is_angular else 0.001)
        network.add(
            Observation(
                kind,
                station,
                target,
                value,
                deviation,
                cells.text("back"),
                circle,
                file=table.path,
                line=cells.row.line,
            )
        )


def _read_one_kind(table: Table, layout: Layout, network: Network) -> None:
    """Rises with no lengths, or level distances."""
    kind, field = (Kind.HEIGHT_DIFFERENCE, "rise") if "rise" in layout.columns else (Kind.DISTANCE, "distance")
    rows = _rows(table, layout, "station", "target")
    for cells in rows:
        deviation = 0.001 * (cells.number("deviation") if cells.text("deviation") else _USUAL_MM)
        network.add(
            Observation(
                kind,
                cells.name("station"),
                cells.name("target"),
                cells.metres(field),
                deviation,
                file=table.path,
                line=cells.row.line,
            )
        )
    if not all(cells.text("deviation") for cells in rows):
        cause = Text(
            f"Rows with no sd were all given {_USUAL_MM} mm.", f"未给出中误差的观测值一律按 {_USUAL_MM} mm 定权。"
        )
        network.notices.append(
            Notice(
                cause,
                Text("Add a column sd, or the lengths of levelled sections.", "请增加“中误差”列，或给出测段长。"),
                table.path,
            )
        )


def read_rounds(table: Table, layout: Layout, corrections: Corrections) -> list[Setup]:
    """An empty station or round repeats the one above."""
    setups: list[Setup] = []
    number = "1"
    for cells in _rows(table, layout, "station", "target", "left"):
        if not setups or cells.text("station") not in ("", setups[-1].station):
            setups.append(Setup(cells.name("station"), table.path, cells.optional("instrument_height")))
        number = cells.text("round") or number
        slope, turn, zenith = cells.slope(corrections) if cells.text("slope") else None, 0.0, cells.angle("zenith_left")
        if cells.text("offset"):
            level = cells.slope(corrections) * math.sin(zenith or math.pi / 2)
            from_mark, turn = centred(level, cells.metres("offset"), cells.required_angle("offset_angle"))
            slope, zenith = from_mark, None
        for face in ("left", "right"):
            if cells.text(face) or face == "left":
                vertical = None if zenith is None else cells.angle(f"zenith_{face}")
                reading = Reading(cells.name("target"), cells.required_angle(face) + turn, vertical, slope)
                setups[-1].readings.append(
                    replace(
                        reading,
                        target_height=cells.optional("target_height"),
                        is_face_right=face == "right",
                        round=number,
                        line=cells.row.line,
                    )
                )
    return setups


def read_level_book(table: Table, layout: Layout, corrections: Corrections) -> list[Book]:
    """Readings are millimetres, or metres if all are under ten. Turning points may be left unnamed."""
    rows = _rows(table, layout, "back", "fore", "back_black", "fore_black")
    unit = "m" if all(abs(cells.number(f"{side}_black")) < 10 for cells in rows for side in ("back", "fore")) else "mm"
    books: list[Book] = []
    for cells in rows:
        back, last = cells.text("back"), books[-1].stations[-1].fore if books else None
        if last is None or (back and back != last):
            if last is not None and not last:
                raise broken_line("?", back, table.path, cells.row.line)
            books.append(Book(table.path))
        back_distance, fore_distance = (
            cells.metres(f"{side}_distance")
            if f"{side}_lower" not in layout.columns
            else 100 * abs(cells.metres(f"{side}_lower", unit) - cells.metres(f"{side}_upper", unit))
            for side in ("back", "fore")
        )
        black = cells.metres("back_black", unit), cells.metres("fore_black", unit)
        rises: tuple[float, ...] = (black[0] - black[1],)
        faces: tuple[float, ...] = ()
        if "back_red" in layout.columns:
            rises, faces = double_faced(
                (black[0], cells.metres("back_red", unit)),
                (black[1], cells.metres("fore_red", unit)),
                corrections.rod_constants,
            )
        back = back or last or "" if books[-1].stations else cells.name("back")
        books[-1].stations.append(
            Station(back, cells.text("fore"), back_distance, fore_distance, rises, faces, line=cells.row.line)
        )
    rows[-1].name("fore")
    return books


def read_sections(table: Table, layout: Layout) -> list[Run]:
    """Lengths are kilometres. A backward rise has its own sign; a second run has that of the first."""
    runs = []
    for cells in _rows(table, layout, "start", "end", "rise", "length"):
        order = next((key for key, name in ORDER_NAMES.items() if cells.text("order") in (key, name)), None)
        if cells.text("order") and order is None:
            raise cells.error(
                Text(f'"{cells.text("order")}" is no order.', f"“{cells.text('order')}”不是等级。"),
                Text("Write third, fourth, and so on.", "请写三等、四等等。"),
            )
        stations = round(cells.number("stations")) if cells.text("stations") else None
        run = Run(
            cells.name("start"),
            cells.name("end"),
            cells.metres("rise"),
            cells.metres("length", "km"),
            stations,
            order,
            file=table.path,
            line=cells.row.line,
        )
        if (latitude := cells.angle("start_latitude")) is not None:
            run = replace(run, latitudes=(latitude, cells.required_angle("end_latitude")))
        runs.append(run)
        runs += [replace(run, start=run.end, end=run.start, rise=cells.metres("back"))] if cells.text("back") else []
        runs += [replace(run, rise=cells.metres("second"))] if cells.text("second") else []
    return runs


def read_trigonometric(table: Table, layout: Layout, corrections: Corrections) -> list[Run]:
    """With an instrument height a row is one sight. Without, two rows are the back and fore sight of a leapfrog."""
    runs, back = [], None
    for cells in _rows(table, layout, "station", "target", "slope", "elevation", "target_height"):
        slope, elevation = cells.slope(corrections), cells.required_angle("elevation")
        rise, length = (
            sight_rise(slope, elevation, corrections.refraction) - cells.metres("target_height"),
            slope * math.cos(elevation),
        )
        run = Run(
            cells.name("station"),
            cells.name("target"),
            rise,
            length,
            method="reciprocal",
            sights=((length, elevation),),
            file=table.path,
            line=cells.row.line,
        )
        if back is None and cells.text("instrument_height"):
            runs.append(replace(run, rise=rise + cells.metres("instrument_height")))
        elif back is None:
            back = run
        elif back.start == run.start and not cells.text("instrument_height"):
            runs.append(
                replace(
                    back,
                    start=back.end,
                    end=run.end,
                    rise=rise - back.rise,
                    length=length + back.length,
                    method="leapfrog",
                    sights=back.sights + run.sights,
                )
            )
            back = None
        else:
            break
    if back is not None:
        cause = Text(
            f"The sight from {back.start} has neither an instrument height nor a foresight.",
            f"{back.start} 的观测既没有仪器高，也没有配对的前视。",
        )
        raise table.error(Row(back.line or 1, (), ""), cause, Text("Add the one or the other.", "请补上其中之一。"))
    return runs


def read_river(table: Table, layout: Layout) -> list[Run]:
    def method(cells: _Cells) -> Method:
        for name, pattern in _CROSSINGS.items():
            if re.fullmatch(pattern, cells.text("method").lower()):
                return name
        raise cells.error(
            Text(f'"{cells.text("method")}" is no method of crossing.', f"“{cells.text('method')}”不是跨河方法。"),
            Text("Write direct, target or angle.", "请写直接读尺法、微动觇板法或倾角法。"),
        )

    return [
        Run(
            c.name("start"),
            c.name("end"),
            river_round(c.metres("outward"), c.metres("back")),
            c.metres("length"),
            method=method(c),
            file=table.path,
            line=c.row.line,
        )
        for c in _rows(table, layout, "start", "end", "outward", "back", "length")
    ]


def read_traverse(table: Table, layout: Layout) -> tuple[list[TraverseRow], bool | None]:
    """The rows, and whether the header says that the angles are on the right. X is north."""
    column = next((field for field in ("left", "right") if field in layout.columns), "angle")
    north, east = ("north", "east") if "north" in layout.columns else ("x", "y")
    # A point at either end may have a name and nothing else, so rows without figures count too.
    body = dropwhile(lambda row: row.text != layout.header, table.rows)
    table_rows = [
        row
        for row in body
        if row.text != layout.header
        and not row.is_comment
        and (row in layout.data or any(map(str.isalnum, row.cell(layout.columns.get("name")))))
    ]
    rows = [
        TraverseRow(
            cells.name("name"),
            cells.angle(column),
            cells.optional("distance"),
            complex(cells.metres(north), cells.metres(east)) if cells.text(north) or cells.text(east) else None,
            cells.angle("azimuth"),
            cells.row.line,
        )
        for cells in _rows(table, replace(layout, data=tuple(table_rows)), "name", column, "distance", north, east)
    ]
    said = {"左角": "left", "右角": "right"}.get(
        layout.units[column], layout.units[column] if column == "angle" else column
    )
    return rows, {"left": False, "right": True}.get(said)
