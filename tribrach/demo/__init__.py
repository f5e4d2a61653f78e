"""Sample data of known truth, made on the spot."""

__all__: list[str] = []
