"""The cloud commands that make one file, and no report."""

__all__: list[str] = []
