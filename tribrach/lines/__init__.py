"""Production lines. Each strings stages together, from a user's files to a report."""

__all__: list[str] = []
