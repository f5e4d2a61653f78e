// A map in the job's own grid, with its layers and a readout. The Map and Digitize views each have one.

import {
  FeatureLayer,
  ZOOMS,
  accuracyLayer,
  boundsOf,
  errorLayer,
  photoLayer,
  pointLayer,
  rasterLayer,
} from "./layers.js";
import { leaflet as L } from "./leaflet/index.js";
import { get, latest, on, store } from "./store.js";
import { coordinates, h, t } from "./ui.js";

export async function createPlan(section, view, { withControl }) {
  const [holder, readout] = [h("div.fill.plan"), h("div.readout")];
  section.append(h("div.stage", holder, readout));
  const map = L.map(holder, {
    crs: L.CRS.Simple,
    ...ZOOMS,
    zoomSnap: 0.25,
    preferCanvas: true,
    doubleClickZoom: false,
    boxZoom: false,
    fadeAnimation: false,
  });
  map.attributionControl.setPrefix(false);
  L.control.scale({ imperial: false }).addTo(map);
  const plan = { map, facts: null, show, showSurveyed, reach: (pixels) => pixels / 2 ** map.getZoom() };
  let [control, layers, features, surveyed] = [null, {}, null, []];

  async function load() {
    const facts = (plan.facts = await get("map"));
    // Leaflet cannot take lines before it has a view.
    if (!control) show();
    const shown = new Map(Object.entries(layers).map(([name, layer]) => [name, map.hasLayer(layer)]));
    Object.values(layers).forEach((layer) => layer.remove());
    control?.remove();
    const { rasters, points, predicted, photos, bounds, tile } = facts;
    const extent = bounds ? Math.max(bounds[2] - bounds[0], bounds[3] - bounds[1]) : 100;
    // The pictures come first: a large line map would keep the server from them.
    let pictured;
    const after = new Promise((resolve) => setTimeout((pictured = resolve), Object.keys(rasters).length ? 2000 : 0));
    const raster = (name, order) => rasters[name] && rasterLayer(name, rasters[name], tile, order).on("load", pictured);
    features = new FeatureLayer({ ...ZOOMS, tileSize: tile, zIndex: 5, after, isFilled: !rasters.dom });
    surveyed = points.length ? [errorLayer(points, extent), pointLayer(points)] : [];
    // Each is its name, its layer, and whether it is shown at first.
    const offered = [
      [t("Orthophoto (DOM)", "正射影像 DOM"), raster("dom", 3), true],
      [t("Shaded DSM", "DSM 晕渲"), raster("dsm", 2), !rasters.dom && !rasters.dem],
      [t("Shaded DEM", "DEM 晕渲"), raster("dem", 1), !rasters.dom],
      [t("Line map (DLG)", "线划图 DLG"), features, true],
      [t("Predicted plan accuracy", "预测平面精度"), predicted.length && accuracyLayer(predicted, "sd_plan"), false],
      [
        t("Predicted height accuracy", "预测高程精度"),
        predicted.length && accuracyLayer(predicted, "sd_height"),
        false,
      ],
      [t("Photo centres", "摄站"), photos.length && photoLayer(photos), withControl],
      [t("Error vectors", "误差矢量"), surveyed[0], withControl],
      [t("Control and check points", "控制点与检查点"), surveyed[1], withControl],
    ].filter(([, layer]) => layer);
    layers = Object.fromEntries(offered);
    for (const [name, layer, atFirst] of offered) if (shown.get(name) ?? atFirst) layer.addTo(map);
    control = L.control.layers(null, layers, { collapsed: !withControl, autoZIndex: false }).addTo(map);
  }

  function showSurveyed(isShown) {
    surveyed.forEach((layer) => (isShown ? layer.addTo(map) : layer.remove()));
  }

  function show() {
    const { where } = store;
    map.invalidateSize({ pan: false });
    if (where) map.setView([where.north, where.east], where.zoom, { animate: false, reset: true });
    else map.fitBounds(boundsOf(plan.facts.bounds ?? [0, 0, 100, 100]), { animate: false, padding: [12, 12] });
  }

  // The address holds the place, so that a reload or a bookmark comes back to it.
  map.on("moveend", () => {
    if (section.hidden) return;
    const { lat: north, lng: east } = map.getCenter();
    store.where = { east, north, zoom: map.getZoom() };
    history.replaceState(null, "", `#${view}/${east.toFixed(3)}/${north.toFixed(3)}/${map.getZoom()}`);
  });
  map.on(
    "mousemove",
    latest(async ({ latlng }) => {
      const { east, north, height } = await get("place", { east: latlng.lng, north: latlng.lat });
      readout.textContent = coordinates(east, north, height);
    }),
  );
  on("products", load);
  on("edits", () => features.repaint());
  await load();
  readout.textContent = store.job.crs ?? "";
  return plan;
}
