"""The one resolver of coordinate systems, and conversion between them."""

import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import TransverseMercatorConversion
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import CRSError, ProjError

from control.formats.text import decode, plain, read_bytes
from control.messages import InputError, Notice, Text

ZONE_STEP = 1_000_000
_WGS84, _CGCS2000 = 4326, 4490
_DATUMS = {
    r"cgcs ?2000|国家2000|2000国家(?:大地)?(?:坐标系)?": _CGCS2000,
    r"xi'?an ?(?:19)?80|西安80|1980西安(?:坐标系)?": 4610,
    r"(?:beijing|bj) ?(?:19)?54|北京54|1954北京(?:坐标系)?": 4214,
}
_FIGURE = r"(-?\d+(?:\.\d+)?)"
_GAUSS_KRUGER = re.compile(rf"(?:[: ]+(?:(cm|zone)=)?{_FIGURE})?(?:[, ]+height={_FIGURE})?")
_UTM = re.compile(r"(?:wgs ?84 +)?utm ?(?:zone )?(\d{1,2}) ?([ns])")
_INFORMAL = {"puwg1992": "EPSG:2180", "wgs84": "EPSG:4326"}
# How far outside its stated area, in degrees, a system is still used in practice.
_AREA_MARGIN = 3.0


@dataclass(frozen=True)
class CoordinateSystem:
    """A projected, geographic or local system. Coordinates are always east (or longitude) first."""

    wkt: str | None = None

    @cached_property
    def crs(self) -> CRS:
        """The horizontal system. A local one has none."""
        whole = CRS.from_wkt(self.wkt or "")
        return whole.sub_crs_list[0] if whole.is_compound else whole.to_2d()

    def __reduce__(self) -> tuple[type, tuple[str | None]]:
        return CoordinateSystem, (self.wkt,)

    @property
    def is_local(self) -> bool:
        return self.wkt is None

    @property
    def is_geographic(self) -> bool:
        return not self.is_local and self.crs.is_geographic

    @property
    def name(self) -> str:
        if self.is_local:
            return "local"
        code = self.crs.to_epsg(min_confidence=70)
        if code is not None:
            return f"{CRS.from_epsg(code).name} (EPSG:{code})"
        if self.crs.name != "unknown":
            return self.crs.name
        with warnings.catch_warnings(action="ignore"):
            return self.crs.to_proj4().removesuffix(" +type=crs")

    @property
    def definition(self) -> str:
        """The shortest text that `resolve_crs` turns back into this system."""
        code = None if self.is_local else self.crs.to_epsg(min_confidence=100)
        return f"EPSG:{code}" if code else self.wkt or "local"

    @property
    def metres_per_unit(self) -> float:
        return 1.0 if self.is_local or self.is_geographic else self.crs.axis_info[0].unit_conversion_factor

    @property
    def metres_per_height_unit(self) -> float:
        """Heights share the unit of the plan unless the system has a vertical part of its own."""
        axes = CRS.from_wkt(self.wkt).axis_info if self.wkt else []
        return axes[2].unit_conversion_factor if len(axes) > 2 else self.metres_per_unit

    @property
    def geographic(self) -> "CoordinateSystem":
        base = self.crs.geodetic_crs
        assert base is not None
        return CoordinateSystem(base.to_wkt())

    def parameter(self, *names: str) -> float | None:
        """A parameter of the projection, in degrees or metres."""
        operation = (self.crs.source_crs or self.crs if self.crs.is_bound else self.crs).coordinate_operation
        for parameter in operation.params if operation else []:
            if parameter.name in names:
                value = float(parameter.value) * parameter.unit_conversion_factor
                return float(np.degrees(value)) if parameter.unit_category == "angular" else value
        return None

    def in_metres(self) -> "CoordinateSystem":
        """The same projection with metres as its unit."""
        if self.metres_per_unit == 1 and self.metres_per_height_unit == 1:
            return self
        if self.metres_per_unit == 1:
            return CoordinateSystem(self.crs.to_wkt())
        definition = self.crs.to_json_dict()
        projected = definition.get("source_crs", definition)
        projected.pop("id", None)
        projected["name"] += " in metres"
        for axis in projected["coordinate_system"]["axis"]:
            axis["unit"] = "metre"
        return CoordinateSystem(CRS.from_json_dict(definition).to_wkt())

    def projected_at(self, longitude: float, latitude: float) -> "CoordinateSystem":
        """A grid for a site given in this geographic system: a 3° zone on Chinese datums, otherwise UTM."""
        code = self.crs.to_epsg()
        if code is not None and code in _DATUMS.values():
            return gauss_kruger(code, 3 * round(longitude / 3))
        zone = int((longitude + 180) // 6) % 60 + 1
        if code == _WGS84:
            return resolve_crs(f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}")
        conversion = TransverseMercatorConversion(0, 6 * zone - 183, 500_000, 0 if latitude >= 0 else 1e7, 0.9996)
        return CoordinateSystem(ProjectedCRS(conversion, f"{self.crs.name} / UTM {zone}", None, self.crs).to_wkt())

    def zone_of_prefix(self, prefix: int) -> "CoordinateSystem":
        """The Gauss-Krüger zone on this datum that an easting's prefix names."""
        return gauss_kruger(self.crs.to_epsg() or 0, zone_meridian(prefix), prefix)

    @property
    def is_chinese_datum(self) -> bool:
        return not self.is_local and self.geographic.crs.to_epsg() in _DATUMS.values()

    def covers(self, plan: np.ndarray) -> np.ndarray:
        """Which of these coordinates, in the system's own unit, could really lie in it."""
        if self.is_geographic:
            return (np.abs(plan[:, 0]) <= 180) & (np.abs(plan[:, 1]) <= 90)
        try:
            to_degrees = Transformer.from_crs(self.crs, self.geographic.crs, always_xy=True)
        except ProjError:  # Its parameters make no projection.
            return np.zeros(len(plan), bool)
        longitude, latitude = to_degrees.transform(plan[:, 0].tolist(), plan[:, 1].tolist())
        back = np.column_stack(to_degrees.transform(longitude, latitude, direction="INVERSE"))
        with np.errstate(invalid="ignore"):
            inside = np.abs(back - plan).max(axis=1) < 1
            area = self.crs.area_of_use or (self.geographic.crs.area_of_use if self.is_chinese_datum else None)
            if area is not None:
                width = (area.east - area.west) % 360 or 360
                inside &= (np.array(longitude) - area.west + _AREA_MARGIN) % 360 <= width + 2 * _AREA_MARGIN
                inside &= np.abs(np.array(latitude) - (area.north + area.south) / 2) <= (
                    (area.north - area.south) / 2 + _AREA_MARGIN
                )
            elif (meridian := self.parameter("Longitude of natural origin")) is not None:
                inside &= np.abs((np.array(longitude) - meridian + 180) % 360 - 180) <= 3 * _AREA_MARGIN
        return inside


LOCAL = CoordinateSystem()


def wgs84() -> CoordinateSystem:
    return CoordinateSystem(CRS.from_epsg(_WGS84).to_wkt())


def zone_meridian(zone: int) -> float:
    """China's 6° zones are numbered 13 to 23 and its 3° zones 24 to 45, so a number names one meridian."""
    return 6 * zone - 3 if zone <= 23 else 3 * zone


def gauss_kruger(datum: int, meridian: float, prefix: int = 0, height: float = 0) -> CoordinateSystem:
    """A Gauss-Krüger grid. A projection height scales the grid to that surface, as on an enlarged ellipsoid."""
    base = CRS.from_epsg(datum)
    assert base.ellipsoid is not None
    scale = 1 + height / base.ellipsoid.semi_major_metre
    conversion = TransverseMercatorConversion(0, meridian, prefix * ZONE_STEP + 500_000, 0, scale)
    zone = (f"zone {prefix}" if prefix else f"CM {meridian:g}E") + (f" at {height:g} m" if height else "")
    short = "CGCS2000" if datum == _CGCS2000 else base.name
    names = [f"{short} / {width}Gauss-Kruger {zone}" for width in ("3-degree ", "")]
    codes = {known.name: known.code for known in query_crs_info("EPSG", PJType.PROJECTED_CRS) if known.name in names}
    registered = next((CRS.from_epsg(codes[name]) for name in names if name in codes), None)
    return CoordinateSystem((registered or ProjectedCRS(conversion, names[1], None, base)).to_wkt())


def recognise_crs(text: str) -> CoordinateSystem | None:
    """The system that a piece of text names, or None."""
    spec = plain(text).strip()
    word = spec.lower()
    if word in ("local", "独立坐标系", "地方坐标系"):
        return LOCAL
    for pattern, datum in _DATUMS.items():
        if (name := re.match(pattern, word)) and (rest := _GAUSS_KRUGER.fullmatch(word[name.end() :])):
            if rest[2] is None:
                return None if rest[3] else CoordinateSystem(CRS.from_epsg(datum).to_wkt())
            figure, height = float(rest[2]), float(rest[3] or 0)
            if rest[1] == "zone" or (rest[1] is None and figure <= 45):
                is_zone = figure.is_integer() and 13 <= figure <= 45
                return gauss_kruger(datum, zone_meridian(int(figure)), int(figure), height) if is_zone else None
            return gauss_kruger(datum, figure, 0, height) if abs(figure) <= 180 else None
    if (utm := _UTM.fullmatch(word)) and 1 <= int(utm[1]) <= 60:
        spec = f"EPSG:{(32600 if utm[2] == 'n' else 32700) + int(utm[1])}"
    spec = _INFORMAL.get(word, f"EPSG:{spec}" if spec.isdigit() else spec)
    # PROJ would also accept any rough likeness of a name, and so turn a title into a system.
    is_definition = re.match(r"[A-Za-z]+: ?\w+(\+\w+)?$|\+?proj=|\+init=|[A-Z_]+\[", spec)
    if not is_definition and " / " not in spec:
        return None
    try:
        crs = CRS.from_user_input(spec)
    except (CRSError, UnicodeError):
        return None
    if crs.is_engineering:
        return LOCAL
    is_usable = (crs.is_projected or crs.is_geographic) and (is_definition or crs.name.lower() == word)
    return CoordinateSystem(crs.to_wkt()) if is_usable else None


def resolve_crs(spec: str) -> CoordinateSystem:
    """Resolve `local`, `cgcs2000:117`, `xian80:zone=39`, an EPSG code, PROJ or WKT text, or a `.prj` file."""
    is_file = spec.lower().endswith((".prj", ".wkt"))
    system = recognise_crs(decode(read_bytes(Path(spec)), Path(spec)) if is_file else spec)
    if system is None:
        raise InputError(
            Text(f'"{spec}" is not a known coordinate system.', f"无法识别坐标系“{spec}”。"),
            Text(
                "Write it as EPSG:4548, cgcs2000:117, xian80:zone=39, local, PROJ or WKT text, or a .prj file.",
                "请写成 EPSG:4548、cgcs2000:117、xian80:zone=39、local、PROJ 或 WKT 文本，或给出 .prj 文件。",
            ),
        )
    return system


def convert(
    plan: np.ndarray, source: CoordinateSystem, target: CoordinateSystem, file: Path | None, *, rough: bool = False
) -> tuple[np.ndarray, list[Notice]]:
    """Convert plan coordinates. An unknown datum shift is refused, or with `rough` applied and reported."""
    if source == target or (not source.is_local and not target.is_local and source.crs == target.crs):
        return plan, []
    change = Text(f"from {source.name} to {target.name}", f"从 {source.name} 到 {target.name}")
    remedy = Text("Give the coordinates in the job's system.", "请提供作业坐标系下的坐标。")
    unknown = Text(f"No datum shift is known {change.en}.", f"没有{change.zh} 的基准转换参数。")
    if target.is_local:
        remedy = Text(
            "If the other files are in its system too, name that with --crs. Otherwise give it in the local grid.",
            "若其他文件也在该坐标系下，请用 --crs 指明；否则请提供独立坐标系下的坐标。",
        )
    if source.is_local or target.is_local:
        raise InputError(unknown, remedy, file)
    try:
        transformer = Transformer.from_crs(source.crs, target.crs, always_xy=True)
        converted = np.column_stack(transformer.transform(plan[:, 0].tolist(), plan[:, 1].tolist(), errcheck=True))
        used = transformer if transformer.has_inverse and transformer.definition.startswith("proj=") else None
        used = used or transformer.get_last_used_operation()
    except ProjError as error:
        cause = Text(f"The coordinates cannot be converted {change.en}.", f"坐标无法{change.zh} 转换。")
        raise InputError(cause, remedy, file) from error
    if "ballpark" in used.description.lower() and source.geographic.crs.datum != target.geographic.crs.datum:
        if {source.geographic.crs.to_epsg(), target.geographic.crs.to_epsg()} == {_WGS84, _CGCS2000}:
            cause = Text(
                "WGS 84 was taken as CGCS2000. That is exact for a CGCS2000 base, and otherwise up to 1 m off.",
                "已将 WGS 84 视同 CGCS2000：基站为 CGCS2000 时没有误差，否则可相差约 1 m。",
            )
            if rough:
                return converted, [Notice(cause, None, file)]
        elif rough:
            cause = Text(
                f"{unknown.en} None was applied, so these positions may be 100 m off or more.",
                f"{unknown.zh}未作基准转换，这些位置可能偏差 100 m 以上。",
            )
        else:
            raise InputError(unknown, remedy, file)
        return converted, [Notice(cause, remedy, file)]
    if used.accuracy > 0:
        cause = Text(
            f"Converted {change.en} by a datum shift good to {used.accuracy:g} m.",
            f"已{change.zh} 转换，基准转换精度为 {used.accuracy:g} m。",
        )
        return converted, [Notice(cause, remedy, file)]
    return converted, [Notice(Text(f"Converted {change.en}.", f"已{change.zh} 转换。"), None, file)]
