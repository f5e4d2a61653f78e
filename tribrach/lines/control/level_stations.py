"""The checks at each set-up of a level."""

from collections.abc import Sequence
from itertools import accumulate

from control.levelling.stations import Book
from control.messages import Notice, Text
from tribrach.lines.job import Job, held_to, millimetres
from tribrach.lines.options import NetworkOptions
from tribrach.reports.document import Flagged, Section, Table, Words, number

# In metres: instruments round what they record.
_ROUNDING = 0.0006


def check_stations(job: Job, options: NetworkOptions, books: Sequence[Book], order: str | None) -> None:
    names = ("level_sight", "level_imbalance", "level_running_imbalance", "level_faces", "level_face_rises")
    limits = [job.limit(name, order, instrument=options.level) for name in names]
    titles = (
        Text("Sight m", "视线长度 m"),
        Text("Imbalance m", "前后视距差 m"),
        Text("Running imbalance m", "视距累积差 m"),
        Text("K + black - red mm", "黑红面读数差 mm"),
        Text("Two rises mm", "两次高差之差 mm"),
    )
    figures, heights = [], []
    rows: list[list[Words | Flagged]] = []
    for book in books:
        running = [
            total
            for stretch in book.sections(options.benchmarks)
            for total in accumulate(s.back_distance - s.fore_distance for s in stretch)
        ]
        for station, imbalance, height in zip(book.stations, running, book.heights(), strict=True):
            values = (
                max(station.back_distance, station.fore_distance),
                station.back_distance - station.fore_distance,
                imbalance,
                millimetres(max(station.faces, key=abs, default=None)),
                1000 * (station.rises[0] - station.rises[1]) if len(station.rises) > 1 else None,
            )
            figures.append((f"{book.file.name}:{station.line}", values))
            heights.append((station.fore, height, station.recorded, book, station.line))
            cells = [held_to(value, limit) for value, limit in zip(values, limits, strict=True)]
            rows.append(
                [f"{station.back or '·'} - {station.fore or '·'}", *cells, number(station.rise, 5), number(height, 5)]
            )
        heights += [
            (name, (book.start_height or 0) + rise, recorded, book, None) for name, rise, recorded in book.side_shots
        ]
    for column, (name, title, limit) in enumerate(zip(names, titles, limits, strict=True)):
        plain = Text(title.en.rpartition(" ")[0], title.zh.rpartition(" ")[0])
        job.hold(
            f"stations.{name.removeprefix('level_')}",
            plain,
            ((place, values[column], limit) for place, values in figures),
        )
    for book in books:
        if wrong := [
            (n, line)
            for n, height, recorded, of, line in heights
            if of is book and recorded is not None and abs(height - recorded) > _ROUNDING
        ]:
            cause = Text(
                f"From {wrong[0][0]} on, the readings do not give the recorded heights.",
                f"自 {wrong[0][0]} 起，由读数算得的高程与仪器记录不符。",
            )
            job.notices.append(
                Notice(
                    cause,
                    Text("Look for a deleted or edited record.", "请检查是否有记录被删改。"),
                    book.file,
                    wrong[0][1],
                )
            )
    blocks = [
        Table((Text("Station", "测站"), *titles, Text("Rise m", "高差 m"), Text("Raw height m", "概略高程 m")), rows)
    ]
    if shots := [[name, number(height, 5)] for name, height, _, _, line in heights if line is None]:
        blocks.append(Table((Text("Intermediate sight", "间视点"), Text("Raw height m", "概略高程 m")), shots))
    job.sections.append(Section(Text("Level stations", "水准测站"), blocks))
    job.data["stations"] = [
        {"point": name, "height": height, "recorded": recorded} for name, height, recorded, _, _ in heights
    ]
