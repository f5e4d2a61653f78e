// The Digitize view: draw and edit features, breaklines and seamline changes, and step through what needs a look.

import { latLng, shapeOf } from "./layers.js";
import { leaflet as L } from "./leaflet/index.js";
import { createPlan } from "./plan.js";
import { FIRST_KINDS, kindSelect, shapeName } from "./shapes.js";
import { PINK, handles, sketch } from "./sketch.js";
import { edit, get, on, run, store } from "./store.js";
import { button, checkbox, field, fill, group, h, number, numberIn, say, select, t, tick, toolbar } from "./ui.js";

const COLOURS = { breakline: "#7c3aed", seamline: "#f59e0b", class: "#0891b2" };

export async function create(section) {
  const aside = section.appendChild(h("aside"));
  const plan = await createPlan(section, "digitize", { withControl: false });
  const [snapping, squaring, draping] = [checkbox(true), checkbox(false), checkbox(true)];
  const isSnapping = () => snapping.checked;
  const [options, selection] = [h("div.stack"), selectionPanel(plan, isSnapping)];
  const [review, kinds] = [reviewPanel(plan, selection), { ...FIRST_KINDS }];
  const hint = () =>
    h(
      "p.faint",
      t(
        "Click the vertices. Enter ends the shape, Backspace takes one back, Esc drops it.",
        "依次单击各顶点。回车结束，退格键退回一点，Esc 放弃。",
      ),
    );
  let drawing;

  function drawFeatures(shape) {
    const choice = kindSelect(plan.facts.kinds, shape, kinds[shape], () => (kinds[shape] = choice.value));
    const hasDem = Boolean(plan.facts.rasters.dem);
    fill(
      options,
      field(t("Draw", "地物"), choice),
      shape === "area" && tick(t("Square the corners", "直角化"), squaring),
      hasDem && tick(t("Heights from the DEM", "从 DEM 取高程"), draping),
      shape !== "point" && hint(),
    );
    const save = async (geometry) => {
      const { key } = await edit("feature", {
        now: { kind: kinds[shape], geometry },
        square: squaring.checked,
        drape: hasDem && draping.checked,
      });
      await selection.choose({ key });
    };
    return sketch(plan, shape, save, isSnapping);
  }

  function drawSeamline() {
    const holder = h("div.stack");
    fill(
      options,
      h(
        "p.faint",
        t(
          "Draw round what should come from one photo, then choose the photo.",
          "圈出应取自同一张像片的范围，再选择像片。",
        ),
      ),
      holder,
    );
    return sketch(plan, "area", async (geometry) => {
      const outline = shapeOf(geometry, { color: COLOURS.seamline, weight: 2 });
      const { lat: north, lng: east } = outline.getBounds().getCenter();
      const choice = select((await get("photos", { east, north })).photos.map((name) => [name, name]));
      const save = () => edit("seamline", { geometry, photo: choice.value }).then(() => tools.choose("seamline"));
      pending.clearLayers().addLayer(outline);
      fill(
        holder,
        field(t("Photo", "像片"), choice),
        button(t("Use this photo", "采用该像片"), save, { className: "main" }),
      );
    });
  }

  const obeys = (kind) => store.kinds.includes(kind);
  const pending = L.layerGroup().addTo(plan.map);
  const choices = [
    ["select", t("Select", "选择")],
    ...(obeys("feature")
      ? [
          ["point", t("Point", "点")],
          ["line", t("Line", "线")],
          ["area", t("Area", "面")],
        ]
      : []),
    ...(obeys("breakline") ? [["breakline", t("Breakline", "特征线")]] : []),
    ...(obeys("seamline") && "dom.tif" in store.job.files ? [["seamline", t("Seamline", "镶嵌线")]] : []),
  ];
  const tools = toolbar(choices, (tool) => {
    drawing?.stop();
    drawing = null;
    pending.clearLayers();
    selection.clear();
    selection.isEditable = tool === "select";
    fill(options, tool === "select" ? h("p.faint", t("Click a feature to edit it.", "单击要素即可编辑。")) : hint());
    if (tool === "breakline") drawing = sketch(plan, "line", (geometry) => edit("breakline", { geometry }), isSnapping);
    else if (tool === "seamline") drawing = drawSeamline();
    else if (tool !== "select") drawing = drawFeatures(tool);
  });
  plan.map.on(
    "click",
    ({ latlng }) => drawing || selection.choose({ east: latlng.lng, north: latlng.lat, reach: plan.reach(7) }),
  );
  /** Split and merge borrow the map for one line or one click, with the feature still selected. */
  function borrow(words, shape, change) {
    drawing?.stop();
    fill(options, h("p.warn", words));
    drawing = sketch(plan, shape, async (geometry) => {
      const { key } = await change(geometry);
      tools.choose("select");
      await selection.choose({ key });
    });
  }
  selection.onsplit = (key) =>
    borrow(t("Draw a line across it, and press Enter.", "画一条穿过该要素的线，按回车。"), "line", (geometry) =>
      edit("split", { key, geometry }),
    );
  selection.onmerge = (key) =>
    borrow(t("Click the feature to join to it.", "单击要与之合并的要素。"), "point", async ({ coordinates }) => {
      const other = await get("feature", { east: coordinates[0], north: coordinates[1], reach: plan.reach(7) });
      return edit("merge", { key, other: other?.key ?? key });
    });
  review.onstep = () => tools.choose("select");

  fill(
    aside,
    group(t("Tools", "工具"), tools, tick(t("Snap to features", "捕捉"), snapping), options),
    selection.element,
    obeys("feature") && review.element,
    shapesPanel(plan),
    exportPanel(),
  );
  tools.choose("select");

  function key(key) {
    if (drawing?.key(key)) return true;
    const tool = choices[Number(key) - 1];
    const action = tool
      ? () => tools.choose(tool[0])
      : { Delete: selection.remove, Escape: selection.clear, n: () => review.step(1), p: () => review.step(-1) }[key];
    action?.();
    return Boolean(action);
  }
  return { show: plan.show, key };
}

