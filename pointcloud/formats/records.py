"""Clouds with a text header before their records: PLY and PCD."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from control.compiled import compiled
from control.formats.capacity import FILE, POINTS
from pointcloud.formats.chunks import CHUNK, Chunk, Scan, damaged
from pointcloud.formats.listings import lines_of, number_rows

PLY_TYPES = dict(zip(["char", "uchar", "short", "ushort", "int", "uint", "float", "double"], "bBhHiIfd", strict=True))
_LONGEST_HEADER, _MOST_FIELDS = 1000, 2000
# LZF cannot make data smaller than this.
_BEST_RATIO = 100


def read_ply(path: Path) -> list[Scan]:
    header, start = _header(path, "end_header")
    try:
        form = next(words[1] for words in header if words[:1] == ["format"])
        elements = [at for at, words in enumerate(header) if words[:1] in (["element"], ["end_header"])]
        (_, name, count), *lines = header[elements[0] : elements[1]]
        order: Literal["<", ">"] = ">" if form == "binary_big_endian" else "<"
        kinds = [(w[2], np.dtype(PLY_TYPES.get(w[1], w[1])).newbyteorder(order)) for w in lines if "property" in w[:1]]
        dtype = np.dtype(kinds)
        if name != "vertex" or int(count) < 0 or any(kind.kind not in "iuf" for _, kind in kinds):
            raise ValueError("no vertices")
    except (StopIteration, ValueError, IndexError, TypeError, SyntaxError) as error:
        raise damaged(path, error) from error
    return [Scan(lambda: _records(path, start, len(header), dtype, int(count), form == "ascii", len(elements) == 2))]


def read_pcd(path: Path) -> list[Scan]:
    header, start = _header(path, "DATA")
    given = {words[0].upper(): words[1:] for words in header if words}
    try:
        repeats = list(map(int, given.get("COUNT", ["1"] * len(given["FIELDS"]))))
        if sum(map(abs, repeats)) > _MOST_FIELDS:
            raise ValueError("too many fields")
        kinds: list[tuple[str, str]] = []
        for name, kind, size, times in zip(given["FIELDS"], given["TYPE"], given["SIZE"], repeats, strict=True):
            code = {"F": "f", "U": "u", "I": "i"}[kind] + str(int(size))
            kinds += [(name if times == 1 and name != "_" else f"{name}_{len(kinds) + n}", code) for n in range(times)]
        dtype, form = np.dtype(kinds), given["DATA"][0]
        count = int(given["POINTS"][0]) if "POINTS" in given else int(given["WIDTH"][0]) * int(given["HEIGHT"][0])
        if count < 0:
            raise ValueError(f"{count} points")
    except (KeyError, ValueError, IndexError, TypeError) as error:
        raise damaged(path, error) from error
    if form == "binary_compressed":
        return [Scan(lambda: _unpacked(path, start, dtype, count))]
    return [Scan(lambda: _records(path, start, len(header), dtype, count, form == "ascii", True))]


def _header(path: Path, last: str) -> tuple[list[list[str]], int]:
    with path.open("rb") as file:
        header = []
        for _ in range(_LONGEST_HEADER):
            header.append(file.readline(100_000).decode("utf-8-sig", "replace").split())
            if header[-1][:1] == [last]:
                return header, file.tell()
    raise damaged(path, f"no {last}")


def _records(
    path: Path, start: int, lines: int, dtype: np.dtype, count: int, is_text: bool, is_all: bool
) -> Iterator[Chunk]:
    """With `is_all`, nothing may follow the points."""
    POINTS.require(count, path)
    names = dtype.names or ()
    with path.open("rb") as file:
        file.seek(start)
        if is_text:
            text = io.TextIOWrapper(file, "latin-1")
            for block in number_rows(lines_of(text, path), path, lines + 1, count):
                if block.shape[1] != len(names):
                    raise damaged(path, f"{block.shape[1]} of {len(names)} columns", lines + 1)
                yield _chunk(dict(zip(names, block.T, strict=True)), dtype, path)
            if is_all and text.read(1000).strip():
                raise damaged(path, f"more than its {count} points", lines + count + 1)
            return
        room = (path.stat().st_size - start) // max(dtype.itemsize, 1)
        file.seek(start + min(max(count, 0), room) * dtype.itemsize)
        # PCL pads its files with zeros.
        if not 0 <= count <= room or (is_all and file.read(1000).strip(b"\0\r\n")):
            raise damaged(path, f"{room} points, and not {count}")
        file.seek(start)
        for first in range(0, count, CHUNK):
            rows = np.fromfile(file, dtype, min(CHUNK, count - first))
            yield _chunk({name: rows[name] for name in names}, dtype, path)


def _unpacked(path: Path, start: int, dtype: np.dtype, count: int) -> Iterator[Chunk]:
    """The fields lie one after another in one LZF block, so it cannot be read in parts."""
    FILE.require(path.stat().st_size, path)
    packed, size = np.fromfile(path, np.uint8, offset=start), count * dtype.itemsize
    if len(packed) < 8 or packed[4:8].view("<u4")[0] != size or size > _BEST_RATIO * len(packed):
        raise damaged(path, f"not {count} points")
    data = np.zeros(size, np.uint8)
    if not _expand(packed[8 : 8 + int(packed[:4].view("<u4")[0])], data):
        raise damaged(path, "LZF")
    columns = {name: np.frombuffer(data, at[0], count, count * at[1]) for name, at in (dtype.fields or {}).items()}
    yield _chunk(columns, dtype, path)


@compiled
def _expand(packed: np.ndarray, data: np.ndarray) -> bool:
    read = written = np.int64(0)
    while read + 1 < len(packed):
        control = np.int64(packed[read])
        read += 1
        if control < 32:
            source, start, length = packed, read, control + 1
            read += length
        else:
            length = (control >> 5) + 2
            if length == 9 and read + 1 < len(packed):
                length += packed[read]
                read += 1
            source, start = data, written - ((control & 31) << 8) - np.int64(packed[read]) - 1
            read += 1
        if start < 0 or read > len(packed) or written + length > len(data):
            return False
        for step in range(length):
            data[written + step] = source[start + step]
        written += length
    return bool(written == len(data))


def _chunk(columns: dict[str, np.ndarray], dtype: np.dtype, path: Path) -> Chunk:
    for name in [name for name in columns if name in ("rgb", "rgba") and dtype[name].itemsize == 4]:
        packed = np.ascontiguousarray(columns.pop(name), dtype[name]).view(np.uint8).reshape(-1, 4)
        columns |= {"red": packed[:, 2], "green": packed[:, 1], "blue": packed[:, 0]}
    return Chunk.of({name: values for name, values in columns.items() if not name.startswith("__")}, path)
