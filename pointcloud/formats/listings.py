"""Clouds written as text: XYZ, PTS and PTX."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from control.formats.axes import Axes, AxisOrder, settle_axes
from control.formats.capacity import LINE, POINTS
from control.formats.points import read_points
from control.formats.text import encoding_of, plain
from control.geodesy.crs import LOCAL
from control.messages import Notice
from pointcloud.formats.chunks import Chunk, Scan, damaged

_LINES = 200_000
_SEPARATORS = str.maketrans(',;"', "   ")
_BY_WIDTH = {4: ["intensity"], 6: ["red", "green", "blue"], 7: ["intensity", "red", "green", "blue"]}
# A smaller file may be a surveyor's table, with all that people do to those.
_TABLE_BYTES = 20_000_000


@contextmanager
def _opened(path: Path) -> Iterator[io.TextIOWrapper]:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(1 << 16))
        file.seek(0)
        yield io.TextIOWrapper(file, encoding, "replace")


def lines_of(file: io.TextIOWrapper, path: Path) -> Iterator[str]:
    """A copy that failed may end in gigabytes of zeros, with no line end."""
    while line := file.readline(LINE.most + 1):
        if len(line) > LINE.most:
            raise LINE.exceeded(path)
        yield line


def number_rows(lines: Iterator[str], path: Path, first: int, count: int | None = None) -> Iterator[np.ndarray]:
    """Blocks of `count` lines of numbers, or of all that are left. `first` is the number of the first line."""
    done, width = 0, None
    while block := list(islice(lines, _LINES if count is None else min(_LINES, count - done))):
        text = "".join(block).translate(_SEPARATORS).rstrip("\x1a")
        try:
            rows = np.loadtxt(io.StringIO(text), ndmin=2) if text.strip() else None
        except ValueError:
            rows = np.zeros((0, 0))
        if rows is not None:
            if rows.shape[1] != (width := width or rows.shape[1] or len(_words(text.lstrip().partition("\n")[0]))):
                wrong = (at for at, line in enumerate(block) if line.strip() and len(_numbers(line)) != width)
                at = next(wrong, 0)
                raise damaged(path, f'"{block[at].strip()[:80]}"', first + done + at)
            yield rows
        done += len(block)
    if count is not None and done < count:
        raise damaged(path, f"{done} of {count} points", first + done)


def read_listing(path: Path, axes: Axes | None) -> tuple[list[Scan], list[Notice]]:
    with _opened(path) as file:
        head = [file.readline(10_000) for _ in range(50)]
    skip = next((at for at, line in enumerate(head) if len(_numbers(line)) >= 3), len(head))
    rows = [_numbers(line) for line in head[skip:] if line.strip()]
    headings = _words(head[skip - 1].lstrip("/# ")) if skip else []
    is_plain = bool(rows) and len(set(map(len, rows))) == 1 and ";" not in head[skip]
    is_plain = is_plain and (not skip or [word.lower() for word in headings[:3]] == ["x", "y", "z"])
    is_numbered = is_plain and not skip and len(rows[0]) > 3 and all(word.isdigit() for word in _firsts(head))
    if (not is_plain or is_numbered or ",," in head[skip]) and path.stat().st_size < _TABLE_BYTES:
        return _read_table(path, axes)
    if not is_plain or is_numbered:
        raise damaged(path, "its columns must begin with x, y, z", min(skip + 1, len(head)))
    order = settle_axes(np.array(rows)[:, :2], AxisOrder(axes or "en", "flag" if axes else "none"), LOCAL, path)
    names = ["x", "y", "z"] if order.axes == "en" else ["y", "x", "z"]

    def read() -> Iterator[Chunk]:
        with _opened(path) as file:
            for block in number_rows(islice(lines_of(file, path), skip, None), path, skip + 1):
                yield _chunk(block, path, [*names, *headings[3:]])

    return [Scan(read)], [order.notice(path)] if order.axes == "ne" else []


def read_pts(path: Path) -> list[Scan]:
    """A count stands before each scan. Some programs write more points than they say, and those are read too."""

    def read() -> Iterator[Chunk]:
        counts, found = [], 0

        def without_count(line: str) -> str:
            if len(line) < 14 and re.fullmatch(r"[0-9]+", line.strip()):
                counts.append(int(line))
                return "\n"
            return line

        with _opened(path) as file:
            for block in number_rows(map(without_count, lines_of(file, path)), path, 1):
                found += len(block)
                yield _chunk(block, path)
        if found < sum(counts):
            raise damaged(path, f"{found} of {sum(counts)} points")

    return [Scan(read)]


def read_ptx(path: Path) -> list[Scan]:
    def read(start: int, line: int, count: int) -> Iterator[Chunk]:
        with _opened(path) as file:
            file.seek(start)
            for block in number_rows(lines_of(file, path), path, line, count):
                yield _chunk(block[block[:, :3].any(axis=1)], path)

    scans, line = [], 1
    with _opened(path) as file:
        while (head := [file.readline(10_000) for _ in range(10)])[0].strip():
            count, matrix = _count(head[0], path, line) * _count(head[1], path, line + 1), list(map(_numbers, head[6:]))
            if list(map(len, matrix)) != [4] * 4 or not np.isfinite(matrix).all():
                raise damaged(path, "no matrix", line + 6)
            POINTS.require(count, path, line)
            # The translation is in the last row.
            scans.append(Scan(partial(read, file.tell(), line + 10, count), np.array(matrix).T))
            if (found := sum(1 for _ in islice(lines_of(file, path), count))) < count:
                raise damaged(path, f"{found} of {count} points", line + 10 + found)
            line += 10 + count
    return scans


def _read_table(path: Path, axes: Axes | None) -> tuple[list[Scan], list[Notice]]:
    points = read_points(path, LOCAL, axes, repeated=True)
    return [Scan(lambda: iter([Chunk(points.coordinates)]))], list(points.notices)


def _chunk(block: np.ndarray, path: Path, names: list[str] | None = None) -> Chunk:
    names, width = names or ["x", "y", "z"], block.shape[1]
    if len(names) != width:
        is_colour = width != 6 or bool((block[:, 3:] % 1 == 0).all())
        names = names[:3] + (_BY_WIDTH if is_colour else {}).get(width, [f"column_{n + 1}" for n in range(3, width)])
    return Chunk.of(dict(zip(names, block.T, strict=False)), path)


def _count(text: str, path: Path, line: int) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", text.strip()):
        raise damaged(path, f'"{text.strip()[:80]}" is no count', line)
    return int(text)


def _firsts(lines: list[str]) -> list[str]:
    return [words[0] for words in map(_words, lines) if words]


def _words(line: str) -> list[str]:
    return plain(line).translate(_SEPARATORS).split()


def _numbers(line: str) -> list[float]:
    try:
        return [float(word) for word in line.translate(_SEPARATORS).split()]
    except ValueError:
        return []
