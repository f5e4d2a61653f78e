"""Reports: a document of typed blocks, and the one renderer."""

__all__: list[str] = []
