// The Stereo view: plot in a pair of photos with a floating mark.

import { FIRST_KINDS, LEAST_VERTICES, geometryOf, kindSelect } from "./shapes.js";
import { edit, get, latest, on, post, request, store } from "./store.js";
import { button, coordinates, field, fill, group, h, keys, select, t, toolbar } from "./ui.js";

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** The server's two ideal cameras, as `photogram.stereoscope.Stereoscope` describes them. */
class Pair {
  constructor(cameras, images) {
    Object.assign(this, cameras, { images });
  }

  pixel(side, point) {
    const ray = this.pair_from_world.map((row) =>
      dot(
        row,
        point.map((value, axis) => value - this.centres[side][axis]),
      ),
    );
    return this.principals[side].map((value, axis) => value + (this.focal * ray[axis]) / ray[2]);
  }

  /** Where the ray through a pixel meets a height. */
  point(side, pixel, height) {
    const ray = [...pixel.map((value, axis) => (value - this.principals[side][axis]) / this.focal), 1];
    const way = [0, 1, 2].map((axis) =>
      dot(
        this.pair_from_world.map((row) => row[axis]),
        ray,
      ),
    );
    return this.centres[side].map((value, axis) => value + (way[axis] * (height - this.centres[side][2])) / way[2]);
  }

  /** The change of height that makes one pixel of parallax. */
  heightStep(point) {
    const between = (a, b) => Math.hypot(...a.map((value, axis) => value - b[axis]));
    return between(this.centres[0], point) ** 2 / between(...this.centres) / this.focal;
  }
}

