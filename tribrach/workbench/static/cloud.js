// The 3D view: the cloud, scan stations and the plant model; and reclassifying.

import { Profile } from "./profile.js";
import { Scene } from "./scene.js";
import { geometryOf } from "./shapes.js";
import { edit, get, latest, on, request, store } from "./store.js";
import { button, checkbox, coordinates, field, fill, group, h, number, say, select, t, tick, toolbar } from "./ui.js";

const COLOURS = {
  2: [196, 154, 98],
  3: [176, 222, 120],
  4: [104, 190, 92],
  5: [58, 158, 78],
  6: [226, 92, 72],
  7: [255, 64, 224],
  8: [230, 190, 120],
  9: [66, 148, 240],
  14: [255, 228, 72],
  15: [255, 160, 40],
  17: [156, 136, 232],
  18: [190, 90, 255],
};
const GREY = [176, 184, 192];
// A small sample comes first, so that something shows at once.
const FIRST_BUDGET = 100000;

export async function create(section) {
  const [holder, profileCanvas, readout, legend, aside] = [
    h("div.fill"),
    h("canvas.aim"),
    h("div.readout"),
    h("div.stack"),
    h("aside"),
  ];
  const profileHolder = h("div.fill.profile", { hidden: true }, profileCanvas);
  fill(section, aside, h("div.stage", holder, profileHolder, readout));
  const palette = Uint8Array.from({ length: 1024 }, (_, at) => [...(COLOURS[at >> 2] ?? GREY), 255][at % 4]);
  const asked = get("cloud");
  const scene = openScene(holder, palette);
  let facts = await asked;
  let [vertices, present, box, status, timer] = [[], new Set(), null, "", null];
  let isFramed = false;
  const local = (place) => place.map((value, axis) => value - facts.origin[axis]);
  const inGrid = (place) => place.map((value, axis) => value + facts.origin[axis]);
  const nameOf = (kind) => `${kind} ${facts.classes[kind] ? say(facts.classes[kind]) : ""}`;

  const load = latest(async (budget = Number(detail.value)) => {
    if (section.hidden) return;
    const response = await request("api/cloud/view", { ...scene.view, budget });
    scene.setPoints(await response.arrayBuffer());
    const [share, shown] = [Number(response.headers.get("x-indexed")), scene.places.length / 4];
    const [some, all] = [shown.toLocaleString("en"), facts.count.toLocaleString("en")];
    status =
      share < 1
        ? t(`Reading the cloud: ${Math.floor(100 * share)}%`, `正在读取点云：${Math.floor(100 * share)}%`)
        : t(`${some} of ${all} points`, `显示 ${some} 点，共 ${all} 点`);
    // The first answers may be empty, or hold only the part that has been read.
    if (shown && !isFramed) frame();
    isFramed ||= shown > 0 && share === 1;
    drawLegend();
    if (share < 1) loadSoon(1200, 3 * FIRST_BUDGET);
    else if (budget !== Number(detail.value)) loadSoon(200);
  });

  function loadSoon(delay = 250, budget = undefined) {
    clearTimeout(timer);
    timer = setTimeout(() => load(budget), delay);
  }

  /** Frame the bulk of the points, since the file's own bounds take in every stray one. */
  function frame() {
    const stride = 4 * Math.ceil(scene.places.length / 80000);
    const ranges = [0, 1, 2].map((axis) => {
      const values = scene.places.filter((_, at) => at % stride === axis).sort();
      return [0.005, 0.995].map((share) => values[Math.floor(share * values.length)]);
    });
    const isFirst = !box;
    box = [0, 1].map((end) => ranges.map((range) => range[end]));
    scene.uniforms.heights.value.set(...ranges[2]);
    if (isFirst) scene.fit(...box, false);
  }

  function drawLegend() {
    const earlier = present.size;
    for (let at = 15; at < scene.bytes.length; at += 16) present.add(scene.bytes[at]);
    if (present.size === earlier) return;
    const row = (kind) => {
      const swatch = h("span.swatch");
      swatch.style.background = `rgb(${COLOURS[kind] ?? GREY})`;
      const toggle = ({ target }) => ((palette[4 * kind + 3] = 255 * target.checked), scene.draw(), profile.draw());
      return tick([swatch, nameOf(kind)], checkbox(palette[4 * kind + 3] > 0, toggle));
    };
    fill(legend, present.size > 1 && [...present].sort((a, b) => a - b).map(row));
  }

  async function addPlant() {
    const stations = facts.stations.map(({ file, name, place }) => ({
      name: name ?? file.split(/[\\/]/).at(-1),
      place: place && local(place),
    }));
    const links = facts.links.filter(({ used }) => used).map((link) => link.stations.map((at) => stations[at].place));
    scene.setStations(
      stations.filter(({ place }) => place),
      links,
    );
    if ("model.glb" in store.job.files)
      await scene.setModel(await (await request("files/model.glb")).arrayBuffer(), facts.origin);
  }

  function reclassify(geometry, heights) {
    if (!canEdit) return;
    const shown = Array.from({ length: 256 }, (_, kind) => kind).filter((kind) => palette[4 * kind + 3]);
    const only = from.value ? [Number(from.value)] : shown.length < 256 ? shown : [];
    return edit("class", { geometry, heights, to: Number(to.value), only });
  }

  const profile = new Profile(profileCanvas, palette, reclassify);
  const outlineProfile = () =>
    scene.setSketch(
      profile.corners().map((corner) => local([...corner, profile.centre[1]])),
      true,
    );
  async function cut() {
    profileHolder.hidden = false;
    const [start, end] = vertices.splice(0).map(inGrid);
    await profile.cut(start, end, Number(width.value) || 1, facts.origin);
    outlineProfile();
  }
  const stepProfile = (way) => profileHolder.hidden || profile.step(way).then(outlineProfile);

  async function finish() {
    if (tools.chosen !== "polygon" || vertices.length < 3) return;
    await reclassify(
      geometryOf(
        "area",
        vertices.map((vertex) => inGrid(vertex).slice(0, 2)),
      ),
      null,
    );
    scene.setSketch((vertices = []));
  }

  scene.canvas.addEventListener("pointerdown", (down) => {
    scene.canvas.onclick = (event) => {
      const place =
        Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) < 4 &&
        event.detail < 2 &&
        scene.places &&
        scene.pick(event);
      if (!place) return;
      readout.textContent = `${status}    ${coordinates(...inGrid(place))}`;
      if (tools.chosen === "turn") return;
      scene.setSketch((vertices = [...vertices, place]), tools.chosen === "polygon");
      if (tools.chosen === "profile" && vertices.length === 2) cut();
    };
  });
  scene.canvas.ondblclick = finish;
  scene.controls.addEventListener("end", () => loadSoon());
  scene.ondrawn = () => readout.textContent.startsWith(status) || (readout.textContent = status);

  const canEdit = store.kinds.includes("class");
  const classes = Object.keys(facts.classes).map((kind) => [kind, nameOf(kind)]);
  const [from, to] = [select([["", t("All that are shown", "所有显示的类别")], ...classes]), select(classes, "2")];
  const width = number(2, {
    min: 0.01,
    onchange: () => profileHolder.hidden || ((profile.width = Number(width.value) || 1), stepProfile(0)),
  });
  const detail = select(
    [
      [300000, t("Low", "低")],
      [1000000, t("Medium", "中")],
      [3000000, t("High", "高")],
    ],
    1000000,
    () => load(),
  );
  const size = h("input", {
    type: "range",
    min: 1,
    max: 6,
    value: (scene.uniforms.size.value = facts.count < 3 * FIRST_BUDGET ? 3 : 2),
    oninput: () => ((scene.uniforms.size.value = Number(size.value)), scene.draw()),
  });
  const modes = [
    ["0", t("Class", "类别")],
    ["1", t("Height", "高程")],
    ["2", facts.has_colour ? t("Colour", "真彩色") : t("Intensity", "强度")],
  ];
  const mode = toolbar(modes, (key) => ((scene.uniforms.mode.value = Number(key)), scene.draw()));
  const look = (isFromAbove) => () => box && (scene.fit(...box, isFromAbove), loadSoon());
  const showing = (words, part) =>
    tick(
      words,
      checkbox(true, ({ target }) => ((part.visible = target.checked), scene.draw())),
    );
  const options = h("div.stack");
  const choices = [
    ["turn", t("Turn", "旋转")],
    ["profile", t("Profile", "剖面")],
    ...(canEdit ? [["polygon", t("Reclassify area", "多边形改类")]] : []),
  ];
  const tools = toolbar(choices, (tool) => {
    scene.setSketch((vertices = []));
    profileHolder.hidden = true;
    scene.canvas.classList.toggle("aim", tool !== "turn");
    const hints = {
      turn: t(
        "Drag to turn, right-drag to pan. A click gives coordinates.",
        "左键拖动旋转，右键拖动平移，单击查看坐标。",
      ),
      profile:
        t("Click its two ends.", "单击剖面的两端。") +
        (canEdit ? t(" Then drag a box in the profile to reclassify.", "再在剖面中拉框即可改类。") : ""),
      polygon: t(
        "Click the corners, best from above. Enter reclassifies all heights inside.",
        "依次单击各顶点（宜用俯视），回车后范围内各高度的点均改类。",
      ),
    };
    const steps = h(
      "div.row",
      button(t("Step back", "后退"), () => stepProfile(-1)),
      button(t("Step on", "前进"), () => stepProfile(1)),
    );
    fill(
      options,
      h("p.faint", hints[tool]),
      tool === "profile" && [field(t("Width, m", "宽度 m"), width), steps],
      tool !== "turn" && canEdit && [field(t("From", "原类别"), from), field(t("To", "改为"), to)],
    );
  });
  const hasModel = "model.glb" in store.job.files;
  fill(
    aside,
    group(t("Tools", "工具"), tools, options),
    group(
      t("View", "视图"),
      h("div.row", button(t("From above", "俯视"), look(true)), button(t("Oblique", "斜视"), look(false))),
      field(t("Detail", "细节"), detail),
      field(t("Point size", "点大小"), size),
    ),
    group(t("Colour by", "着色"), mode, legend),
    (hasModel || facts.stations.length > 0) &&
      group(
        t("Show", "显示"),
        showing(t("Cloud", "点云"), scene.points),
        hasModel && showing(t("Model", "模型"), scene.model),
        showing(t("Stations and links", "测站及其连接"), scene.stations),
      ),
  );
  tools.choose("turn");
  mode.choose(canEdit ? "0" : facts.has_colour ? "2" : "1");
  scene.fit(local(facts.low), local(facts.high), false);
  addPlant();

  on("edits", () => (load(), profileHolder.hidden || profile.load()));
  on("products", async () => {
    facts = await get("cloud");
    await Promise.all([load(), addPlant()]);
  });

  function key(key) {
    const back = (count) => () => scene.setSketch((vertices = vertices.slice(0, count)), true);
    const action = {
      Enter: finish,
      Backspace: back(-1),
      Escape: back(0),
      ArrowUp: () => stepProfile(1),
      ArrowDown: () => stepProfile(-1),
    }[key];
    action?.();
    return Boolean(action);
  }
  return { show: () => load(box ? undefined : FIRST_BUDGET), key };
}

function openScene(holder, palette) {
  try {
    return new Scene(holder, palette);
  } catch (cause) {
    throw new Error(
      t(
        "The 3D view needs WebGL 2. Update the browser or the graphics driver.",
        "三维视图需要 WebGL 2，请升级浏览器或显卡驱动。",
      ),
      { cause },
    );
  }
}
