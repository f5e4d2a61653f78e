"""Write an adjusted block for other programs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from control.messages import InputError, Notice, Text
from control.standards import Check
from mapping.inspection.accuracy import rmse
from photogram.formats.colmap import model_texts
from photogram.formats.exchange import blocks_exchange_text, orientation_table, patb_texts
from photogram.formats.stored import read_block
from tribrach.lines.job import Job
from tribrach.lines.options.aerial import ExportOptions
from tribrach.reports.document import Facts, Section, number

# A format that makes the ties fit this much worse has lost something that matters.
_WORSE = 1.5


def run_export(options: ExportOptions, out: Path | str) -> dict[str, Any]:
    stored = read_block(options.job)
    if Path(out).resolve() == (options.job if options.job.is_dir() else options.job.parent).resolve():
        cause = Text("The export would replace the job's own report.", "导出会覆盖该任务自己的报告。")
        raise InputError(cause, Text("Choose another folder with -o.", "请用 -o 另选文件夹。"), out)
    job, block = Job("at export", options, out), stored.block
    job.system, files = stored.frame.system, dict[str, str]()
    losses = {}
    if "colmap" in options.to:
        files |= {f"colmap/{name}": text for name, text in model_texts(stored.photo_names.tolist(), block).items()}
        east, north = stored.frame.origin
        cause = Text(
            f"COLMAP's model is in true metres, on a plane tangent at east {east:.0f}, north {north:.0f}, height 0.",
            f"COLMAP 模型采用站心坐标系（米），原点为 Y={east:.0f}、X={north:.0f}、高程 0。",
        )
        job.notices.append(Notice(cause))
        losses["COLMAP"] = replace(
            block, shutter=None, cameras=tuple(replace(camera, b2=0) for camera in block.cameras)
        )
    if "patb" in options.to:
        files |= {f"patb/{name}": text for name, text in patb_texts(stored).items()}
        losses["PAT-B"] = stored.in_grid()
    if "blocksexchange" in options.to:
        files["blocksexchange.xml"] = blocks_exchange_text(
            stored, f"{options.photos.resolve().as_posix()}/" if options.photos else ""
        )
        losses["BlocksExchange"] = replace(stored.in_grid(), shutter=None)
    if "table" in options.to:
        files["orientation.csv"] = orientation_table(stored, options.angles, with_deviations=True)
    for name, text in files.items():
        job.write_text(name, text)

    errors = {name: rmse(one.errors()) or 0 for name, one in ({"Tribrach": block} | losses).items()}
    for name in (name for name, error in errors.items() if error > _WORSE * errors["Tribrach"]):
        cause = Text(
            f"In {name} the ties fit to {errors[name]:.2f} px: "
            "it lacks the grid's scale, the earth's curve or a term of the camera.",
            f"{name} 中连接点的重投影误差为 {errors[name]:.2f} 像素：该格式不含投影变形、地球曲率或部分相机参数。",
        )
        job.notices.append(
            Notice(
                cause,
                Text(
                    "Let the other program correct for those, or adjust again there.",
                    "请在对方软件中作相应改正或重新平差。",
                ),
            )
        )
    lacking = Text(
        "An export checks nothing: the verdict is in the job's own report.", "导出不作检查，结论见该任务自己的报告。"
    )
    job.checks.append(Check.precondition("export.verdict", Text("The block is checked", "区域网已检查"), lacking))
    facts = [
        (Text(f"Reprojection RMS in {name}", f"{name} 中的重投影中误差"), f"{number(error, 2)} px")
        for name, error in errors.items()
    ]
    job.sections.append(
        Section(Text("Files", "导出文件"), [Facts([(Text("Written", "文件"), ", ".join(files)), *facts])])
    )
    job.data |= {"files": list(files), "origin": stored.frame.origin, "reprojection_rms_px": errors}
    return job.finish(Text("Export of a block", "空三成果导出"))
