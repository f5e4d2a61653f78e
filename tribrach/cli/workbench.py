"""The command that opens the workbench."""

import typer


def register(app: typer.Typer) -> None:
    """Add the command."""
