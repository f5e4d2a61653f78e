"""Map sheets: their names, their cutting and their frames."""

__all__: list[str] = []
