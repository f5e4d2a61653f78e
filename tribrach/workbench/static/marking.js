// The Marking view: each point in every photo that shows it.

import { Loupe } from "./loupe.js";
import { edit, get, isSaving, latest, on, run, store } from "./store.js";
import { button, fill, fixed, group, h, keys, t } from "./ui.js";

const NUDGES = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const placeOf = (sight) => sight.mark ?? sight.found ?? sight.predicted;

export async function create(section) {
  const [table, strip, readout, canvas] = [h("table"), h("div.photos"), h("div.readout"), h("canvas.aim")];
  const loupe = new Loupe(canvas, 6);
  let [points, pointAt, sightAt, thumbnails] = [[], 0, 0, []];
  const point = () => points[pointAt];
  const sight = () => point()?.sights[sightAt];

  function save(sights, pixelOf) {
    const marks = sights.map((one) => ({ point: point().name, photo: one.photo, pixel: pixelOf(one) }));
    if (!marks.length) return;
    // Shown at once, so that the next key moves on from here even before the server has answered.
    sights.forEach((one, at) => Object.assign(one, { mark: marks[at].pixel ?? undefined, rejected: false }));
    loupe.draw();
    return edit("marks", { marks });
  }

  const actions = {
    adjust: () => store.state.run?.state !== "running" && run("adjust"),
    acceptAll: () =>
      save(
        point().sights.filter((one) => one.found && !one.mark),
        (one) => one.found,
      ),
    switchRole: () => edit("role", { point: point().name, role: point().role === "check" ? "control" : "check" }),
    remove: () => sight()?.mark && save([sight()], () => null),
    accept() {
      if (sight()?.found && !sight().mark) save([sight()], (one) => one.found);
      choose(pointAt, sightAt + 1);
    },
    zoom(factor, about = loupe.centre) {
      const zoom = Math.min(32, Math.max(1 / 16, loupe.zoom * factor));
      const centre = about.map((value, axis) => value + ((loupe.centre[axis] - value) * loupe.zoom) / zoom);
      loupe.zoom = zoom;
      loupe.show(sight(), centre);
    },
  };
  const adjust = button(t("Adjust again", "重新平差"), actions.adjust, { className: "main" });
  const [acceptAll, switchRole] = [button("", actions.acceptAll), button("", actions.switchRole)];
  const help = keys([
    [t("Click", "单击"), t("Mark. Drag pans, the wheel zooms", "刺点；拖动平移，滚轮缩放")],
    ["← ↑ → ↓", t("Move by 0.1 px; with Shift, 1 px", "移动 0.1 像素，按住 Shift 为 1 像素")],
    ["A / D", t("Previous and next photo", "上一张、下一张像片")],
    ["W / S", t("Previous and next point", "上一点、下一点")],
    ["Enter / F", t("Accept this found target; all of them", "采用本片找到的标志；全部采用")],
    ["Delete", t("Remove the mark", "删除刺点")],
    ["C / R", t("Control or check; adjust again", "切换控制点与检查点；重新平差")],
  ]);
  const legend = h(
    "p.faint",
    t("Cross: the mark. Ring: predicted. Diamond: a found target.", "十字为刺点，圆圈为预测位置，菱形为找到的标志。"),
  );
  const aside = h(
    "aside.wide",
    group(null, h("div.row", adjust, switchRole, acceptAll)),
    group(t("Residuals: computed less surveyed", "残差（计算值减实测值）"), table),
    group(null, legend, help),
  );
  const [stage, empty] = [h("div.stage", h("div.fill", canvas), strip, readout), h("p.empty")];
  fill(section, aside, stage, empty);

  function drawPoints() {
    const headings = [
      t("Point", "点名"),
      t("Role", "类型"),
      t("Marks", "刺点"),
      t("Plan m", "平面 m"),
      t("Height m", "高程 m"),
      t("Worst px", "最大像素"),
    ];
    const row = (one, at) => {
      const misses = one.sights.map(({ miss }) => miss).filter((miss) => miss != null);
      return h(
        "tr",
        { onclick: () => choose(at, null), "aria-selected": at === pointAt },
        h("td", one.name),
        h("td.figure", one.role === "check" ? t("check", "检查") : t("control", "控制")),
        h("td.figure", `${one.sights.filter(({ mark }) => mark).length}/${one.sights.length}`),
        h("td.figure", fixed(one.d_east == null ? null : Math.hypot(one.d_east, one.d_north))),
        h("td.figure", fixed(one.d_height)),
        h(
          one.sights.some(({ rejected }) => rejected) ? "td.figure.fail.status" : "td.figure",
          fixed(misses.length ? Math.max(...misses) : null, 1),
        ),
      );
    };
    fill(
      table,
      h(
        "tr",
        headings.map((words, at) => h(at ? "th.figure" : "th", words)),
      ),
      points.map(row),
    );
    const found = point().sights.filter((one) => one.found && !one.mark).length;
    fill(acceptAll, t(`Accept ${found} found`, `采用找到的 ${found} 个`)).hidden = !found;
    fill(switchRole, point().role === "check" ? t("Make control", "改为控制点") : t("Make check", "改为检查点"));
  }

  function drawSights() {
    const earlier = new Map(thumbnails.map((one) => [one.sight.photo, one]));
    thumbnails = point().sights.map((one) => earlier.get(one.photo) ?? new Loupe(h("canvas"), 3));
    const card = (one, at) => {
      const miss = one.miss == null ? t("marked", "已刺") : `${fixed(one.miss, 1)} px`;
      const note = one.rejected
        ? h("div.fail", t("rejected, ", "已剔除，"), miss)
        : one.mark
          ? h("div.pass", miss)
          : h("div.faint", one.found ? t("found", "已找到") : t("not marked", "未刺"));
      return button([thumbnails[at].canvas, h("div", one.photo), note], () => choose(pointAt, at), {
        "aria-current": at === sightAt,
        title: one.photo,
      });
    };
    const scrolled = strip.scrollLeft;
    fill(strip, point().sights.map(card)).scrollLeft = scrolled;
    strip.children[sightAt]?.scrollIntoView({ block: "nearest", inline: "nearest" });
    point().sights.forEach((one, at) => thumbnails[at].show(one, placeOf(one)));
    const mark = sight()?.mark;
    const where =
      mark &&
      t(`column ${fixed(mark[0], 2)}, row ${fixed(mark[1], 2)}`, `列 ${fixed(mark[0], 2)}，行 ${fixed(mark[1], 2)}`);
    readout.textContent = [point().name, sight()?.photo ?? t("No photo shows this point.", "没有像片拍到该点。"), where]
      .filter(Boolean)
      .join("    ");
  }

  /** With no photo given, a rejected mark comes first. */
  function choose(newPoint, newSight) {
    pointAt = (newPoint + points.length) % points.length;
    const { sights } = point();
    sightAt =
      newSight == null
        ? Math.max(
            0,
            sights.findIndex((one) => one.rejected),
          )
        : (newSight + sights.length) % sights.length || 0;
    loupe.show(sight(), sight() && placeOf(sight()));
    drawPoints();
    drawSights();
  }

  const load = latest(async () => {
    const found = await get("marking").catch((error) => void fill(empty, error.message));
    [aside.hidden, stage.hidden, empty.hidden] = [!found, !found, Boolean(found)];
    if (!found || isSaving()) return;
    const [name, photo] = [point()?.name, sight()?.photo];
    points = found;
    const [samePoint, worst] = [
      points.findIndex((one) => one.name === name),
      points.findIndex((one) => one.sights.some(({ rejected }) => rejected)),
    ];
    sightAt = points[samePoint]?.sights.findIndex((one) => one.photo === photo) ?? -1;
    if (sightAt < 0) return choose(Math.max(0, samePoint < 0 ? worst : samePoint), null);
    pointAt = samePoint;
    loupe.show(sight());
    drawPoints();
    drawSights();
  });

  canvas.onpointerdown = (down) => {
    if (down.button || !sight()) return;
    const start = loupe.centre;
    let isDrag = false;
    canvas.setPointerCapture(down.pointerId);
    canvas.onpointermove = ({ clientX, clientY }) => {
      const moved = [clientX - down.clientX, clientY - down.clientY];
      isDrag ||= Math.hypot(...moved) > 4;
      if (isDrag)
        loupe.show(
          sight(),
          start.map((value, axis) => value - moved[axis] / loupe.zoom),
        );
    };
    canvas.onpointerup = () => {
      canvas.onpointermove = canvas.onpointerup = null;
      if (!isDrag) save([sight()], () => loupe.pixelAt(down));
    };
  };
  canvas.onwheel = (event) => (
    event.preventDefault(),
    actions.zoom(event.deltaY < 0 ? 1.4 : 1 / 1.4, loupe.pixelAt(event))
  );
  new ResizeObserver(() => loupe.show(loupe.sight)).observe(canvas.parentElement);

  function key(key, { shiftKey }) {
    if (!point()) return false;
    const nudge = () =>
      sight() &&
      save([sight()], (one) => placeOf(one).map((value, axis) => value + NUDGES[key][axis] * (shiftKey ? 1 : 0.1)));
    const action = NUDGES[key]
      ? nudge
      : {
          a: () => choose(pointAt, sightAt - 1),
          d: () => choose(pointAt, sightAt + 1),
          w: () => choose(pointAt - 1, null),
          s: () => choose(pointAt + 1, null),
          "+": () => actions.zoom(1.4),
          "=": () => actions.zoom(1.4),
          "-": () => actions.zoom(1 / 1.4),
          Enter: actions.accept,
          f: actions.acceptAll,
          Delete: actions.remove,
          c: actions.switchRole,
          r: actions.adjust,
        }[key];
    action?.();
    return Boolean(action);
  }
  on("state", () => (adjust.disabled = store.state.run?.state === "running"));
  for (const event of ["edits", "products"]) on(event, () => section.hidden || load());
  return { show: load, key };
}
