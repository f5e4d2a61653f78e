// A magnified window on a photo. Positions are the photo's own pixels, with (0, 0) the centre of the top-left one.

import { latest, query, request } from "./store.js";
import { surface } from "./ui.js";

export class Loupe {
  constructor(canvas, zoom) {
    Object.assign(this, { canvas, zoom, sight: null, centre: [0, 0], crop: null });
    this.load = latest(() => this.#load());
  }

  /** `sight` has the photo's name, and may have its `mark`, the `predicted` place and a target that was `found`. */
  show(sight, centre = this.centre) {
    Object.assign(this, { sight, centre });
    this.draw();
    return this.load();
  }

  pixelAt({ clientX, clientY }) {
    const box = this.canvas.getBoundingClientRect();
    return [
      this.centre[0] + (clientX - box.left - box.width / 2) / this.zoom,
      this.centre[1] + (clientY - box.top - box.height / 2) / this.zoom,
    ];
  }

  async #load() {
    if (!this.sight || !this.canvas.clientWidth) return;
    const level = Math.min(5, Math.max(0, Math.floor(-Math.log2(this.zoom))));
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight].map((side) =>
      Math.min(2400, Math.ceil(side / this.zoom / 2 ** level) + 32),
    );
    const [left, top] = [width, height].map(
      (side, axis) => 16 * Math.round((this.centre[axis] / 2 ** level - side / 2) / 16),
    );
    const { photo } = this.sight;
    const path = `api/crop?${query({ photo, left, top, width, height, level })}`;
    if (path === this.crop?.path) return;
    this.crop = { path, photo, left, top, level, image: await createImageBitmap(await (await request(path)).blob()) };
    this.draw();
  }

  draw() {
    const { pen, width, height } = surface(this.canvas);
    if (!this.sight) return;
    const screen = ([column, row]) => [
      width / 2 + (column - this.centre[0]) * this.zoom,
      height / 2 + (row - this.centre[1]) * this.zoom,
    ];
    if (this.crop?.photo === this.sight.photo) {
      const { image, left, top, level } = this.crop;
      const step = 2 ** level;
      pen.imageSmoothingQuality = "high";
      pen.drawImage(
        image,
        ...screen([left * step - 0.5, top * step - 0.5]),
        image.width * step * this.zoom,
        image.height * step * this.zoom,
      );
    }
    const size = Math.min(30, width / 9);
    const stroke = (at, colour, outline) => {
      if (!at) return;
      const path = new Path2D(outline);
      pen.save();
      pen.translate(...screen(at));
      Object.assign(pen, { strokeStyle: "#000a", lineWidth: 4 }).stroke(path);
      Object.assign(pen, { strokeStyle: colour, lineWidth: 2 }).stroke(path);
      pen.restore();
    };
    const { mark, predicted, found, rejected } = this.sight;
    const r = 0.6 * size;
    stroke(predicted, "#ffd60a", `M${r} 0A${r} ${r} 0 1 1 ${-r} 0A${r} ${r} 0 1 1 ${r} 0`);
    stroke(!mark && found, "#22d3ee", `M0 ${-size}L${size} 0 0 ${size} ${-size} 0Z`);
    stroke(mark, rejected ? "#ff4d4d" : "#3dff7a", `M3 0H${size}M-3 0H${-size}M0 3V${size}M0 -3V${-size}`);
  }
}
