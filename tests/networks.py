"""Simulated plane networks, made with plain trigonometry and written as COSA files."""

import math

import numpy as np

SECOND = math.pi / 648_000
DIRECTION_SD, DISTANCE_SD = 2.0, 0.003


def grid(side, random, diagonals=False):
    """Points by name, as (north, east), and each one's neighbours."""
    places = {f"P{r}_{c}": 500.0 * np.array([r, c]) + random.uniform(-90, 90, 2) for r, c in np.ndindex(side, side)}
    steps = [(0, 1), (1, 0), (0, -1), (-1, 0), *([(1, 1), (1, -1), (-1, -1), (-1, 1)] if diagonals else [])]
    sights = {
        f"P{r}_{c}": [name for dr, dc in steps if (name := f"P{r + dr}_{c + dc}") in places]
        for r, c in np.ndindex(side, side)
    }
    return places, sights


def packed(radians):
    minutes, hundredths = divmod(round(radians % math.tau / SECOND * 100) % 129_600_000, 6000)
    return f"{minutes // 60}.{minutes % 60:02}{hundredths:04}"


def cosa_text(places, sights, known, random, blunders=None):
    """`blunders` maps (station, target, "L" or "S") to an error in deviations. Each side is measured once."""
    lines = [f"{DIRECTION_SD},{1000 * DISTANCE_SD},0", *(f"{n},{places[n][0]:.5f},{places[n][1]:.5f}" for n in known)]
    for station, targets in sights.items():
        lines.append(station)
        zero = random.uniform(0, math.tau)
        for target in targets:
            north, east = places[target] - places[station]
            turn, stretch = (random.normal() + (blunders or {}).get((station, target, kind), 0) for kind in "LS")
            lines.append(f"{target},L,{packed(math.atan2(east, north) - zero + turn * DIRECTION_SD * SECOND)}")
            if station < target:
                lines.append(f"{target},S,{math.hypot(north, east) + stretch * DISTANCE_SD:.5f}")
    return "\n".join(lines) + "\n"
