"""The recipe."""

from typing import Any

from control.standards import load_standard
from tribrach.language import choose_language
from tribrach.lines.aerial.checks import product_checks
from tribrach.lines.aerial.cover import layers_of
from tribrach.lines.aerial.inputs import Survey, read_survey
from tribrach.lines.aerial.orthophoto import make_orthophoto
from tribrach.lines.aerial.products import publish_products
from tribrach.lines.aerial.report import aerial_report
from tribrach.lines.aerial.review import review_block
from tribrach.lines.aerial.sizes import choose_sizes, specify
from tribrach.lines.aerial.storing import publish_block
from tribrach.lines.aerial.surfaces import make_surfaces, store_pyramids
from tribrach.lines.aerial.ties import find_ties
from tribrach.lines.aerial.triangulation import triangulate
from tribrach.lines.jobs import job_text
from tribrach.lines.maps.drafting import draft
from tribrach.lines.options import AerialOptions
from tribrach.reports.render import write_report
from tribrach.stages.budget import Cost
from tribrach.stages.workspace import Workspace


def run_stages(space: Workspace, options: AerialOptions) -> dict[str, Any]:
    standard = load_standard(options.standard)
    survey = read_survey(options, space.out)
    space.write_text("job.toml", job_text("aerial", options, space.out))
    space.announce(_cost(survey, options.until == "all"))

    ties = find_ties(space, survey)
    triangulation = triangulate(space, survey, ties)
    publish_block(space, triangulation)
    sizes = choose_sizes(options, standard, triangulation)

    surfaces = pyramids = None
    if options.until == "all":
        pyramids = store_pyramids(space, triangulation, sizes.dom, sizes.matching)
        surfaces = make_surfaces(space, triangulation, pyramids, sizes)
    specification, notices = specify(options, standard, triangulation, surfaces)
    found = review_block(space, specification, triangulation, notices)

    products = None
    if surfaces is not None and pyramids is not None:
        orthophoto = make_orthophoto(
            space,
            triangulation,
            pyramids,
            surfaces.dsm,
            surfaces.terrain,
            surfaces.outline,
            surfaces.dsm.pieces.key,
            sizes.dom,
        )
        layers = layers_of(space, surfaces, orthophoto, survey.system)
        features = draft(space, layers, specification, options, found, dom=orthophoto.dom)
        products = publish_products(space, triangulation, pyramids, surfaces, orthophoto, features, specification)
        found.checks += product_checks(specification, triangulation, products)

    report = aerial_report(space, specification, triangulation, products, found)
    return write_report(report, choose_language(options.lang), space.writing)


def _cost(survey: Survey, is_whole: bool) -> Cost:
    count, pixels = len(survey.photos), sum(photo.width * photo.height for photo in survey.photos)
    seconds = count + 0.04e-6 * pixels + is_whole * (0.6 * count + 0.3e-6 * pixels)
    return Cost(seconds, 2e6 * count + is_whole * 2 * pixels, 2e6 * count + 16 * count**2)
