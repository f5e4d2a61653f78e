"""Write a plant model as GLB, OBJ, DXF and IFC. Each writer takes its parts, and the origin that they are about."""

__all__: list[str] = []
