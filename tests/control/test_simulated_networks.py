import numpy as np
import pytest

from control.adjustment import quality
from control.adjustment.datum import set_datum
from control.adjustment.estimation import adjust_network
from control.adjustment.network import Kind, Network
from control.formats.cosa import read_plane
from tests.networks import cosa_text, grid

PLACES, SIGHTS = grid(4, np.random.default_rng(1), diagonals=True)
KNOWN = ("P0_0", "P3_3", "P0_3")


@pytest.fixture
def observe(write):
    random = np.random.default_rng(2)

    def observed(blunders=None):
        read_plane(write(cosa_text(PLACES, SIGHTS, KNOWN, random, blunders), "net.in2"), network := Network())
        network.trusts_prior = True
        return network

    return observed


def errors(solution):
    return solution.coordinates[:, :2] - [PLACES[name][::-1] for name in solution.names]


def test_predicted_deviations_match_the_scatter(observe):
    solutions = [adjust_network(observe()) for _ in range(300)]
    design = observe()
    for name, point in design.points.items():
        point.coordinates[:2] = PLACES[name][::-1]
    planned = adjust_network(design, planned=True)
    missed, free = np.array([errors(solution) for solution in solutions]), planned.adjusted[:, 0]
    # 300 trials know a deviation to 4%.
    assert np.sqrt((missed**2).mean(axis=0))[free] == pytest.approx(quality.deviations(planned)[free, :2], rel=0.14)
    sides = quality.sides(planned)
    along = np.column_stack([np.sin(sides.azimuths), np.cos(sides.azimuths)])
    stretched = ((missed[:, sides.ends[:, 1]] - missed[:, sides.ends[:, 0]]) * along).sum(axis=2)
    assert stretched.std(axis=0) == pytest.approx(sides.length_deviations, rel=0.14)
    assert np.mean([solution.sigma0**2 for solution in solutions]) == pytest.approx(4, rel=0.03)
    assert np.mean([len(quality.suspects(solution)) > 0 for solution in solutions]) < 0.08


def test_a_planted_blunder_is_named_first(observe):
    for station, targets in SIGHTS.items():
        target = max(targets)
        for letter, kind in (("L", Kind.DIRECTION), ("S", Kind.DISTANCE))[: 1 + (station < target)]:
            network = observe({(station, target, letter): 10})
            first = network.observations[quality.suspects(adjust_network(network))[0]]
            assert (first.station, first.target, first.kind) == (station, target, kind)


def test_the_detectable_error_is_found_four_times_in_five(observe):
    sound = observe()
    row = next(
        at for at, seen in enumerate(sound.observations) if seen.station == "P1_1" and seen.kind == Kind.DISTANCE
    )
    seen = sound.observations[row]
    blunders = {("P1_1", seen.target, "S"): adjust_network(sound).detectable[row] / seen.deviation}
    found = [abs(adjust_network(observe(blunders)).scores[row]) > 3.29 for _ in range(150)]
    assert np.mean(found) == pytest.approx(0.8, abs=0.1)


def test_variance_components_find_a_wrong_weight(write):
    random = np.random.default_rng(3)
    text = cosa_text(*grid(10, random), ("P0_0", "P9_9"), random).replace("2.0,3.0,0", "2.0,1.0,0")
    read_plane(write(text, "net.in2"), network := Network())
    assert quality.reweight(network) == pytest.approx({Kind.DIRECTION: 1, Kind.DISTANCE: 3}, rel=0.12)


@pytest.mark.parametrize(("datum", "stable"), [("free", ()), ("quasi-stable", KNOWN)])
def test_a_free_datum_moves_its_points_least(observe, datum, stable):
    network = observe()
    for name, point in network.points.items():
        point.coordinates[:2] = PLACES[name][::-1]
    set_datum(network, datum, stable, {})
    solution = adjust_network(network)
    rows = [solution.names.index(name) for name in stable or PLACES]
    moved, plan = errors(solution)[rows], solution.coordinates[rows, :2]
    assert solution.defect == 3
    assert moved.sum(axis=0) == pytest.approx(0, abs=1e-6)
    assert ((plan - plan.mean(axis=0)) * moved[:, ::-1] * (1, -1)).sum() == pytest.approx(0, abs=1e-3)
