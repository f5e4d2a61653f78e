"""From any mix of field files to adjusted coordinates and heights."""

from pathlib import Path
from typing import Any

import numpy as np

from control.adjustment.datum import set_datum
from control.adjustment.estimation import adjust_network
from control.adjustment.network import Kind, Network
from control.adjustment.quality import reweight
from control.formats.books import Corrections
from control.formats.fieldwork import Fieldwork, read_fieldwork
from control.formats.points import PointList
from control.geodesy.geocentric import geocentric_from
from control.messages import InputError, Notice, Text, listed
from control.standards import Check
from tribrach.lines.control.angles import add_rounds, check_conditions, check_rounds, reduce_to_grid
from tribrach.lines.control.baselines import add_baselines, check_baselines, check_constraint, in_grid
from tribrach.lines.control.closures import check_traverses
from tribrach.lines.control.levelling import add_levelling
from tribrach.lines.control.results import report_solution
from tribrach.lines.control.static import add_rinex
from tribrach.lines.job import Job
from tribrach.lines.options import NetworkOptions


def run_adjust(options: NetworkOptions, out: Path | str) -> dict[str, Any]:
    return adjust_fieldwork(
        Job("control adjust", options, out), options, Text("Control survey report", "控制网平差报告")
    )


def run_level(options: NetworkOptions, out: Path | str) -> dict[str, Any]:
    return adjust_fieldwork(Job("control level", options, out), options, Text("Levelling report", "高程控制测量报告"))


def run_plan(options: NetworkOptions, out: Path | str) -> dict[str, Any]:
    """The known table gives every point's design position; those typed as known or fixed are held."""
    job = Job("plan network", options, out)
    network = read_fieldwork(options.files, _corrections(options), planned=True).network
    deviations = {}
    if options.known:
        design = job.in_job_system(job.read_points(options.known))
        for name, coordinates in zip(design.names, design.coordinates, strict=True):
            if name in network.points:
                network.points[name].coordinates[:] = coordinates
                network.points[name].fixed |= np.isfinite(coordinates) & (name in design.fixed)
        deviations = dict(zip(design.names, design.deviations, strict=True))
    set_datum(network, options.datum, options.stable, deviations)
    job.notices += network.notices
    report_solution(job, network, adjust_network(network, planned=True), level_order=options.level_order, planned=True)
    return job.finish(Text("Predicted precision of a planned network", "控制网设计精度估算"))


def adjust_fieldwork(job: Job, options: NetworkOptions, title: Text) -> dict[str, Any]:
    work = read_fieldwork(options.files, _corrections(options))
    network = work.network
    job.notices += network.notices
    if work.rinex:
        add_rinex(job, work.rinex, work.baselines)
    known = job.in_job_system(job.read_points(options.known)) if options.known else None
    if known:
        _hold(job, known, work)
    has_plan = options.datum != "fixed" or any(point.fixed[0] for point in network.points.values())

    if work.books or work.runs:
        add_levelling(job, options, work)
    reduced = check_rounds(job, options, work.setups) if work.setups else []
    on_ground = range(0)
    if reduced and (has_plan or job.command == "control adjust"):
        has_heights = options.datum != "fixed" or any(point.fixed[2] for point in network.points.values())
        on_ground = add_rounds(job, options, reduced, network, with_heights=has_heights)
    free = check_baselines(job, work.baselines) if work.baselines.observations else None

    if free and not network.observations and not known:
        report_solution(job, work.baselines, in_grid(job, free), level_order=options.level_order, planned=False)
    elif network.observations or free:
        if free:
            add_baselines(job, free, network, options.baseline_heights)
        reduce_to_grid(job, network, on_ground)
        check_conditions(job, network)
        check_traverses(job, network)
        _prepare(job, options, network, known)
        solution = adjust_network(network)
        if free:
            check_constraint(job, free, network, solution)
        report_solution(job, network, solution, level_order=options.level_order, planned=False)
    elif reduced:
        lacking = Text(
            "No known points were given, so only the stations were checked.", "未给出已知点，只作了测站检查。"
        )
        job.checks.append(
            Check.precondition("network.adjusted", Text("The network is adjusted", "已完成平差"), lacking)
        )
    elif not job.checks:
        raise InputError(
            Text("The files hold no observations.", "文件中没有观测值。"),
            Text("Check the files.", "请检查文件。"),
            options.files[0],
        )
    return job.finish(title)


def _corrections(options: NetworkOptions) -> Corrections:
    first, second = (constant / 1000 for constant in options.rod_constants)
    return Corrections(
        (first, second),
        options.refraction,
        options.addend / 1000,
        options.multiplier,
        options.reference_index,
        options.wavelength / 1000,
    )


def _hold(job: Job, known: PointList, work: Fieldwork) -> None:
    observed = {
        *work.network.points,
        *work.baselines.points,
        *(name for run in work.runs for name in (run.start, run.end)),
    }
    observed |= {name for book in work.books for station in book.stations for name in (station.back, station.fore)}
    observed |= {
        name for setup in work.setups for name in (setup.station, *(reading.target for reading in setup.readings))
    }
    for name, coordinates, line in zip(known.names, known.coordinates, known.lines, strict=True):
        if name in observed:
            work.network.fix(name, coordinates, known.path, line)
        if name in work.baselines.points and not known.system.is_local and np.isfinite(coordinates[0]):
            work.baselines.positions.setdefault(
                name, geocentric_from(np.nan_to_num(coordinates)[None], known.system)[0]
            )
    if unused := listed(name for name in known.names if name not in observed):
        cause = Text(
            f"These known points are in no observation: {unused}.", f"下列已知点未出现在任何观测中：{unused}。"
        )
        job.notices.append(
            Notice(cause, Text("If they should be, make the names agree.", "若应联测，请使点名一致。"), known.path)
        )


def _prepare(job: Job, options: NetworkOptions, network: Network, known: PointList | None) -> None:
    """Settle the datum and the weights."""
    observed = {name for seen in network.observations for name in seen.names}
    if idle := [name for name, point in network.points.items() if name not in observed and point.fixed.any()]:
        job.notices.append(
            Notice(
                Text(f"No observation reaches the known points {listed(idle)}.", f"已知点 {listed(idle)} 没有观测值。")
            )
        )
    set_datum(
        network, options.datum, options.stable, dict(zip(known.names, known.deviations, strict=True)) if known else {}
    )
    if options.precision:
        network.trusts_prior = options.precision == "prior"
    if options.reweight:
        factors = listed(f"{Kind(kind).name.lower()} × {factor:.2f}" for kind, factor in reweight(network).items())
        job.notices.append(
            Notice(Text(f"Deviations were rescaled: {factors}.", f"已按方差分量调整中误差：{factors}。"))
        )
