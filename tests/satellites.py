"""Simulated RINEX 3 files, from the orbit model of the GPS and BeiDou interface documents."""

from datetime import datetime, timedelta

import numpy as np
from pyproj import Transformer

LIGHT = 299_792_458.0
START = datetime(2024, 3, 5, 2)
WEEK, SECOND = 2304, 2 * 86_400 + 7200
# Gravity, earth rate, radius, planes, first number, frequencies, signals, and lag behind GPS time in weeks and seconds.
SYSTEMS = {
    "G": (3.986005e14, 7.2921151467e-5, 26_560e3, 6, 1, (1575.42e6, 1227.6e6), ("1C", "2W"), 0, 0),
    "C": (3.986004418e14, 7.292115e-5, 27_906e3, 3, 19, (1561.098e6, 1207.14e6), ("2I", "7I"), 1356, 14),
}
INCLINATION = np.radians(55)


def satellites(systems):
    for letter in systems:
        planes, first = SYSTEMS[letter][3:5]
        for index in range(27 if letter == "C" else 30):
            node = index % planes * 2 * np.pi / planes - 3
            yield f"{letter}{first + index:02d}", node, (index * 2 * np.pi / (27 if letter == "C" else 30)) - 3


def position(name, node, anomaly, seconds):
    gravity, rate, radius, *_, lag = SYSTEMS[name[0]]
    since = seconds - lag
    along, turn = anomaly + np.sqrt(gravity / radius**3) * since, node - rate * (since + SECOND)
    x, y = radius * np.cos(along), radius * np.sin(along)
    tilted = y * np.cos(INCLINATION)
    return np.array(
        [x * np.cos(turn) - tilted * np.sin(turn), x * np.sin(turn) + tilted * np.cos(turn), y * np.sin(INCLINATION)]
    )


def header(*lines):
    return "".join(f"{text:60}{label}\n" for text, label in (*lines, ("", "END OF HEADER")))


def navigation(systems):
    text = header((f"{3.04:9.2f}{'':11}N: GNSS NAV DATA    M: MIXED", "RINEX VERSION / TYPE"))
    for name, node, anomaly in satellites(systems):
        radius, weeks = SYSTEMS[name[0]][2], SYSTEMS[name[0]][7]
        rows = [(1, 0, 0, anomaly), (0, 0, 0, radius**0.5), (SECOND, 0, node, 0), (INCLINATION, 0, 0, 0)]
        rows += [(0, 0, WEEK - weeks, 0), (2, 0, 0, 1 if name[0] == "G" else 0), (SECOND, 4, 0, 0)]
        text += f"{name} {START:%Y %m %d %H %M %S}" + f"{0:19.12E}" * 3 + "\n"
        text += "".join("    " + "".join(f"{value:19.12E}" for value in row) + "\n" for row in rows)
    return text


def observations(mark, place, height, minutes, systems, random, noise=0.002):
    """`place` is longitude, latitude and ellipsoidal height; `minutes` is a range counted from the start."""
    to_space = Transformer.from_crs(4979, 4978, always_xy=True).transform
    antenna = np.array(to_space(*place[:2], place[2] + height))
    up = np.array(to_space(*place[:2], place[2] + height + 1)) - antenna
    text = header(
        (f"{3.04:9.2f}{'':11}OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        (mark, "MARKER NAME"),
        (f"{height:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N"),
        *(
            (f"{s}    4 " + " ".join(k + c for c in SYSTEMS[s][6] for k in "CL"), "SYS / # / OBS TYPES")
            for s in systems
        ),
    )
    cycles = {name: random.integers(-1000, 1000, 2) for name, *_ in satellites(systems)}
    for seconds in range(60 * minutes[0], 60 * minutes[1] + 1, 30):
        lines = []
        for name, node, anomaly in satellites(systems):
            distance = 2e7
            for _ in range(3):
                x, y, z = position(name, node, anomaly, seconds - distance / LIGHT)
                spin = SYSTEMS["G"][1] * distance / LIGHT
                sight = (
                    np.array([x * np.cos(spin) + y * np.sin(spin), y * np.cos(spin) - x * np.sin(spin), z]) - antenna
                )
                distance = np.linalg.norm(sight)
            if (sine := sight @ up / distance) > 0.17:
                distance += 2.307 * np.exp(-place[2] / 8430) / sine  # A dry standard atmosphere.
                cells = [
                    value
                    for hertz, whole in zip(SYSTEMS[name[0]][5], cycles[name], strict=True)
                    for value in (
                        distance + random.normal(0, 0.3),
                        (distance + random.normal(0, noise)) * hertz / LIGHT + whole,
                    )
                ]
                lines.append(name + "".join(f"{value:14.3f}  " for value in cells) + "\n")
        moment = START + timedelta(seconds=seconds)
        text += f"> {moment:%Y %m %d %H %M}{moment.second:11.7f}  0{len(lines):3d}\n" + "".join(lines)
    return text