export async function create(section) {
  const [canvas, readout, pairs, kindHolder, empty] = [
    h("canvas.aim"),
    h("div.readout"),
    select([], null, () => look()),
    h("div"),
    h("p.warn"),
  ];
  const { kinds, bounds } = await get("map");
  const eyes = [h("canvas"), h("canvas")];
  let [pair, place, mark, zoom, vertices, kind, seen] = [null, null, null, 1, [], null, null];
  const isAnaglyph = () => mode.chosen === "anaglyph";
  const size = () =>
    [Math.floor(canvas.clientWidth / (isAnaglyph() ? 1 : 2)), canvas.clientHeight].map((side) =>
      Math.min(2400, Math.max(16, side)),
    );

  const look = latest(async () => {
    if (!pairs.value || section.hidden) return;
    const [left, right] = JSON.parse(pairs.value);
    const body = { aim: { left, right, place, zoom, size: size() } };
    const image = async (side) => createImageBitmap(await (await request(`api/stereo/${side}`, body)).blob());
    const [cameras, ...images] = await Promise.all([post("stereo", body), image(0), image(1)]);
    pair = new Pair(cameras, images);
    draw();
  });

  /** The pair stays as long as it shows the place. */
  async function go(east, north, height) {
    const [found, earlier] = [await get("photos", { east, north, height }), pairs.value];
    const values = found.pairs.map((names) => JSON.stringify(names));
    fill(
      empty,
      !values.length &&
        t("No two photos show this place. Choose another on the map.", "该处没有立体像对，请在地图上另选位置。"),
    );
    if (!values.length) return;
    fill(
      pairs,
      values.map((value, at) => h("option", { value }, found.pairs[at].join(" + "))),
    );
    pairs.value = values.includes(earlier) ? earlier : values[0];
    place = mark = found.place;
    seen = store.where = { east, north, zoom: store.where?.zoom ?? 4 };
    await look();
  }

  function drawEye(side) {
    const [image, eye] = [pair.images[side], eyes[side]];
    const pen = Object.assign(eye, { width: image.width, height: image.height }).getContext("2d");
    const cover = (globalCompositeOperation, fillStyle) => {
      Object.assign(pen, { globalCompositeOperation, fillStyle }).fillRect(0, 0, eye.width, eye.height);
      pen.globalCompositeOperation = "source-over";
    };
    pen.drawImage(image, 0, 0);
    if (isAnaglyph()) cover("saturation", "#888");
    pen.save();
    pen.translate(0.5, 0.5);
    const stroke = (lines, colour) => {
      pen.beginPath();
      for (const line of lines) {
        const pixels = line.map((point) => pair.pixel(side, point));
        if (pixels.length === 1) pen.rect(pixels[0][0] - 3, pixels[0][1] - 3, 6, 6);
        else pixels.forEach((pixel, at) => pen[at ? "lineTo" : "moveTo"](...pixel));
      }
      Object.assign(pen, { strokeStyle: isAnaglyph() ? "#fff" : colour, lineWidth: 1.3 }).stroke();
    };
    stroke(pair.lines, "#ffd60a");
    stroke(vertices.length ? [[...vertices, mark]] : [], "#ff4fb0");
    pen.translate(...pair.pixel(side, mark));
    const cross = new Path2D("M5 0H14M-5 0H-14M0 5V14M0 -5V-14M-1 0H1");
    Object.assign(pen, { strokeStyle: "#000", lineWidth: 4, lineCap: "round" }).stroke(cross);
    Object.assign(pen, { strokeStyle: isAnaglyph() ? "#fff" : "#ff4fb0", lineWidth: 2 }).stroke(cross);
    pen.restore();
    if (isAnaglyph()) cover("multiply", side ? "#0ff" : "#f00");
    return eye;
  }

  function draw() {
    if (!pair) return;
    const pen = Object.assign(canvas, { width: canvas.clientWidth, height: canvas.clientHeight }).getContext("2d");
    pen.globalCompositeOperation = "lighter";
    for (const side of [0, 1]) pen.drawImage(drawEye(side), isAnaglyph() ? 0 : side * pair.images[0].width, 0);
    if (!isAnaglyph()) pen.clearRect(pair.images[0].width - 1, 0, 2, canvas.height);
    readout.textContent = coordinates(...mark);
  }

  let eye = 0;
  function moveMark(pixel, height) {
    mark = pair.point(eye, pixel, height);
    draw();
  }
  const raise = (steps) => moveMark(pair.pixel(eye, mark), mark[2] + steps * pair.heightStep(mark));

  async function finish() {
    const isBreakline = tools.chosen === "breakline";
    const shape = isBreakline ? "line" : tools.chosen;
    if (vertices.length < LEAST_VERTICES[shape]) return;
    const geometry = geometryOf(shape, vertices);
    await (isBreakline ? edit("breakline", { geometry }) : edit("feature", { now: { kind: kind.value, geometry } }));
    vertices = [];
  }

  function add() {
    if (!canPlot) return;
    vertices.push(mark.map((value) => Number(value.toFixed(3))));
    if (tools.chosen === "point") finish();
  }

  canvas.onpointermove = ({ offsetX, offsetY }) => {
    if (!pair) return;
    eye = Number(!isAnaglyph() && offsetX >= pair.images[0].width);
    moveMark([offsetX - eye * pair.images[0].width - 0.5, offsetY - 0.5], mark[2]);
  };
  canvas.onwheel = (event) => (
    event.preventDefault(),
    pair && raise(-Math.sign(event.deltaY || event.deltaX) * (event.shiftKey ? 5 : 0.5))
  );
  canvas.onclick = () => pair && add();
  canvas.oncontextmenu = (event) => (event.preventDefault(), pair && go(...mark));

  const canPlot = store.kinds.includes("feature");
  const mode = toolbar(
    [
      ["pair", t("Side by side", "左右并列")],
      ["anaglyph", t("Anaglyph", "红青立体")],
    ],
    () => look(),
  );
  const tools = toolbar(
    [
      ["point", t("Point", "点")],
      ["line", t("Line", "线")],
      ["area", t("Area", "面")],
      ...(store.kinds.includes("breakline") ? [["breakline", t("Breakline", "特征线")]] : []),
    ],
    (shape) => {
      vertices = [];
      if (shape === "breakline") return fill(kindHolder);
      fill(kindHolder, field(t("Draw", "地物"), (kind = kindSelect(kinds, shape, FIRST_KINDS[shape]))));
    },
  );
  const magnify = (factor) => ((zoom = Math.min(16, Math.max(1 / 16, zoom * factor))), go(...mark));
  const help = keys([
    [t("Wheel, ↑ ↓", "滚轮、↑ ↓"), t("Raise and lower the mark; Shift is faster", "升降测标，按住 Shift 加速")],
    [t("Right click, Space", "右键、空格"), t("Centre on the mark", "以测标为中心")],
    ["+ −", t("Zoom", "缩放")],
    ...(canPlot
      ? [
          [t("Click", "单击"), t("Add a vertex", "采集一点")],
          ["Enter", t("End the shape", "结束")],
          ["Backspace, Esc", t("Take one back; drop it", "退回一点；放弃")],
        ]
      : []),
  ]);
  const zooms = h(
    "div.row",
    button(t("Zoom in", "放大"), () => magnify(1.5)),
    button(t("Zoom out", "缩小"), () => magnify(1 / 1.5)),
  );
  fill(
    section,
    h(
      "aside",
      group(t("Pair", "立体像对"), pairs, mode, zooms, empty),
      canPlot && group(t("Plot", "采集"), tools, kindHolder),
      group(null, help),
    ),
    h("div.stage", h("div.fill", canvas), readout),
  );
  mode.choose("pair");
  tools.choose("area");
  new ResizeObserver(() => look()).observe(canvas.parentElement);
  for (const event of ["edits", "products"]) on(event, () => look());

  function show() {
    const { east, north } = store.where ?? { east: (bounds[0] + bounds[2]) / 2, north: (bounds[1] + bounds[3]) / 2 };
    return seen && seen === store.where ? look() : go(east, north);
  }

  function key(key, { shiftKey }) {
    const action =
      pair &&
      {
        ArrowUp: () => raise(shiftKey ? 5 : 0.5),
        ArrowDown: () => raise(shiftKey ? -5 : -0.5),
        " ": () => go(...mark),
        "+": () => magnify(1.5),
        "=": () => magnify(1.5),
        "-": () => magnify(1 / 1.5),
        Enter: finish,
        Backspace: () => (vertices.pop(), draw()),
        Escape: () => ((vertices = []), draw()),
      }[key];
    action?.();
    return Boolean(action);
  }
  return { show, key };
}