function selectionPanel(plan, isSnapping) {
  const [element, outline, grips] = [h("div.stack"), L.layerGroup().addTo(plan.map), L.layerGroup().addTo(plan.map)];
  const panel = { element, choose, isEditable: true, clear: () => show(null), remove };
  let feature;

  async function choose(by) {
    show(await get("feature", by));
    return feature && shapeOf(feature.geometry).getBounds();
  }

  async function save(changes, how) {
    const { key, kind, geometry, height, text, attributes } = { ...feature, ...changes };
    try {
      await edit("feature", { key, now: { kind, geometry, height, text, attributes }, ...how });
    } finally {
      await choose({ key });
    }
  }

  function remove() {
    if (feature) edit("feature", { key: feature.key, now: null }).then(panel.clear);
  }

  function drawGrips() {
    grips.clearLayers();
    if (feature && panel.isEditable)
      handles(plan, feature.key, structuredClone(feature.geometry), (geometry) => save({ geometry }), isSnapping).addTo(
        grips,
      );
  }

  function show(found) {
    feature = found;
    element.hidden = !feature;
    outline.clearLayers();
    drawGrips();
    if (!feature) return;
    const { geometry } = feature;
    const shape = shapeName(geometry);
    shapeOf(geometry, { color: PINK, weight: 2.5, fillOpacity: 0.1 }).addTo(outline);
    const [kind, text, height] = [
      kindSelect(plan.facts.kinds, shape, feature.kind),
      h("input", { value: feature.text }),
      number(feature.height),
    ];
    const attributes = h("textarea", {
      rows: 2,
      value: attributeLines(feature.attributes),
      placeholder: t("storeys = 3", "层数 = 3"),
    });
    const typed = () => ({
      kind: kind.value,
      text: text.value,
      height: numberIn(height),
      attributes: attributesIn(attributes.value, feature.attributes),
    });
    const onsubmit = (event) => (event.preventDefault(), save(typed()));
    const reversed = () => ({ ...geometry, coordinates: geometry.coordinates.toReversed() });
    const isDrawn = feature.source === "workbench";
    fill(
      element,
      h(
        "h3",
        t("Feature", "要素"),
        isDrawn
          ? ""
          : t(
              ` · extracted, confidence ${feature.confidence.toFixed(2)}`,
              ` · 自动提取，置信度 ${feature.confidence.toFixed(2)}`,
            ),
      ),
      h(
        "form.stack",
        { onsubmit },
        field(t("Kind", "类别"), kind),
        field(t("Name", "名称"), text),
        field(t("Height, m", "高程或高度 m"), height),
        field(t("Attributes", "属性"), attributes),
        h(
          "div.row",
          h("button.main", isDrawn ? t("Save", "保存") : t("Confirm", "确认")),
          shape === "area" && button(t("Square", "直角化"), () => save(typed(), { square: true })),
          geometry.type === "LineString" &&
            button(t("Reverse", "反向"), () => save({ ...typed(), geometry: reversed() })),
          plan.facts.rasters.dem &&
            button(t("Drape", "取高程"), () => save(typed(), { drape: true }), {
              title: t("Heights from the DEM", "从 DEM 取高程"),
            }),
          shape !== "point" && button(t("Split", "分割"), () => panel.onsplit(feature.key)),
          shape !== "point" && button(t("Merge", "合并"), () => panel.onmerge(feature.key)),
          button(t("Delete", "删除"), remove),
        ),
      ),
    );
  }
  plan.map.on("moveend", drawGrips);
  on("reset", panel.clear);
  on("products", panel.clear);
  return panel;
}

