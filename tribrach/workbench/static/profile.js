// A slice of the cloud seen from the side, in which a box of points can be chosen.

import { geometryOf } from "./shapes.js";
import { request } from "./store.js";
import { surface, ticks } from "./ui.js";

const BUDGET = 150000;

export class Profile {
  /** `chosen` is given the area of a box that was dragged, and its least and greatest height. */
  constructor(canvas, palette, chosen) {
    Object.assign(this, { canvas, palette, points: [] });
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onwheel = (event) => {
      event.preventDefault();
      const [about, factor] = [this.#placeAt(event), event.deltaY < 0 ? 1.3 : 1 / 1.3];
      this.centre = about.map((value, axis) => value + (this.centre[axis] - value) / factor);
      this.scale *= factor;
      this.draw();
    };
    canvas.onpointerdown = (down) => {
      const start = this.#placeAt(down);
      canvas.setPointerCapture(down.pointerId);
      canvas.onpointermove = (event) => {
        const here = this.#placeAt(event);
        if (down.button) this.centre = this.centre.map((value, axis) => value + start[axis] - here[axis]);
        else this.box = [start, here];
        this.draw();
      };
      canvas.onpointerup = () => {
        const { box } = this;
        this.box = canvas.onpointermove = canvas.onpointerup = null;
        this.draw();
        if (!box || box[0].some((value, axis) => Math.abs(value - box[1][axis]) * this.scale < 3)) return;
        // Beyond the ends of the slice lie points that the user has not seen.
        const [from, to] = box.map(([along]) => Math.min(this.length, Math.max(0, along)));
        if (from !== to)
          chosen(
            geometryOf("area", this.corners(from, to)),
            box.map(([, up]) => up),
          );
      };
    };
    new ResizeObserver(() => this.draw()).observe(canvas.parentElement);
  }

  /** Between two places in the grid. */
  async cut(start, end, width, origin) {
    const length = Math.hypot(end[0] - start[0], end[1] - start[1]);
    Object.assign(this, {
      start,
      length,
      width,
      origin,
      way: [0, 1].map((axis) => (end[axis] - start[axis]) / length),
    });
    await this.load();
    const heights = this.points.map((point) => point[1]).sort((a, b) => a - b);
    const [low, high] = [heights[0] ?? start[2], heights[Math.floor(0.999 * heights.length)] ?? start[2]];
    this.centre = [length / 2, (low + high) / 2];
    this.scale = 0.88 * Math.min(this.canvas.clientWidth / length, this.canvas.clientHeight / (high - low));
    this.draw();
  }

  /** Move the slice sideways by its own width. */
  step(way) {
    this.start = [this.start[0] - way * this.width * this.way[1], this.start[1] + way * this.width * this.way[0]];
    return this.load();
  }

  corners(from = 0, to = this.length) {
    const [[east, north], half] = [this.way, this.width / 2];
    const corner = ([along, aside]) => [
      this.start[0] + along * east - aside * north,
      this.start[1] + along * north + aside * east,
    ];
    return [
      [from, -half],
      [to, -half],
      [to, half],
      [from, half],
    ].map(corner);
  }

  async load() {
    const buffer = await (
      await request("api/cloud/section", { geometry: geometryOf("area", this.corners()), budget: BUDGET })
    ).arrayBuffer();
    const [places, bytes, { origin, start, way }] = [new Float32Array(buffer), new Uint8Array(buffer), this];
    this.points = Array.from({ length: bytes.length / 16 }, (_, at) => {
      const along =
        (places[4 * at] + origin[0] - start[0]) * way[0] + (places[4 * at + 1] + origin[1] - start[1]) * way[1];
      return [along, places[4 * at + 2] + origin[2], bytes[16 * at + 15]];
    }).sort((a, b) => a[2] - b[2]);
    this.draw();
  }

  #placeAt({ offsetX, offsetY }) {
    return [
      this.centre[0] + (offsetX - this.canvas.clientWidth / 2) / this.scale,
      this.centre[1] - (offsetY - this.canvas.clientHeight / 2) / this.scale,
    ];
  }

  draw() {
    const { pen, width, height } = surface(this.canvas);
    if (!this.scale || !height) return;
    const x = (along) => width / 2 + (along - this.centre[0]) * this.scale;
    const y = (up) => height / 2 - (up - this.centre[1]) * this.scale;
    const [[left, top], [right, bottom]] = [
      this.#placeAt({ offsetX: 0, offsetY: 0 }),
      this.#placeAt({ offsetX: width, offsetY: height - 24 }),
    ];
    const paint = (fillStyle) => Object.assign(pen, { fillStyle });
    for (const up of ticks(bottom, top, 6))
      (paint("#2a3744").fillRect(0, y(up), width, 1), paint("#9fb0c0").fillText(`${up} m`, 5, y(up) - 3));
    for (const along of ticks(left, right, 12)) paint("#9fb0c0").fillText(along, x(along), height - 5);
    let last;
    for (const [along, up, kind] of this.points) {
      if (kind !== last) paint(`rgba(${this.palette.slice(4 * kind, 4 * kind + 4).join()})`);
      last = kind;
      pen.fillRect(x(along) - 1, y(up) - 1, 2, 2);
    }
    if (!this.box) return;
    const [from, to] = this.box;
    Object.assign(pen, { strokeStyle: "#ff4fb0", lineWidth: 1.5 }).strokeRect(
      x(from[0]),
      y(from[1]),
      x(to[0]) - x(from[0]),
      y(to[1]) - y(from[1]),
    );
  }
}
