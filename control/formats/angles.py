"""The one angle parser. Packed D.MMSS is cut up as text, so that 20.2 is exactly 20°20′00″."""

import math
import re

from control.formats.text import plain

ARCSECOND, GON = math.pi / 648_000, math.pi / 200

_SEXAGESIMAL = re.compile(r"(\d+)\s*[°度:d ]\s*(\d+(?:\.\d+)?)\s*['分:m]?\s*(?:(\d+(?:\.\d+)?)\s*(?:\"|''|秒)?)?")
_DECIMAL = re.compile(r"(\d+)(?:\.(\d*))?\s*[°度]?")
# Hundreds of digits would make an infinite angle.
_LONGEST = 100
_SIGNED = re.compile(r"([-+NSEW]?)\s*(.*?)\s*([NSEW]?)")


def parse_angle(text: str, *, packed: bool = False) -> float | None:
    """Radians from decimal degrees, 31°12′05.2″ or, when `packed`, D.MMSS. None when it is no valid angle."""
    signed = _SIGNED.fullmatch(plain(text).strip()) if len(text) <= _LONGEST else None
    if signed is None or (signed[1] and signed[3]):
        return None
    sign = -1 if (signed[1] or signed[3]) in ("-", "S", "W") else 1
    if parts := _SEXAGESIMAL.fullmatch(signed[2]):
        degrees, minutes, seconds = (float(part or 0) for part in parts.groups())
    elif parts := _DECIMAL.fullmatch(signed[2]):
        digits = (parts[2] or "").ljust(5, "0")
        if not packed:
            return sign * math.radians(float(f"{parts[1]}.{digits}"))
        degrees, minutes, seconds = float(parts[1]), float(digits[:2]), float(f"{digits[2:4]}.{digits[4:]}")
    else:
        return None
    if minutes >= 60 or seconds >= 60:
        return None
    return sign * math.radians(degrees + minutes / 60 + seconds / 3600)


def format_angle(radians: float, digits: int = 0) -> str:
    """As 31°12′05″. Rounding comes first and carries, so no angle prints 60 seconds or 360 degrees."""
    per_second = 10**digits
    units = round(abs(radians) / ARCSECOND * per_second)
    if abs(radians) < math.tau:
        units %= 1_296_000 * per_second
    minutes, seconds = divmod(units, 60 * per_second)
    width = 2 + digits + bool(digits)
    sign = "-" if radians < 0 < units else ""
    return f"{sign}{minutes // 60}°{minutes % 60:02}′{seconds / per_second:0{width}.{digits}f}″"
