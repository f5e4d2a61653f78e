"""The rules on how a height network is laid out: its sights, its crossings, and its lines."""

import math
from collections.abc import Collection, Sequence

from control.adjustment.loops import find_chains
from control.levelling.sections import Section
from control.messages import Text, listed
from control.standards import Check
from tribrach.lines.job import Job


def check_methods(job: Job, sections: Sequence[Section], order: str | None) -> None:
    placed = [(f"{section.mean.start} - {section.mean.end}", section) for section in sections]
    sights = [(at, run.method, sight) for at, section in placed for run in section.runs for sight in run.sights]
    longest = {"reciprocal": job.limit("trig_side", order), "leapfrog": job.limit("leapfrog_side", order)}
    job.hold(
        "sections.trig_side",
        Text("Length of a sight", "三角高程边长"),
        (
            (at, length / 1000, longest[method] if longest[method].value else longest["reciprocal"])
            for at, method, (length, _) in sights
        ),
    )
    job.hold(
        "sections.inclination",
        Text("Inclination of a sight", "视线倾角"),
        ((at, math.degrees(angle), job.limit("trig_inclination", order)) for at, _, (_, angle) in sights),
    )
    most, share = job.limit("leapfrog_imbalance", order), job.limit("leapfrog_imbalance_share", order)
    leaps = [(at, run.sights[0][0], run.sights[1][0]) for at, s in placed for run in s.runs if len(run.sights) == 2]
    job.hold(
        "sections.imbalance",
        Text("Imbalance of a leapfrog", "中点法前后视距差"),
        ((at, back - fore, most if most.clause else share.times(max(back, fore), "m")) for at, back, fore in leaps),
    )

    crossings = [(at, s, s.mean.method) for at, s in placed if s.mean.method.startswith("river")]
    job.hold(
        "sections.river_sight",
        Text("Length of a crossing", "跨河视线长度"),
        ((at, s.mean.length / 1000, job.limit(f"{method}_sight", order)) for at, s, method in crossings),
    )
    job.checks += Check.worst_of(
        Check.at_least("sections.river_rounds", Text("Rounds of a crossing", "跨河测回数"), len(s.runs), least).at(at)
        for at, s, method in crossings
        if (least := job.limit(f"{method}_rounds", order)).value
    )
    for method, once in (
        ("reciprocal", [at for at, s in placed if s.mean.method == "reciprocal" and not s.is_two_way]),
        ("river", [at for at, s, _ in crossings if len(s.runs) < 2]),
    ):
        if once:
            lacking = Text(f"Observed only once: {listed(once)}.", f"下列边只有单程观测：{listed(once)}。")
            title = Text("Observed both ways, or twice", "对向或重复观测")
            job.checks.append(Check.precondition(f"sections.{method}", title, lacking))


def check_lines(job: Job, sections: Sequence[Section], known: Collection[str], order: str | None) -> None:
    runs = [section.mean for section in sections]
    chains = [
        (chain, runs[chain.lines[0]].order or order)
        for chain in find_chains([(run.start, run.end, run.length) for run in runs], known)
    ]
    to_nodes = []
    for chain, of_chain in chains:
        limit = job.limit("level_node_length", of_chain)
        if not limit.clause:
            limit = job.limit("node_share", of_chain).times(job.limit("level_length", of_chain).value, "km")
        to_nodes += [(chain.place, chain.length / 1000, limit)] if chain.kind == "node" else []
    job.hold("closures.node_line", Text("Length of a line to a node", "结点间路线长度"), to_nodes)
    job.hold(
        "closures.spur",
        Text("Length of a spur", "支线长度"),
        ((c.place, c.length / 1000, job.limit("level_spur_length", of)) for c, of in chains if c.kind == "spur"),
    )
    short, counts = 1000 * (job.limit("trig_short_side", order).value or 0), []
    for chain, of_chain in chains:
        sides = [runs[index].length for index in chain.lines if runs[index].method == "reciprocal"]
        if sides:
            name = "trig_short_sides" if max(sides) <= short else "trig_sides"
            counts.append((chain.place, len(sides), job.limit(name, of_chain)))
    job.hold("closures.trig_sides", Text("Sides of a trigonometric line", "三角高程导线边数"), counts)
