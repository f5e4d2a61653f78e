"""One simulated plant, scanned from tilted stations and run once."""

import pytest

from tests.tribrach.plant.truth import simulate
from tribrach.lines.plant import PlantOptions, run_plant


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("scans"), 1, 4, 0.0045, tilt=0.1)


@pytest.fixture(scope="session")
def plant_run(survey, tmp_path_factory):
    """The options, the folder and the report."""
    out = tmp_path_factory.mktemp("plant")
    options = PlantOptions(
        scans=(survey.folder,), targets=survey.folder / "targets.csv", crs="EPSG:4548", workers=1, lang="en"
    )
    return options, out, run_plant(options, out)
