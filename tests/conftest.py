import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """Find a file of the reference data. Without it a test is skipped, except in CI."""
    root = Path(os.environ.get("TRIBRACH_DATA") or Path(__file__).parents[2] / "shared" / "data")

    def find(name):
        if not (root / name).exists():
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{root / name} is absent; set TRIBRACH_DATA")
        return root / name

    return find


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="points.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write_file


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests that share the rendered block go to one process, so that it is made once."""
    for item in items:
        if "site" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("site"))