const attributeLines = (attributes) =>
  Object.entries(attributes)
    .map(([name, value]) => `${name} = ${value}`)
    .join("\n");

/** A value that was not retyped keeps its type. */
function attributesIn(text, earlier) {
  const pairs = text
    .split("\n")
    .filter((line) => line.trim())
    .map((line) =>
      /^([^=＝]*)[=＝]?(.*)$/
        .exec(line)
        .slice(1)
        .map((part) => part.trim()),
    );
  return Object.fromEntries(
    pairs.map(([name, value]) => [name, String(earlier[name]) === value ? earlier[name] : value]),
  );
}

function reviewPanel(plan, selection) {
  const [words, ring] = [
    h("p"),
    L.circleMarker([0, 0], { radius: 16, color: "#c62828", weight: 3, fill: false, interactive: false }),
  ];
  const buttons = h(
    "div.row",
    button(t("Previous", "上一处"), () => step(-1), { title: "P" }),
    button(t("Next", "下一处"), () => step(1), { title: "N" }),
  );
  const panel = { element: group(t("Faults and doubtful features", "拓扑错误与存疑要素"), buttons, words), step };
  let [items, at, last] = [null, -1, null];

  async function step(way) {
    items ??= await get("review");
    ring.remove();
    if (!items.length) return fill(words, t("There are none.", "没有需要核对的要素。"));
    // If the last one was mended, the next has moved up into its place.
    const isMended = last && items[at]?.key !== last.key;
    at = (Math.max(at + (isMended && way > 0 ? 0 : way), -1) + items.length) % items.length;
    const { key, why, place } = (last = items[at]);
    fill(words, h("b", say(why)), ` · ${at + 1} / ${items.length}`);
    panel.onstep();
    const bounds = await selection.choose({ key });
    if (place && place[0] != null)
      plan.map.setView(ring.setLatLng(latLng(place)).addTo(plan.map).getLatLng(), Math.max(plan.map.getZoom(), 4));
    else if (bounds) plan.map.fitBounds(bounds.pad(0.6), { maxZoom: 4.5 });
  }
  for (const event of ["edits", "products"]) on(event, () => ((items = null), ring.remove()));
  return panel;
}

/** Breaklines, seamline changes and reclassified areas: on the map, and in a list from which each can be removed. */
function shapesPanel(plan) {
  const [list, layer] = [h("table"), L.layerGroup().addTo(plan.map)];
  const element = group(t("Changes to the surfaces", "对表面和影像的修改"), list);

  async function draw() {
    const drawn = await get("drawn");
    const names = {
      breakline: () => t("Breakline", "特征线"),
      seamline: ({ photo }) => photo,
      class: (one) => t(`To class ${one.class}`, `改为类别 ${one.class}`),
    };
    layer.clearLayers();
    const rows = Object.keys(names).flatMap((kind) =>
      Object.entries(drawn[kind]).map(([key, one]) => {
        const shape = shapeOf(one.geometry, {
          color: COLOURS[kind],
          weight: 2,
          dashArray: "6 4",
          fillOpacity: 0.05,
        }).addTo(layer);
        const name = button(names[kind](one), () => plan.map.fitBounds(shape.getBounds().pad(0.5)));
        return h(
          "tr",
          h("td", name),
          h(
            "td.figure",
            button(t("Remove", "删除"), () => edit("remove", { kind, key })),
          ),
        );
      }),
    );
    element.hidden = !rows.length;
    fill(list, rows);
  }
  on("edits", draw);
  draw();
  return element;
}

function exportPanel() {
  const [start, links] = [button(t("Rebuild and export", "重建并导出"), () => run("run")), h("div.row")];
  let shown;
  function draw() {
    const { run, unapplied, partial } = store.state;
    start.disabled = run?.state === "running";
    if (shown === (shown = [start.disabled, unapplied, store.products].join())) return;
    const files = ["dlg.dxf", "dlg.gpkg"]
      .filter((name) => name in store.job.files)
      .map((name) => h("a", { href: `files/${name}` }, name));
    const isCurrent = !start.disabled && !unapplied && !partial && store.job.verdict;
    fill(
      links,
      isCurrent
        ? [files, h("a", { href: "#job" }, t("Sheets", "分幅图"))]
        : h("span.warn", t("The files do not have all edits yet.", "成果文件尚未包含全部编辑。")),
    );
  }
  on("state", draw);
  draw();
  return group(t("Export", "导出"), start, links);
}
