"""What the names of photos say about flights and rigs."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath

import numpy as np

_LAST_NUMBER = re.compile(r"(\d+)(\D*)$")


def number_of(name: str) -> int | None:
    """The camera's count in a photo's name."""
    found = _LAST_NUMBER.search(PurePosixPath(name).stem if re.search(r"\.[A-Za-z]{3,4}$", name) else name)
    return int(found[1]) if found else None


def flights_of(names: Sequence[str]) -> np.ndarray:
    """Each subfolder is a flight."""
    return _numbered([str(PurePosixPath(name).parent) for name in names])


def rig_of(names: Sequence[str]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Each photo's head, flight and station. Heads differ in their folder or in their names, and share the count."""
    paths = [PurePosixPath(name) for name in names]
    heads = [re.sub(r"\d{8,}", "", _LAST_NUMBER.sub(r"\2", path.stem)) for path in paths]
    flights = [path.parent for path in paths]
    if len(set(zip(flights, heads, strict=True))) == len(set(flights)):
        heads, flights = [folder.name for folder in flights], [folder.parent for folder in flights]
    stations = [
        f"{flight}/{name if number_of(name) is None else number_of(name)}"
        for flight, name in zip(flights, names, strict=True)
    ]
    return heads, _numbered(list(map(str, flights))), _numbered(stations)


def _numbered(keys: Sequence[str]) -> np.ndarray:
    return np.unique(keys, return_inverse=True)[1]
