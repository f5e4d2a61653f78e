"""The command that opens the workbench."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from control.messages import InputError
from tribrach.language import choose_language

_BAD_INPUT = 2


def register(app: typer.Typer) -> None:
    @app.command("open")
    def open_workbench(
        out: Annotated[Path, typer.Argument(help="The output folder of a job, or a new folder to start one in.")],
        port: Annotated[int, typer.Option(min=0, max=65535, help="Port on 127.0.0.1. Any free one if 0.")] = 0,
        no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    ) -> None:
        """Mark control, digitize and review a job in the browser."""
        from tribrach.workbench.server import serve

        try:
            serve(out, port, with_browser=not no_browser)
        except InputError as error:
            print(error.notice.say(choose_language()), file=sys.stderr)
            raise typer.Exit(_BAD_INPUT) from error
