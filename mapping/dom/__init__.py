"""True orthophotos."""

__all__: list[str] = []
