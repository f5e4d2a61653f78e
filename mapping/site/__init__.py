"""The drawings of site surveys, in millimetres on the paper."""

__all__: list[str] = []
