import csv
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from control.adjustment.estimation import adjust_network
from control.adjustment.network import Network
from control.adjustment.quality import deviations, ellipses, sides
from control.formats.angles import ARCSECOND, parse_angle
from control.formats.cosa import read_plane
from control.formats.gama import read_gama
from control.formats.xml import read_xml

AXES = {"en": ((0, 1), (1, 1)), "ne": ((1, 1), (0, 1)), "sw": ((1, -1), (0, -1))}


def assert_agrees_with_gama(solution, answer, axes):
    root = ElementTree.parse(answer).getroot()
    assert solution.redundancy == int(root.findtext(".//{*}degrees-of-freedom"))
    assert solution.defect == int(root.findtext(".//{*}defect"))
    assert solution.sigma0 == pytest.approx(float(root.findtext(".//{*}aposteriori")), rel=1e-3)
    size, band = (int(root.findtext(f".//{{*}}cov-mat/{{*}}{tag}")) for tag in ("dim", "band"))
    entries = [float(element.text) for element in root.findall(".//{*}cov-mat/{*}flt")]
    variances = iter(entries[at] for at in np.cumsum([0, *(min(band + 1, size - row) for row in range(size - 1))]))
    ours, compared = deviations(solution), 0
    for point in root.find(".//{*}adjusted"):
        row = solution.names.index(point.findtext("{*}id").strip())
        for element in point[1:]:
            axis, sign = (*AXES[axes], (2, 1))["xyz".index(element.tag[-1].lower())]
            assert solution.coordinates[row, axis] == pytest.approx(sign * float(element.text), abs=1e-4)
            assert ours[row, axis] == pytest.approx(next(variances) ** 0.5 / 1000, abs=1e-4)
            compared += 1
    assert compared == solution.adjusted.sum()
    assert solution.redundancies.sum() == pytest.approx(solution.redundancy, abs=1e-3)


@pytest.mark.parametrize("number", range(34))
def test_gama_networks(data, number):
    folder = data("control/gama")
    entry = list(csv.DictReader((folder / "index.csv").read_text().splitlines()))[number]
    read_gama(read_xml(folder / f"{entry['network']}.gkf"), network := Network())
    assert_agrees_with_gama(adjust_network(network), folder / f"{entry['network']}.gama.xml", entry["axes_xy"])

    # The same again with no approximate coordinates, where fixed points give the datum and angles the handedness.
    if entry["defect"] == "0" and re.search("direction|angle|dh|vec", entry["observations"]):
        for point in network.points.values():
            point.coordinates[~point.fixed] = np.nan
        assert_agrees_with_gama(adjust_network(network), folder / f"{entry['network']}.gama.xml", entry["axes_xy"])


@pytest.mark.parametrize("name", ["bridge6", "plane1", "plane2"])
def test_cosa_networks_agree_with_gama(data, name):
    read_plane(data(f"control/cosa/{name}.in2"), network := Network())
    assert_agrees_with_gama(adjust_network(network), data(f"control/cosa/{name}.gama.xml"), "ne")


def test_bridge6_gives_its_ou2(data):
    read_plane(data("control/cosa/bridge6.in2"), network := Network())
    network.trusts_prior = True  # As COSA was set for this print.
    solution = adjust_network(network)
    printed = [line.split() for line in data("control/cosa/bridge6.ou2").read_text("gbk").splitlines()]
    assert (round(solution.sigma0, 2), solution.redundancy) == (2.53, 18)
    assert solution.sigma0**2 * 18 == pytest.approx(115.083, abs=0.002)

    points = [row for row in printed if len(row) == 9 and row[0] in solution.names and row[1] not in solution.names]
    assert len(points) == 6
    for name, north, east, sd_north, sd_east, _, major, minor, azimuth in points:
        row = solution.names.index(name)
        assert solution.coordinates[row, :2] == pytest.approx((float(east), float(north)), abs=1e-4)
        ours = [*deviations(solution)[row, :2], *ellipses(solution.covariances)[row, :2]]
        assert 100 * np.array(ours) == pytest.approx([float(cm) for cm in (sd_east, sd_north, major, minor)], abs=0.001)
        assert np.sin(ellipses(solution.covariances)[row, 2] - parse_angle(azimuth, packed=True)) == pytest.approx(
            0, abs=1e-3
        )

    found = sides(solution)
    weakest = (found.length_deviations / found.lengths).argmax()
    assert {solution.names[end] for end in found.ends[weakest]} == {"DQ3", "DQ6"}
    assert found.lengths[weakest] / found.length_deviations[weakest] == pytest.approx(467000, abs=1000)
    assert found.azimuth_deviations[weakest] / ARCSECOND == pytest.approx(0.88, abs=0.005)
    assert 100 * found.ellipses[weakest, :2] == pytest.approx((0.336, 0.154), abs=0.001)
