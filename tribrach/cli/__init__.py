"""The `tribrach` command."""

from tribrach.cli.commands import main

__all__ = ["main"]
