// The Map view: look, measure, and pick check points on the DOM.

import { latLng, shapeOf, tagged } from "./layers.js";
import { leaflet as L } from "./leaflet/index.js";
import { createPlan } from "./plan.js";
import { PINK, sketch } from "./sketch.js";
import { edit, get, on, poll, post, store } from "./store.js";
import {
  button,
  facts,
  field,
  fill,
  fixed,
  group,
  h,
  number,
  numberIn,
  select,
  statusOf,
  surface,
  t,
  ticks,
  toast,
  toolbar,
} from "./ui.js";

export async function create(section) {
  const aside = section.appendChild(h("aside"));
  const plan = await createPlan(section, "map", { withControl: true });
  let drawing;
  const use = (shape, done) => {
    drawing?.stop();
    drawing = shape ? sketch(plan, shape, done) : null;
  };
  const [measuring, picking] = [measurePanel(plan), pickPanel(plan)];
  const choices = [
    ["pan", t("Pan", "浏览")],
    ["line", t("Distance, profile", "距离与断面")],
    ["area", t("Area, volume", "面积与土方")],
    ...(plan.facts.rasters.dom ? [["point", t("Pick check points", "刺检查点")]] : []),
  ];
  const tools = toolbar(choices, (tool) => {
    use(tool !== "pan" && tool, tool === "point" ? picking.pick : measuring.measure);
    measuring.start(tool);
    picking.start(tool === "point");
  });
  fill(aside, group(t("Tools", "工具"), tools), measuring.element, picking.element);
  tools.choose("pan");

  const ring = L.circleMarker([0, 0], { radius: 26, color: PINK, weight: 3, fill: false, interactive: false });
  function show() {
    plan.show();
    if (store.spot) ring.setLatLng(store.spot).addTo(plan.map);
  }
  return { show, key: (key) => drawing && drawing.key(key) };
}

function measurePanel(plan) {
  const [result, outline] = [h("div.stack"), L.layerGroup().addTo(plan.map)];
  const again = () => last && measure(last);
  const names = ["dem", "dsm"].filter((name) => plan.facts.rasters[name]);
  const model = select(
    names.map((name) => [name, name.toUpperCase()]),
    null,
    again,
  );
  const level = number(null, { placeholder: t("Mean of the edge", "取边界平均高程"), onchange: again });
  const levelField = field(t("Level, m", "设计高程 m"), level);
  const hint = h(
    "p.faint",
    t("Click the vertices. Enter or a double click ends the shape.", "依次单击各顶点，按回车或双击结束。"),
  );
  const element = group(
    t("Measure", "量测"),
    hint,
    names.length > 0 && field(t("Surface", "表面"), model),
    levelField,
    result,
  );
  let last;

  async function measure(geometry) {
    const { length, area, volume, profile } = await post("measure", {
      geometry,
      surface: model.value || "dem",
      level: numberIn(level),
    });
    outline.clearLayers().addLayer(shapeOf((last = geometry), { color: PINK, weight: 2, fillOpacity: 0.12 }));
    const rows = [[area ? t("Perimeter", "周长") : t("Distance", "平距"), `${fixed(length)} m`]];
    if (area) rows.push([t("Area", "面积"), `${fixed(area, 2)} m²`], [t("In mu", "亩"), fixed(area * 0.0015)]);
    if (volume) {
      rows.push(
        [t("Level", "设计高程"), `${fixed(volume.level)} m`],
        [t("Cut", "挖方"), `${fixed(volume.cut, 1)} m³`],
        [t("Fill", "填方"), `${fixed(volume.fill, 1)} m³`],
      );
      if (volume.area_without_heights)
        rows.push([t("Not counted: no heights", "无高程，未计入"), `${fixed(volume.area_without_heights, 1)} m²`]);
    }
    const ends = profile && [profile[0][1], profile.at(-1)[1]];
    if (ends && !ends.includes(null)) rows.push([t("Rise", "高差"), `${fixed(ends[1] - ends[0])} m`]);
    const chart = profile && h("canvas.chart");
    fill(result, facts(rows), chart);
    if (chart) drawProfile(chart, profile);
  }

  function start(tool) {
    [element.hidden, levelField.hidden, last] = [
      tool !== "line" && tool !== "area",
      tool !== "area" || !names.length,
      null,
    ];
    outline.clearLayers();
    fill(result);
  }
  return { element, measure, start };
}

