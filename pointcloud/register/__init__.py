"""Register terrestrial scans with no starting poses, and tie them to control."""

__all__: list[str] = []
