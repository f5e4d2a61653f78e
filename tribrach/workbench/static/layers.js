// The layers of the map. Leaflet's latitude is north and its longitude is east, both in metres.

import { leaflet as L } from "./leaflet/index.js";
import { request, store } from "./store.js";
import { fixed, h, t } from "./ui.js";

export const ZOOMS = { minZoom: -8, maxZoom: 9 };
export const latLng = ([east, north]) => L.latLng(north, east);
export const boundsOf = ([west, south, east, north]) => L.latLngBounds([south, west], [north, east]);
export const shapeOf = (geometry, style) =>
  L.geoJSON(geometry, {
    style,
    interactive: false,
    pointToLayer: (_, at) => L.circleMarker(at, { radius: 9, interactive: false }),
  });
/** Leaflet would take a string for HTML, so it is always given an element. */
export const tagged = (layer, words, more) =>
  layer.bindTooltip(h("span", words), { className: "tag", direction: "right", ...more });

export function rasterLayer(name, facts, tileSize, zIndex) {
  // Tiles of exactly the screen's pixels are cheaper to ask for than to blow up, until the raster has no more to give.
  const maxNativeZoom = Math.ceil(-Math.log2(facts.cell)) + (facts.heights ? 0 : 1);
  return L.tileLayer(`tiles/${name}/{z}/{x}/{y}?v=${store.products}`, {
    ...ZOOMS,
    maxNativeZoom,
    tileSize,
    zIndex,
    bounds: boundsOf(facts.bounds),
  });
}

/** The line map, painted tile by tile from the strokes that the server sends. */
export const FeatureLayer = L.GridLayer.extend({
  createTile(at, done) {
    const size = this.options.tileSize * devicePixelRatio;
    const canvas = h("canvas", { width: size, height: size });
    this.paint(canvas, at).then(() => done(null, canvas), done);
    return canvas;
  },

  /** In place, since Leaflet's own redraw would blink after every edit. */
  repaint() {
    for (const { el, coords } of Object.values(this._tiles ?? {})) this.paint(el, coords);
  },

  async paint(canvas, { x, y, z }) {
    await this.options.after;
    const turn = (canvas.turn = (canvas.turn ?? 0) + 1);
    const { pens, labels, millimetre } = await (await request(`tiles/dlg/${z}/${x}/${y}`)).json();
    if (turn !== canvas.turn) return;
    const pen = canvas.getContext("2d");
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineJoin = pen.lineCap = "round";
    for (const { colour, width, dashes, fill, lines } of pens) {
      const path = new Path2D();
      for (const line of lines)
        for (let at = 0; at < line.length; at += 2) path[at ? "lineTo" : "moveTo"](line[at], line[at + 1]);
      if (fill && this.options.isFilled) {
        pen.fillStyle = `${fill}a0`;
        pen.fill(path, "evenodd");
      }
      pen.setLineDash(dashes.map((length) => length * Math.max(millimetre, 2)));
      const thickness = Math.max(fill ? 1.1 : 0.8, 1.4 * width * millimetre);
      // A pale edge keeps a dark line visible on a dark photo.
      Object.assign(pen, { strokeStyle: "#ffffff70", lineWidth: thickness + Math.min(1.8, millimetre / 2) }).stroke(
        path,
      );
      Object.assign(pen, { strokeStyle: colour, lineWidth: thickness }).stroke(path);
    }
    Object.assign(pen, {
      font: "12px system-ui, sans-serif",
      textBaseline: "middle",
      strokeStyle: "#ffffffe0",
      lineWidth: 3.5,
    }).setLineDash([]);
    for (const { text, place, angle, anchor, colour } of labels) {
      pen.save();
      pen.translate(...place);
      pen.rotate((-angle * Math.PI) / 180);
      Object.assign(pen, { textAlign: anchor, fillStyle: colour }).strokeText(text, 0, 0);
      pen.fillText(text, 0, 0);
      pen.restore();
    }
  },
});

export function photoLayer(photos) {
  const style = { radius: 3.5, color: "#fff", weight: 1, fillColor: "#0b69c7", fillOpacity: 1 };
  return L.layerGroup(photos.map(({ photo, east, north }) => tagged(L.circleMarker([north, east], style), photo)));
}

export function pointLayer(points) {
  const marker = ({ name, role, east, north }) => {
    const style = {
      radius: 5.5,
      color: "#fff",
      weight: 1.5,
      fillColor: role === "check" ? "#1c9f55" : "#e03131",
      fillOpacity: 1,
    };
    return tagged(L.circleMarker([north, east], style), name, { permanent: points.length < 200, offset: [3, 0] });
  };
  return L.layerGroup(points.map(marker));
}

/** Errors in plan are yellow and point their own way. Those in height are cyan, and point north when positive. */
export function errorLayer(points, extent) {
  const largest = Math.max(
    1e-3,
    ...points.flatMap((one) => [Math.hypot(one.d_east ?? 0, one.d_north ?? 0), Math.abs(one.d_height ?? 0)]),
  );
  const times = Number((extent / 14 / largest).toPrecision(1));
  const lines = points.flatMap(({ name, east, north, d_east, d_north, d_height }) => {
    const words = `${name}: ${t("plan", "平面")} ${fixed(d_east == null ? null : Math.hypot(d_east, d_north))} m, ${t("height", "高程")} ${fixed(d_height)} m`;
    const arrow = (across, up, color) => {
      const ends = [
        [north, east],
        [north + times * up, east + times * across],
      ];
      return [
        L.polyline(ends, { color: "#17202a", weight: 4.5, opacity: 0.7 }),
        tagged(L.polyline(ends, { color, weight: 2.5 }), words),
      ];
    };
    return [
      ...(d_height == null ? [] : arrow(0, d_height, "#22d3ee")),
      ...(d_east == null ? [] : arrow(d_east, d_north, "#ffd60a")),
    ];
  });
  const attribution = t(
    `Errors ×${times}: plan in yellow, height in cyan`,
    `误差放大 ${times} 倍：黄色为平面，青色为高程`,
  );
  return L.layerGroup(lines, { attribution });
}

export function accuracyLayer(places, key) {
  const values = places.map((one) => one[key] ?? 0).sort((a, b) => a - b);
  const [least, most] = [values[0], values[Math.floor(0.97 * (values.length - 1))]];
  const spread = (axis) => Math.max(...places.map((one) => one[axis])) - Math.min(...places.map((one) => one[axis]));
  const radius = 0.42 * Math.sqrt((spread("east") * spread("north")) / places.length) || 1;
  const disc = (one) => {
    const fillColor = `hsl(${120 * (1 - Math.min(1, (one[key] - least) / (most - least || 1)))} 80% 48%)`;
    return tagged(
      L.circle([one.north, one.east], {
        radius,
        stroke: one.weak,
        color: "#000",
        weight: 1.5,
        fillColor,
        fillOpacity: 0.6,
      }),
      `±${fixed(one[key])} m`,
    );
  };
  const range = `${fixed(least)} – ${fixed(most)} m`;
  return L.layerGroup(places.map(disc), {
    attribution: t(`Predicted, green to red: ${range}`, `预测中误差（绿至红）：${range}`),
  });
}
