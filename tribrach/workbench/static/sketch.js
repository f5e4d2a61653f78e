// Draw a shape on the map, or drag the vertices of one.

import { latLng } from "./layers.js";
import { leaflet as L } from "./leaflet/index.js";
import { get, latest } from "./store.js";
import { LEAST_VERTICES, geometryOf } from "./shapes.js";

export const PINK = "#e6007e";
const [SNAP_PIXELS, MOST_HANDLES] = [10, 300];

async function placeOf(plan, latlng, isSnapping, without) {
  if (!isSnapping) return { at: [latlng.lng, latlng.lat] };
  const { east, north, snapped } = await get("place", {
    east: latlng.lng,
    north: latlng.lat,
    reach: plan.reach(SNAP_PIXELS),
    without,
  });
  return { at: [east, north], snapped };
}

/** Calls `done` with the GeoJSON of each shape that is finished, until `stop`. */
export function sketch(plan, shape, done, isSnapping = () => false) {
  const { map } = plan;
  const line = (shape === "area" ? L.polygon : L.polyline)([], {
    color: PINK,
    weight: 2,
    fillOpacity: 0.12,
    interactive: false,
  }).addTo(map);
  const magnet = L.circleMarker([0, 0], { radius: 7, color: "#ffd60a", weight: 3, fill: false, interactive: false });
  let [vertices, turn, isStopped] = [[], Promise.resolve(), false];
  const draw = (...more) => line.setLatLngs([...vertices, ...more].map(latLng));
  // Snapping asks the server, so steps wait their turn to keep the order in which they were made.
  const inTurn = (step) => (event) => {
    const taken = turn.then(() => step(event)).then(() => draw());
    turn = taken.catch(() => {});
    taken.then();
  };

  async function finish() {
    if (vertices.length < LEAST_VERTICES[shape]) return;
    // If it cannot be saved, it stays on the map to be mended.
    await done(geometryOf(shape, vertices));
    vertices = [];
  }

  async function add({ latlng }) {
    const { at } = await placeOf(plan, latlng, isSnapping());
    const isAt = (other) => other && Math.hypot(at[0] - other[0], at[1] - other[1]) < plan.reach(4);
    if (shape === "area" && vertices.length > 2 && isAt(vertices[0])) return finish();
    if (shape === "point") return done(geometryOf(shape, [at]));
    if (!isAt(vertices.at(-1))) vertices.push(at);
  }

  const listeners = {
    click: inTurn(add),
    dblclick: inTurn(finish),
    contextmenu: inTurn(finish),
    mousemove: latest(async ({ latlng }) => {
      const { at, snapped } = await placeOf(plan, latlng, isSnapping());
      if (isStopped) return;
      draw(at);
      snapped ? magnet.setLatLng(latLng(at)).addTo(map) : magnet.remove();
    }),
  };
  const keys = {
    Enter: inTurn(finish),
    Backspace: inTurn(() => vertices.pop()),
    Escape: inTurn(() => (vertices = [])),
  };
  map.on(listeners).getContainer().classList.add("drawing");
  return {
    key: (key) => key in keys && (keys[key](), true),
    stop() {
      isStopped = true;
      map.off(listeners).getContainer().classList.remove("drawing");
      line.remove();
      magnet.remove();
    },
  };
}

/** Every list of vertices in a GeoJSON shape. They are the shape's own, so changing them changes it. */
function pathsOf({ type, coordinates }) {
  if (type === "Point") return [[coordinates]];
  return type === "MultiPolygon"
    ? coordinates.flat()
    : type === "LineString" || type === "MultiPoint"
      ? [coordinates]
      : coordinates;
}

/** Handles on the vertices in view. Drag one to move it, drag between two to add one, right-click to remove one. */
export function handles(plan, key, geometry, changed, isSnapping) {
  const [layer, view] = [L.layerGroup(), plan.map.getBounds()];
  const [isRing, isPoint] = [geometry.type.endsWith("Polygon"), geometry.type.endsWith("Point")];

  function handle(at, className, move) {
    const marker = L.marker(latLng(at), {
      draggable: true,
      keyboard: false,
      icon: L.divIcon({ className, iconSize: [10, 10] }),
    });
    return marker
      .addTo(layer)
      .on("dragend", async () => move((await placeOf(plan, marker.getLatLng(), isSnapping(), key)).at));
  }

  const shown = pathsOf(geometry).flatMap((path) =>
    path.map((vertex, at) => ({ path, vertex, at })).filter(({ vertex }) => view.contains(latLng(vertex))),
  );
  for (const { path, vertex, at } of shown.length > MOST_HANDLES ? [] : shown) {
    if (isRing && at === path.length - 1) continue;
    const change = (how) => {
      how();
      if (isRing) path[path.length - 1] = [...path[0]];
      return changed(geometry);
    };
    handle(vertex, "handle", (place) => change(() => vertex.splice(0, 2, ...place))).on("contextmenu", () => {
      if (path.length > (isRing ? 4 : 2)) change(() => path.splice(at, 1));
    });
    const middle = !isPoint && path[at + 1]?.map((value, axis) => (value + vertex[axis]) / 2);
    if (middle)
      handle(middle, "handle between", (place) => change(() => path.splice(at + 1, 0, [...place, ...middle.slice(2)])));
  }
  return layer;
}
