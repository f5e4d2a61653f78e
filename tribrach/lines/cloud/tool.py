"""What those commands share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from control.geodesy.crs import resolve_crs
from control.messages import InputError, Notice, Text
from tribrach.language import choose_language
from tribrach.lines.jobs import input_paths
from tribrach.lines.options import JobOptions
from tribrach.reports.document import Report
from tribrach.reports.render import as_json
from tribrach.stages.files import written_whole
from tribrach.stages.workspace import Workspace, open_workspace


class Tool:
    def __init__(self, options: JobOptions, out: Path | str) -> None:
        self.options, self.out, self.notices = options, Path(out), list[Notice]()
        self.crs = resolve_crs(options.crs) if options.crs else None

    @contextmanager
    def writing(self) -> Iterator[Path]:
        self._prepare()
        with written_whole(self.out) as path:
            yield path

    @contextmanager
    def scratch(self) -> Iterator[Workspace]:
        """Beside the output, where there is room for it."""
        self._prepare()
        with (
            TemporaryDirectory(prefix="partial-", dir=self.out.parent) as folder,
            open_workspace(Path(folder), self.options) as space,
        ):
            yield space

    def done(self, lines: Sequence[Text | str], **data: Any) -> dict[str, Any]:
        """`summary` is what the command prints."""
        language = choose_language(self.options.lang)
        summary = [line if isinstance(line, str) else line.say(language) for line in lines]
        return as_json(Report(Text("", ""), Text("", ""), [], self.notices, [], data | {"summary": summary}), language)

    def wrote(self, count: int) -> Text:
        return Text(f"Wrote {count:,} points to {self.out}", f"已将 {count:,} 个点写入 {self.out}")

    def _prepare(self) -> None:
        if self.out.resolve() in {path.resolve() for path in input_paths(self.options)}:
            cause = Text("The run would write over its input.", "本次运行会覆盖输入文件。")
            raise InputError(cause, Text("Choose another name with -o.", "请用 -o 另取文件名。"), self.out)
        self.out.parent.mkdir(parents=True, exist_ok=True)


def require_one_of(options: JobOptions, *names: str) -> None:
    if sum(getattr(options, name) is not None for name in names) != 1:
        flags = [f"--{name.replace('_', '-')}" for name in names]
        raise InputError(
            Text("It is not clear what is wanted.", "未指明处理方式。"),
            Text(f"Give one of {', '.join(flags)}.", f"请给出 {'、'.join(flags)} 中的一项。"),
        )
