"""Solve a static baseline with RTKLIB, which reads and writes files. The only module that imports it."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from control.formats.rinex import RinexFile, rinex_bytes
from control.messages import InputError, Text

_FIXED = 1


@dataclass(frozen=True)
class StaticSolution:
    """Between the antennas' reference points, on geocentric axes."""

    base: np.ndarray
    vector: np.ndarray
    ratio: float
    """How much better the best integer ambiguities fit than the second best."""
    epochs: np.ndarray
    """Rows of seconds, satellites used and PDOP, up to the last epoch that was fixed."""


def solve_static(
    base: RinexFile, rover: RinexFile, orbits: Sequence[RinexFile], span: tuple[datetime, datetime], mask: float
) -> StaticSolution | None:
    """None unless the ambiguities are fixed. `mask` is the least elevation, in radians."""
    rtk = _library(base.path)
    options, output = rtk.prcopt_default, rtk.solopt_default
    options.mode, options.nf, options.elmin, options.refpos = rtk.PMODE_STATIC, 2, mask, rtk.POSOPT_SINGLE
    # GLONASS cannot be fixed between receivers of different makes.
    options.navsys = rtk.SYS_GPS | rtk.SYS_CMP | rtk.SYS_GAL | rtk.SYS_QZS
    options.tropopt, options.modear, options.bdsmodear = rtk.TROPOPT_SAAS, rtk.ARMODE_CONT, 1
    output.posf, output.timef, output.sstat, output.outhead = rtk.SOLF_XYZ, 0, 2, 1
    times = [_time(rtk, moment) for moment in span]
    copies = {f"{index}.rnx": rinex_bytes(file.path) for index, file in enumerate((rover, base, *orbits))}
    names = list(copies)
    # RTKLIB expands wildcards, calls a shell to unpack, and opens no Chinese path on Windows: it gets plain copies.
    with TemporaryDirectory() as folder, chdir(folder), _silence():
        for name, content in copies.items():
            Path(name).write_bytes(content)
        # The ionosphere cancels on a short line, and must be solved for on a long one.
        for options.ionoopt in (rtk.IONOOPT_BRDC, rtk.IONOOPT_EST):
            Path("out.pos").write_text("")
            rtk.postpos(
                *times, 0, 0, options, output, rtk.filopt_t(), names, len(names), rtk.Arr1Dchar("out.pos"), "", ""
            )
            if solution := _read(Path("out.pos")):
                return solution
    return None


def _library(path: Path) -> Any:
    try:
        import pyrtklib
    except ImportError as error:
        cause = Text(
            "Baselines from RINEX need RTKLIB, which is not installed.", "由 RINEX 解算基线需要 RTKLIB，但尚未安装。"
        )
        remedy = Text("Install Tribrach with the extra: tribrach[rinex].", "请安装附加组件 tribrach[rinex]。")
        raise InputError(cause, remedy, path) from error
    return pyrtklib


def _time(rtk: Any, moment: datetime) -> Any:
    parts = rtk.Arr1Ddouble(6)
    for at, part in enumerate(moment.timetuple()[:6]):
        parts[at] = part
    return rtk.epoch2time(parts)


@contextmanager
def _silence() -> Iterator[None]:
    """RTKLIB prints each epoch, from C."""
    saved = [os.dup(stream) for stream in (1, 2)]
    with Path(os.devnull).open("w") as nowhere:
        try:
            for stream in (1, 2):
                os.dup2(nowhere.fileno(), stream)
            yield
        finally:
            for stream, copy in enumerate(saved, 1):
                os.dup2(copy, stream)
                os.close(copy)


def _read(path: Path) -> StaticSolution | None:
    lines = path.read_text("latin-1").splitlines()
    rows = np.array([line.split() for line in lines if line and not line.startswith("%")], float).reshape(-1, 15)
    fixed = np.flatnonzero(rows[:, 5] == _FIXED)
    # A fix that does not last is a chance one.
    if not len(fixed) or 2 * (fixed >= 0.75 * len(rows)).sum() < len(rows) / 4:
        return None
    last = rows[fixed[-1]]
    base = np.array(next(line for line in lines if line.startswith("% ref pos")).split()[-3:], float)
    skies = defaultdict(list)
    for cells in (line.split(",") for line in Path(f"{path}.stat").read_text().splitlines()):
        if cells[0] == "$SAT" and cells[4] == cells[9] == "1":
            skies[(int(cells[1]) - last[0]) * 604_800 + float(cells[2]) - last[1]].append(cells[5:7])
    epochs = [(when, len(sky), _pdop(np.radians(np.array(sky, float)))) for when, sky in skies.items() if when <= 0]
    return StaticSolution(base, last[2:5] - base, float(last[14]), np.array(epochs))


def _pdop(sky: np.ndarray) -> float:
    azimuth, elevation = sky.T
    level = np.cos(elevation)
    design = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation), np.ones(len(sky))])
    return float(np.sqrt(np.linalg.inv(design.T @ design + 1e-9 * np.eye(4)).diagonal()[:3].sum()))
