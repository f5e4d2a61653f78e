// Shapes as GeoJSON, and the catalogue's kinds of feature.

import { say, select } from "./ui.js";

export const LEAST_VERTICES = { point: 1, line: 2, area: 3 };

export function geometryOf(shape, vertices) {
  if (shape === "point") return { type: "Point", coordinates: vertices[0] };
  if (shape === "line") return { type: "LineString", coordinates: vertices };
  return { type: "Polygon", coordinates: [[...vertices, vertices[0]]] };
}

export const shapeName = ({ type }) => (type.endsWith("Point") ? "point" : type.endsWith("Polygon") ? "area" : "line");

/** A list of the kinds that may have this shape, with their codes. */
export function kindSelect(kinds, shape, value, onchange) {
  const fitting = Object.entries(kinds).filter(([key, kind]) => key === value || [shape, "any"].includes(kind.shape));
  return select(
    fitting.map(([key, kind]) => [key, `${say(kind.name)}  ${kind.code}`]),
    value,
    onchange,
  );
}

export const FIRST_KINDS = { point: "spot_height", line: "road", area: "building" };
