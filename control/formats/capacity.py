"""How large an input may be. Each figure is far above real use, and is tested before memory is taken for it."""

from dataclasses import dataclass
from pathlib import Path

from control.messages import InputError, Text

_SPLIT = Text("Split it into parts; if it should be small, copy it again.", "请拆分；若文件本不应这么大，请重新拷贝。")
_EXPORT = Text("It is probably damaged: export it again.", "文件可能已损坏，请重新导出。")


@dataclass(frozen=True)
class Capacity:
    most: int
    counted: Text
    remedy: Text

    def require(self, amount: float, path: Path | None, line: int | None = None) -> None:
        if not amount <= self.most:
            raise self.exceeded(path, line)

    def exceeded(self, path: Path | None, line: int | None = None) -> InputError:
        cause = Text(
            f"It is past the limit of {self.most:,} {self.counted.en}.", f"超出上限：{self.most:,} {self.counted.zh}。"
        )
        return InputError(cause, self.remedy, path, line)


FILE = Capacity(4 * 10**9, Text("bytes in a file that is read whole", "字节（须整体读入的文件）"), _SPLIT)
BLOCK = Capacity(32 * 10**9, Text("bytes in a block or a model", "字节（空三成果或模型）"), _SPLIT)
UNPACKED = Capacity(2 * 10**9, Text("bytes when unpacked", "字节（解压后）"), _SPLIT)
SHEET = Capacity(
    10**8,
    Text("cells from A1 to a sheet's last row and column", "个单元格（自 A1 至工作表的末行末列）"),
    Text("Delete the stray cells far from the table.", "请删去远离表格的零散单元格。"),
)
NESTING = Capacity(50, Text("levels of nesting", "层嵌套"), _EXPORT)
NUMBER = Capacity(10**15, Text("for a number", "（数值）"), Text("Correct the value.", "请改正该值。"))
LINE = Capacity(10**5, Text("characters in a line", "个字符（单行）"), _EXPORT)
PIXELS = Capacity(
    2 * 10**9, Text("pixels in a photo", "像素（单张像片）"), Text("Reduce its resolution.", "请降低其分辨率。")
)
POINTS = Capacity(10**11, Text("points in one file", "个点（单个文件）"), _SPLIT)
CELLS = Capacity(
    10**13,
    Text("cells in a raster", "个像元（单幅栅格）"),
    Text("Check its extent and the size of its cells.", "请检查其范围和像元大小。"),
)
TRIANGLES = Capacity(10**8, Text("triangles in a mesh", "个三角面（单个模型）"), _SPLIT)
