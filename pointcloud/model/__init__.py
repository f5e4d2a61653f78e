"""Model a plant from its cloud: primitives, pipe runs, tanks, steelwork and a mesh of the rest."""

__all__: list[str] = []
