"""The tests of a level, its rods and a theodolite."""

from pathlib import Path
from typing import Any

from control.formats.angles import format_angle
from control.formats.settings import read_settings
from control.levelling.instruments import InstrumentBook
from control.messages import Text
from control.standards import Check
from control.traverse.rounds import circle_settings
from tribrach.lines.job import Job
from tribrach.lines.options.control import InstrumentOptions
from tribrach.reports.document import Section, Table, Words, number

_LIMITED = {
    "rod_bend": Text("Bend of the rod", "标尺弯曲差"),
    "rod_zero": Text("Zero difference of the pair", "一对标尺零点不等差"),
    "rod_constant": Text("Error of the red face's constant", "基辅分划常数偏差"),
    "rod_metre": Text("Error of the rods' metre", "名义米长偏差"),
    "rod_decimetre": Text("Error of a decimetre line", "分米分划误差"),
    "stadia_error": Text("Relative deviation of the stadia constant", "视距乘常数相对中误差"),
    "focusing": Text("Error of the focusing lens", "调焦透镜运行误差"),
    "collimation": Text("Collimation angle", "i 角"),
    "station_error": Text("Deviation of a station's rise", "测站高差观测中误差"),
    "vertical_axis": Text("Error of the vertical axis", "竖轴误差"),
    "micrometer_run": Text("Run of the micrometer", "测微器行差"),
    "vertical_angle": Text("Deviation of a vertical angle", "一测回垂直角中误差"),
}
_OTHERS = {
    "first_constant": Text("First rod's constant, mm", "第一根标尺常数 mm"),
    "second_constant": Text("Second rod's constant, mm", "第二根标尺常数 mm"),
    "metre": Text("Nominal metre, mm", "名义米长 mm"),
    "multiplier": Text("Stadia multiplier", "视距乘常数"),
    "addend": Text("Stadia addend, m", "视距加常数 m"),
    "multiplier_deviation": Text("Deviation of the multiplier", "乘常数中误差"),
    "focusing_slope": Text("Slope of the sight, mm/m", "视线斜率 K mm/m"),
    "true_reading": Text("True reading on the far rod, mm", "远尺应有读数 mm"),
}


def run_instrument(options: InstrumentOptions, out: Path | str) -> dict[str, Any]:
    job = Job("control instrument", options, out)
    book = read_settings(options.book, InstrumentBook)
    results = job.data["instrument"] = book.results()
    job.checks += [
        Check.at_most(f"instrument.{name}", _LIMITED[name], abs(value), job.limit(name))
        for name, value in results.items()
        if name in _LIMITED
    ]
    if not job.checks:
        job.unjudged("instrument.tested", Text("The file holds no test.", "文件中没有检验记录。"))
    if results:
        rows: list[list[Words]] = [[(_LIMITED | _OTHERS)[name], number(value, 4)] for name, value in results.items()]
        job.sections.append(
            Section(Text("Results", "检验结果"), [Table((Text("Figure", "项目"), Text("Value", "数值")), rows)])
        )
    if book.circle:
        settings = job.data["circle"] = [
            format_angle(angle) for angle in circle_settings(book.circle.rounds, book.circle.instrument)
        ]
        table = Table(
            (Text("Round", "测回"), Text("Setting", "度盘位置")),
            [[str(at), text] for at, text in enumerate(settings, 1)],
        )
        job.sections.append(Section(Text("Circle settings", "度盘配置"), [table]))
    return job.finish(Text("Instrument test report", "仪器检验报告"))
