// The frame round the views: tabs, verdict, undo and redo, and the keyboard.

import { catchUp, edit, isSaving, on, poll, run, store } from "./store.js";
import { button, fill, h, locale, statusOf, t, toast } from "./ui.js";

const has = (...names) => names.some((name) => name in store.job.files);
const hasPhotos = () => has("block.npz") && store.job.options.photos;
const hasCloud = () =>
  Object.keys(store.job.files).some((name) => /^(cloud|dense|(classified|adjusted)\/.*)\.laz$/.test(name));

// Each module exports `create(section)`, which may return {show, key}.
const VIEWS = {
  job: { name: ["Job", "任务"], applies: () => true },
  map: { name: ["Map", "地图"], applies: () => has("dom.tif", "dem.tif", "dsm.tif", "dlg.gpkg", "block.npz") },
  marking: { name: ["Marking", "刺点"], applies: hasPhotos },
  digitize: { name: ["Digitize", "测图"], applies: () => has("dlg.gpkg", "dem.tif", "dom.tif") && store.kinds.length },
  stereo: { name: ["Stereo", "立体"], applies: hasPhotos },
  cloud: { name: ["3D", "三维"], applies: hasCloud },
};

const [tabs, tools, main] = [h("nav"), h("div.row"), h("main")];
let current, shownTools;

async function open() {
  const [asked, ...place] = location.hash.slice(1).split("/");
  const [east, north, zoom] = place.map(Number);
  if (Number.isFinite(east + north + zoom)) store.where = { east, north, zoom };
  if (place[3] === "here") store.spot = [north, east];
  const view = (current = VIEWS[asked]?.applies() ? VIEWS[asked] : VIEWS.job);
  view.section ??= main.appendChild(h("section", { id: `${view.key}-view` }));
  for (const one of Object.values(VIEWS)) if (one.section) one.section.hidden = one !== view;
  drawTabs();
  view.ready ??= import(`./${view.key}.js`).then((module) => module.create(view.section));
  view.handlers = await view.ready;
  if (view === current) view.handlers?.show?.();
}

function drawTabs() {
  const tab = (view) => h("a", { href: `#${view.key}`, "aria-current": view === current }, t(...view.name));
  fill(
    tabs,
    Object.values(VIEWS)
      .filter((view) => view.applies())
      .map(tab),
  );
}

function drawTools() {
  const { state, job } = store;
  const isRunning = state.run?.state === "running";
  const stage = isRunning && state.run.stages.at(-1);
  const isBehind = state.revision > store.revision && !isSaving();
  // Buttons that are replaced under the pointer would lose a click.
  const shown = JSON.stringify([
    stage,
    isRunning,
    isBehind,
    state.unapplied,
    state.partial,
    state.undo,
    state.redo,
    job.verdict,
    state.run?.state,
  ]);
  if (shown === shownTools) return;
  shownTools = shown;
  fill(
    tools,
    isBehind && button(t("Show changes from another tab", "载入其他标签页的修改"), catchUp),
    isRunning &&
      h(
        "a.badge",
        { href: "#job" },
        stage ? `${stage.title} ${stage.done}/${stage.total}` : t("Starting…", "正在启动…"),
      ),
    state.run?.state === "failed" && h("a.badge.fail", { href: "#job" }, t("The run failed", "运行失败")),
    !isRunning && state.unapplied && button(t("Apply edits", "应用编辑"), () => run("run"), { className: "main" }),
    !isRunning &&
      !state.unapplied &&
      state.partial &&
      button(t("Rebuild the products", "重建成果"), () => run("run"), { className: "main" }),
    !isRunning &&
      job.verdict &&
      !state.unapplied &&
      !state.partial &&
      h("a.badge", { href: "#job" }, statusOf(job.verdict)),
    button(t("Undo", "撤销"), () => edit("undo"), { disabled: !state.undo, title: "Ctrl+Z" }),
    button(t("Redo", "重做"), () => edit("redo"), { disabled: !state.redo, title: "Ctrl+Y" }),
    button(t("中文", "English"), () => (location.search = `lang=${t("zh", "en")}`)),
  );
}

function press(event) {
  if (event.target.matches("input:not([type=checkbox]), textarea, select") || event.altKey) return;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (event.ctrlKey || event.metaKey) {
    const step = key === "y" || (key === "z" && event.shiftKey) ? "redo" : key === "z" && "undo";
    if (step && store.state[step]) edit(step);
  } else if (current.handlers?.key?.(key, event)) {
    event.preventDefault();
  }
}

async function keepPolling() {
  await poll().catch((error) => toast(error.message, true));
  setTimeout(keepPolling, store.state.run?.state === "running" ? 500 : 2000);
}

addEventListener("unhandledrejection", (event) => {
  toast(event.reason.message, true);
  // What the server refuses is no fault of this page's.
  if (event.reason.status < 500) event.preventDefault();
});
await poll().catch((error) => {
  fill(document.body, h("p.empty", error.message));
  throw error;
});
store.revision = store.state.revision;
locale.language = new URLSearchParams(location.search).get("lang") ?? store.job.language;
document.documentElement.lang = t("en", "zh-CN");
document.title = `${store.job.name} · Tribrach`;
for (const [key, view] of Object.entries(VIEWS)) view.key = key;
fill(
  document.body,
  h("header", h("img", { src: "icon.svg", alt: "" }), h("b", "Tribrach"), h("span.name", store.job.name), tabs, tools),
  main,
);
addEventListener("hashchange", open);
addEventListener("keydown", press);
// A button that kept the focus after a click would take the next Enter, which is meant for the drawing.
addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
on("state", drawTools);
// The views are laid out for the products that there are, so a first DOM or model lays them out anew.
const layout = () => ["dom.tif", "dem.tif", "dsm.tif", "model.glb"].filter((name) => has(name)).join();
const firstLayout = layout();
on("products", () => {
  const isLaidOut = Object.values(VIEWS).some((view) => view.ready && view !== VIEWS.job);
  if (isLaidOut && layout() !== firstLayout) location.reload();
  drawTabs();
});
drawTools();
open();
setTimeout(keepPolling, 500);
