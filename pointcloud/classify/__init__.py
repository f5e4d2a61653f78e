"""Give points their classes."""

__all__: list[str] = []
