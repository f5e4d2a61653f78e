"""Write a cloud in the format that its name asks for."""

from collections.abc import Iterable
from pathlib import Path

import laspy
import numpy as np

from control.messages import InputError, Text
from pointcloud.formats.copc import write_copc
from pointcloud.formats.las import Record, write_records
from pointcloud.formats.packing import COLOURS, chunk_of
from pointcloud.formats.records import PLY_TYPES

_TEXT = {".xyz": " ", ".txt": " ", ".csv": ","}
WRITTEN = (".laz", ".las", ".ply", ".pcd", *_TEXT)


def require_writable(path: Path) -> None:
    if path.suffix.lower() not in WRITTEN:
        endings = ", ".join((".copc.laz", *WRITTEN))
        cause = Text("This is not the name of a cloud that can be written.", "该名称不是可写出的点云格式。")
        raise InputError(cause, Text(f"End -o with one of {endings}.", f"-o 须以 {endings} 之一结尾。"), path)


def write_cloud(path: Path, header: laspy.LasHeader, records: Iterable[Record]) -> int:
    """Returns the number of points."""
    require_writable(path)
    counts: list[int] = []

    def counted(record: Record) -> Record:
        counts.append(len(record))
        return record

    records = map(counted, records)
    if path.name.lower().endswith(".copc.laz"):
        write_copc(path, header, records)
    elif path.suffix.lower() in (".las", ".laz"):
        write_records(path, header, records)
    else:
        _write_plain(path, header, records)
    return sum(counts)


def _write_plain(path: Path, header: laspy.LasHeader, records: Iterable[Record]) -> None:
    def table(record: Record) -> np.ndarray:
        chunk = chunk_of(record)
        columns = dict(zip("xyz", chunk.points.T, strict=True))
        for name, values in chunk.fields.items():
            # Viewers take colours only as bytes, and PLY has no integers of 64 bits.
            narrow = values.astype(float) if values.itemsize == 8 else values
            columns["_".join(name.split())] = (values >> 8).astype(np.uint8) if name in COLOURS and is_deep else narrow
        return np.rec.fromarrays(list(columns.values()), [(name, values.dtype) for name, values in columns.items()])

    suffix, count, is_deep = path.suffix.lower(), 0, None
    kind = table(laspy.ScaleAwarePointRecord.zeros(0, header=header)).dtype
    with path.open("wb") as file:
        for record in records:
            if is_deep is None:
                is_deep = "red" in record.array.dtype.names and bool(record.red.max(initial=0) > 255)
                kind = table(record[:0]).dtype
                file.write(_heading(suffix, kind, 0))
            rows, count = table(record), count + len(record)
            if suffix in _TEXT:
                digits = [f"%.{max(0, -int(np.floor(np.log10(abs(scale)))))}f" for scale in header.scales]
                np.savetxt(file, rows, digits + ["%.15g"] * (len(kind.names or ()) - 3), _TEXT[suffix])
            else:
                rows.tofile(file)
        file.seek(0)
        file.write(_heading(suffix, kind, count))


def _heading(suffix: str, kind: np.dtype, count: int) -> bytes:
    """Of one length whatever the count, so that it can be written again at the end."""
    names = kind.names or ()
    if suffix in _TEXT:
        lines = [_TEXT[suffix].join(names)]
    elif suffix == ".ply":
        words = {np.dtype(code): word for word, code in PLY_TYPES.items()}
        lines = ["ply", "format binary_little_endian 1.0", f"element vertex {count:012d}"]
        lines += [*(f"property {words[kind[name]]} {name}" for name in names), "end_header"]
    else:
        columns = {"FIELDS": names, "SIZE": [kind[name].itemsize for name in names]}
        columns |= {"TYPE": [kind[name].kind.upper() for name in names], "COUNT": [1] * len(names)}
        lines = ["VERSION 0.7", *(" ".join(map(str, [key, *values])) for key, values in columns.items())]
        lines += [f"WIDTH {count:<12}", "HEIGHT 1", "VIEWPOINT 0 0 0 1 0 0 0", f"POINTS {count:<12}", "DATA binary"]
    return ("\n".join(lines) + "\n").encode()
