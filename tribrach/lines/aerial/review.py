"""Everything that is checked and told about an adjusted block, before any product."""

import numpy as np

from control.messages import Notice
from mapping.specification import Specification
from photogram.block import groups
from photogram.planning.quality import Flight
from tribrach.lines.aerial.checks import block_checks, if_scaled
from tribrach.lines.aerial.flight import check_photography, review_flight
from tribrach.lines.aerial.joins import check_models, check_neighbours
from tribrach.lines.aerial.offers import offer_marks
from tribrach.lines.aerial.precision import review_precision
from tribrach.lines.aerial.storing import stored_block
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.reports.document import Findings
from tribrach.stages.workspace import Workspace

# The level of the higher ground among a photo's ties, which stays under most roofs and crowns.
_HIGHER_GROUND = 75


def review_block(
    space: Workspace, specification: Specification, triangulation: Triangulation, notices: list[Notice]
) -> Findings:
    stored = stored_block(triangulation)
    found = Findings(block_checks(specification, triangulation), list(notices))
    found.add(
        offer_marks(space, triangulation),
        review_precision(specification, triangulation, stored),
        check_models(specification, triangulation),
        check_neighbours(specification, stored, triangulation.survey.options.neighbour),
    )
    survey, block = triangulation.survey, stored.in_grid()
    ground = np.full(len(block.centres), np.nan)
    for photo, rows in groups(block.observations.photo):
        ground[photo] = np.percentile(block.points[block.observations.point[rows], 2], _HIGHER_GROUND)
    views = {photo: block.view(photo) for photo in np.flatnonzero(triangulation.looks_down & block.oriented).tolist()}
    shutter = np.array([photo.shutter for photo in survey.photos])
    flight = Flight(views, triangulation.strips, ground, triangulation.has_scale, survey.log.times, shutter)
    photography, is_drone = check_photography(specification, flight, survey, survey.options, survey.log, survey.system)
    names = [photo.name for photo in survey.photos]
    found.add(review_flight(specification, flight, names, survey.boundary, is_drone), photography)
    found.checks = if_scaled(found.checks, triangulation)
    return found
