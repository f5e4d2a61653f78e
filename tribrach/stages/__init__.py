"""Work that is cut into pieces, run in parallel, cached and resumed."""

__all__: list[str] = []