function drawProfile(canvas, profile) {
  const { pen, width, height } = surface(canvas);
  const heights = profile.map(([, up]) => up).filter((up) => up != null);
  const [low, high, length] = [Math.min(...heights) - 0.2, Math.max(...heights) + 0.2, profile.at(-1)[0]];
  const x = (along) => 36 + ((width - 44) * along) / length;
  const y = (up) => 6 + ((height - 26) * (high - up)) / (high - low);
  for (const up of heights.length ? ticks(low, high, 5) : []) {
    Object.assign(pen, { fillStyle: "#e3e8ed" }).fillRect(x(0), y(up), width, 1);
    Object.assign(pen, { fillStyle: "#64717f", textAlign: "right" }).fillText(up, x(0) - 4, y(up) + 4);
  }
  pen.textAlign = "center";
  for (const along of ticks(0, length, 5)) pen.fillText(along, x(along), height - 4);
  profile.forEach(
    ([along, up], at) => up != null && pen[profile[at - 1]?.[1] == null ? "moveTo" : "lineTo"](x(along), y(up)),
  );
  Object.assign(pen, { strokeStyle: PINK, lineWidth: 1.5 }).stroke();
}

function pickPanel(plan) {
  const [list, result, crosses] = [h("table"), h("div.stack"), L.layerGroup()];
  const [name, points] = [
    h("input"),
    h("input", {
      placeholder: store.job.options.gcp ? t("The job's own", "本任务的像控点文件") : t("Full path", "完整路径"),
    }),
  ];
  const inspect = button(
    t("Inspect the DOM", "检验 DOM"),
    () => post("inspect", { points: points.value.trim() }).then(poll),
    { className: "main" },
  );
  const hint = h(
    "p.faint",
    t("Choose or name a point, then click where the DOM shows it.", "选择或输入点名，再单击该点在 DOM 上的位置。"),
  );
  const element = group(
    t("Picks", "DOM 刺点"),
    hint,
    field(t("Point", "点名"), name),
    list,
    field(t("Surveyed points", "实测坐标文件"), points),
    inspect,
    result,
  );
  const checks = () => plan.facts.points.filter((one) => one.role === "check");

  function go(point) {
    name.value = point.name;
    // Off centre by chance, so that the middle of the screen is no clue to the answer.
    const near = [point.north, point.east].map((value) => value + 2 * Math.random() - 1);
    plan.map.setView(near, Math.max(plan.map.getZoom(), 6), { animate: false });
  }

  async function pick({ coordinates: [east, north] }) {
    const picked = name.value.trim();
    if (!picked) return toast(t("Name the point first.", "请先输入点名。"), true);
    await edit("pick", { name: picked, east, north });
  }

  async function draw() {
    const picks = new Map(Object.entries((await get("drawn")).pick));
    crosses.clearLayers();
    for (const [key, { east, north }] of picks)
      tagged(L.circleMarker(latLng([east, north]), { radius: 4, color: PINK, weight: 2 }), key).addTo(crosses);
    const rows = new Map([
      ...[...picks].map(([key, at]) => [key, { name: key, ...at }]),
      ...checks().map((one) => [one.name, one]),
    ]);
    const row = (point) =>
      h(
        "tr",
        h(
          "td",
          button(point.name, () => go(point)),
        ),
        h(
          picks.has(point.name) ? "td.pass" : "td.faint",
          picks.has(point.name) ? t("Picked", "已刺") : t("Not picked", "未刺"),
        ),
        h(
          "td.figure",
          picks.has(point.name) && button(t("Remove", "删除"), () => edit("remove", { kind: "pick", key: point.name })),
        ),
      );
    fill(list, [...rows.values()].map(row));
    const { verdict, accuracy } = store.job.inspection ?? {};
    const report = h("a", { href: "files/inspection/report.html", target: "_blank" }, t("Open the report", "打开报告"));
    fill(
      result,
      verdict &&
        facts([
          [t("Last inspection", "上次检验"), statusOf(verdict)],
          [t("RMSE in plan", "平面中误差"), `${fixed(accuracy?.rmse_plan)} m`],
          ["", report],
        ]),
    );
  }

  function start(isOn) {
    // A pick must follow the picture, and not the dot that says where the answer is.
    if (element.hidden === isOn) plan.showSurveyed(!isOn);
    element.hidden = !isOn;
    isOn ? crosses.addTo(plan.map) && draw() : crosses.remove();
  }
  for (const event of ["edits", "products"]) on(event, () => element.hidden || draw());
  return { element, pick, start };
}
