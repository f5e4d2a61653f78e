import json

import pytest
from typer.testing import CliRunner

from tribrach.cli.commands import app


@pytest.fixture
def command(tmp_path):
    """Run a command as a user types it. Returns its JSON, with the checks by id."""

    def run(words, *arguments):
        given = [*words.split(), *map(str, arguments), "-o", str(tmp_path / "out"), "--json", "--lang", "en"]
        result = CliRunner().invoke(app, given, catch_exceptions=False)
        report = json.loads(result.stdout)
        assert result.exit_code == (2 if "error" in report else 3 if report["verdict"] == "fail" else 0), result.stderr
        return report | {"checks": {check["id"]: check for check in report.get("checks", [])}}

    return run
