"""Read any mix of network files, instrument files and field books, telling each by its content."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from control.adjustment.network import Network
from control.formats import books
from control.formats.baselines import BASELINE_FIELDS, read_baseline_table, read_dynaml, read_rtklib, read_trimble
from control.formats.cosa import read_levelling, read_plane
from control.formats.gama import read_gama
from control.formats.gsi import read_gsi
from control.formats.level_files import is_gsi_levelling, read_dini, read_gsi_levelling
from control.formats.rinex import RinexFile, read_rinex
from control.formats.table import read_table
from control.formats.text import instrument_text, read_bytes
from control.formats.total_stations import read_gsi_setups, read_gts7, read_sdr
from control.formats.xml import read_xml
from control.levelling.sections import Run
from control.levelling.stations import Book
from control.messages import InputError, Text
from control.traverse.rounds import Setup

_SIGNATURES = {
    "xml": "<",
    "gsi": r"\*?\d\d[\d.]{4}[-+]",
    "dini": "For M5|.*Start-Line",
    "sdr": r"00\w\wSDR",
    "gts7": r"(.*\n)?(UNITS|STN)  ",
    "trimble": r"\[General\]",
    "rtklib": "%",
    "rinex": r"[^\n]*(RINEX VERSION / TYPE|CRINEX VERS)",
}
_FIELDS = books.FIELDS | {"baselines": BASELINE_FIELDS}
# The column that tells each kind of book from those after it.
_TELLING = {
    "baselines": "xx",
    "level": "back_black",
    "trigonometric": "elevation",
    "river": "outward",
    "rounds": "left",
    "sections": "rise",
    "observations": "target",
    "traverse": "distance",
}


@dataclass
class Fieldwork:
    network: Network = field(default_factory=Network)
    """Observations that are ready to adjust, the known points, and the readers' notices."""
    baselines: Network = field(default_factory=Network)
    """On geocentric axes."""
    books: list[Book] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)
    setups: list[Setup] = field(default_factory=list)
    rinex: list[RinexFile] = field(default_factory=list)


def format_of(path: Path) -> str:
    """The name of a file's format, or of the kind of field book that its header shows."""
    if path.suffix.lower() == ".gz":
        return "rinex"
    head = instrument_text(read_bytes(path), path)[:4000].lstrip("\x02 \n")
    if path.suffix.lower() in (".in1", ".in2"):
        return path.suffix.lower()
    if signed := next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, head, re.DOTALL)), None):
        return signed
    table = read_table(path)
    kind = next((kind for kind, column in _TELLING.items() if table.has_column(_FIELDS[kind], column)), "points")
    # With no lengths there are no limits for levelling, and rises are plain observations.
    has_length = table.has_column(_FIELDS["sections"], "length")
    return (
        "observations"
        if kind == "sections" and not has_length and table.has_column(_FIELDS["observations"], "rise")
        else kind
    )


def read_fieldwork(paths: Sequence[Path], corrections: books.Corrections, *, planned: bool = False) -> Fieldwork:
    work, seen = Fieldwork(), dict[bytes, Path]()
    for path in paths:
        data = read_bytes(path)
        if data in seen:
            cause = Text(
                f"The file is the same as {seen[data]}, and would seem to confirm it.",
                f"该文件与 {seen[data]} 内容相同，会被误当作重复观测。",
            )
            raise InputError(cause, Text("Give it once.", "请只给出一次。"), path)
        seen[data], kind = path, format_of(path)
        if kind in _FIELDS:
            _read_book(path, kind, work, corrections, planned)
        else:
            _read_file(path, kind, work)
    work.network.notices += work.baselines.notices
    return work


def _read_file(path: Path, kind: str, work: Fieldwork) -> None:
    match kind:
        case "xml":
            root = read_xml(path)
            if root.tag == "gama-local":
                read_gama(root, work.network)
            elif root.tag == "DnaXmlFormat":
                read_dynaml(root, work.baselines)
            else:
                raise _unknown(path)
        case ".in2":
            read_plane(path, work.network)
        case ".in1":
            known, runs = read_levelling(path, work.network.notices)
            work.runs += runs
            for name, height in known.items():
                work.network.fix(name, np.array([np.nan, np.nan, height]), path)
        case "gsi":
            records = read_gsi(path)
            if is_gsi_levelling(records):
                work.books += read_gsi_levelling(records, path, work.network.notices)
            else:
                work.setups += read_gsi_setups(records, path)
        case "dini":
            work.books += read_dini(path, work.network.notices)
        case "sdr":
            work.setups += read_sdr(path)
        case "gts7":
            work.setups += read_gts7(path)
        case "trimble":
            read_trimble(path, work.baselines)
        case "rtklib":
            read_rtklib(path, work.baselines)
        case "rinex":
            work.rinex.append(read_rinex(path))
        case _:
            raise _unknown(path)


def _read_book(path: Path, kind: str, work: Fieldwork, corrections: books.Corrections, planned: bool) -> None:
    table = read_table(path)
    layout = table.layout(_FIELDS[kind])
    work.network.notices += layout.notices
    match kind:
        case "baselines":
            read_baseline_table(table, layout, work.baselines)
        case "observations":
            books.read_observations(table, layout, work.network, planned=planned)
        case "level":
            work.books += books.read_level_book(table, layout, corrections)
        case "rounds":
            work.setups += books.read_rounds(table, layout, corrections)
        case "trigonometric":
            work.runs += books.read_trigonometric(table, layout, corrections)
        case "river":
            work.runs += books.read_river(table, layout)
        case "sections":
            work.runs += books.read_sections(table, layout)
        case _:
            cause = Text("This is a traverse sheet, which is computed by itself.", "这是导线计算表，须单独计算。")
            raise InputError(
                cause,
                Text("Give it alone to tribrach control traverse.", "请单独交给 tribrach control traverse。"),
                path,
            )


def _unknown(path: Path) -> InputError:
    cause = Text(
        "This is no known kind of network, instrument file or field book.",
        "无法识别该文件：不是已知的控制网文件、仪器文件或观测手簿。",
    )
    return InputError(
        cause,
        Text("Head a field book's columns as in docs/field-books.md.", "请按 docs/field-books.md 的模板书写表头。"),
        path,
    )
