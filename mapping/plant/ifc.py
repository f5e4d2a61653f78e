"""IFC4. Pipes and tanks are swept solids, which design programs can edit; runs are systems."""

import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from control.geodesy.crs import CoordinateSystem
from pointcloud.model.parts import Part
from pointcloud.model.primitives import across, unit

_CLASSES = {
    "pipe": ("IfcPipeSegment", "RIGIDSEGMENT"),
    "elbow": ("IfcPipeFitting", "BEND"),
    "tee": ("IfcPipeFitting", "JUNCTION"),
    "reducer": ("IfcPipeFitting", "TRANSITION"),
    "tank": ("IfcTank", "STORAGE"),
    "vessel": ("IfcTank", "VESSEL"),
    "beam": ("IfcBeam", "BEAM"),
    "column": ("IfcColumn", "COLUMN"),
    "wall": ("IfcWall", "NOTDEFINED"),
    "floor": ("IfcSlab", "FLOOR"),
}
_UNITS = {"LENGTHUNIT": "METRE", "AREAUNIT": "SQUARE_METRE", "VOLUMEUNIT": "CUBIC_METRE", "PLANEANGLEUNIT": "RADIAN"}


def write_ifc(parts: Sequence[Part], origin: np.ndarray, path: Path, system: CoordinateSystem) -> None:
    writer = _Writer(origin)
    file, site = writer.file, writer.site(system)
    elements = [writer.element(part) for part in parts]
    writer.rooted("IfcRelContainedInSpatialStructure", "parts", RelatedElements=elements, RelatingStructure=site)
    for run in sorted({part.run for part in parts if part.run is not None}):
        group = writer.rooted("IfcDistributionSystem", f"run-{run + 1}")
        members = [element for element, part in zip(elements, parts, strict=True) if part.run == run]
        writer.rooted("IfcRelAssignsToGroup", group.Name, RelatedObjects=members, RelatingGroup=group)
    file.header.file_name.name, file.header.file_name.originating_system = "model.ifc", "Tribrach"
    path.write_text(file.to_string(), "utf-8")


class _Writer:
    def __init__(self, origin: np.ndarray) -> None:
        import ifcopenshell
        import ifcopenshell.guid

        self.file: Any = ifcopenshell.file(schema="IFC4")
        self._origin, self._compress = origin, ifcopenshell.guid.compress
        self._context = self.file.createIfcGeometricRepresentationContext(None, "Model", 3, 1e-5, self._axes())
        self._body = self.file.createIfcGeometricRepresentationSubContext(
            ContextIdentifier="Body", ContextType="Model", ParentContext=self._context, TargetView="MODEL_VIEW"
        )
        self._site_placement = self.file.createIfcLocalPlacement(None, self._axes())

    def rooted(self, kind: str, name: str, **attributes: Any) -> Any:
        """The same model gets the same identifiers."""
        identifier = self._compress(uuid.uuid5(uuid.NAMESPACE_OID, f"{self._origin} {kind} {name}").hex)
        return self.file.create_entity(kind, GlobalId=identifier, Name=name, **attributes)

    def site(self, system: CoordinateSystem) -> Any:
        file = self.file
        units = file.createIfcUnitAssignment(
            [file.createIfcSIUnit(None, kind, None, one) for kind, one in _UNITS.items()]
        )
        project = self.rooted("IfcProject", "Plant", RepresentationContexts=[self._context], UnitsInContext=units)
        grid = file.createIfcProjectedCRS(system.name if system.is_local else system.definition[:255], system.name)
        file.createIfcMapConversion(self._context, grid, *self._origin.tolist(), 1.0, 0.0, 1.0)
        site = self.rooted("IfcSite", "Site", ObjectPlacement=self._site_placement)
        self.rooted("IfcRelAggregates", "Site", RelatingObject=project, RelatedObjects=[site])
        return site

    def element(self, part: Part) -> Any:
        file, (kind, predefined) = self.file, _CLASSES.get(part.kind, ("IfcBuildingElementProxy", "NOTDEFINED"))
        element = self.rooted(
            kind,
            part.name,
            PredefinedType=predefined,
            ObjectPlacement=file.createIfcLocalPlacement(self._site_placement, self._axes()),
            Representation=file.createIfcProductDefinitionShape(None, None, [self._shape(part)]),
        )
        if part.figures:
            values = [
                file.createIfcPropertySingleValue(
                    name,
                    None,
                    file.createIfcLabel(f"DN{value}")
                    if name == "nominal_size"
                    else file.createIfcLengthMeasure(float(value)),
                )
                for name, value in part.figures.items()
            ]
            measured = self.rooted("IfcPropertySet", part.name, HasProperties=values)
            measured.Name = "Tribrach_Measured"
            self.rooted(
                "IfcRelDefinesByProperties", part.name, RelatedObjects=[element], RelatingPropertyDefinition=measured
            )
        return element

    def _shape(self, part: Part) -> Any:
        file = self.file
        if part.kind in ("pipe", "tank", "vessel", "cylinder") and part.path is not None:
            start, way = part.path[0], unit(part.path[1] - part.path[0])
            profile = file.createIfcCircleProfileDef("AREA", None, None, float(part.figures["radius"]))
            up, length = file.createIfcDirection((0.0, 0.0, 1.0)), float(part.figures["length"])
            solid = file.createIfcExtrudedAreaSolid(profile, self._axes(start, way, across(way)[0]), up, length)
            return file.createIfcShapeRepresentation(self._body, "Body", "SweptSolid", [solid])
        corners = file.createIfcCartesianPointList3D(part.mesh.vertices.round(4).tolist())
        faces = file.createIfcTriangulatedFaceSet(corners, None, False, (part.mesh.faces + 1).tolist())
        return file.createIfcShapeRepresentation(self._body, "Body", "Tessellation", [faces])

    def _axes(self, place: np.ndarray | None = None, *ways: np.ndarray) -> Any:
        point = self.file.createIfcCartesianPoint([0.0] * 3 if place is None else place.tolist())
        return self.file.createIfcAxis2Placement3D(point, *(self.file.createIfcDirection(way.tolist()) for way in ways))
