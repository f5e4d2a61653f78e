// The job: its settings, its run, its verdict and its files.

import { on, poll, post, store } from "./store.js";
import { button, field, fill, h, locale, select, statusOf, t } from "./ui.js";

const LISTS = ["clouds", "scans"];
const card = (title, ...children) => h("div.card", h("h2", title), h("div.stack", children));
const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);

/** An option's words, then a hint or its choices. Only those that the line has are shown. */
function settings() {
  const auto = ["", t("From the data", "按数据确定")];
  const path = t("Full path", "完整路径");
  const paths = t("Full paths, separated by ;", "完整路径，多个用 ; 分隔");
  return {
    photos: [t("Folder of photos", "像片文件夹"), path],
    clouds: [t("Clouds or folder", "点云文件或文件夹"), paths],
    scans: [t("Scans or folder", "扫描文件或文件夹"), paths],
    gcp: [t("Control points", "控制点文件"), path],
    marks: [t("Marks", "刺点文件"), path],
    check: [t("Check points", "检查点点名"), "JC1, JC2"],
    points: [t("Check points", "检查点文件"), path],
    targets: [t("Targets", "标靶坐标文件"), path],
    pos: [t("Positions (POS)", "POS 文件"), path],
    crs: [t("Coordinate system", "坐标系"), "cgcs2000:117, EPSG:4548, local"],
    standard: [t("Standard", "依据规范"), "gbt50537"],
    scale: [t("Map scale", "成图比例尺"), [auto, ...[500, 1000, 2000, 5000].map((n) => [n, `1:${n}`])]],
    terrain: [
      t("Terrain", "地形类别"),
      [
        auto,
        ["flat", t("Flat", "平地")],
        ["hilly", t("Hilly", "丘陵地")],
        ["mountain", t("Mountain", "山地")],
        ["alpine", t("Alpine", "高山地")],
      ],
    ],
    until: [
      t("Make", "处理范围"),
      [
        ["all", t("All products", "全部成果")],
        ["at", t("The triangulation only", "仅空三")],
      ],
    ],
    lang: [
      t("Reports in", "报告语言"),
      [
        ["zh", "中文"],
        ["en", "English"],
      ],
    ],
  };
}

function form(command) {
  const { job } = store;
  const inputs = {};
  const rows = Object.entries(settings())
    .filter(([name]) => job.fields[command]?.includes(name))
    .map(([name, [words, hint]]) => {
      const saved = job.options[name] ?? (name === "lang" ? (job.command ? job.language : locale.language) : null);
      const value = Array.isArray(saved) ? saved.join(name === "check" ? ", " : "; ") : saved;
      inputs[name] = Array.isArray(hint) ? select(hint, value) : h("input", { value: value ?? "", placeholder: hint });
      return field(words, inputs[name]);
    });
  // Windows puts quotes round a path that is copied from its file manager.
  const bare = (text) => text.trim().replace(/^"(.*)"$/, "$1");
  const read = (name, text) => (LISTS.includes(name) ? text.split(/[;；]/).map(bare).filter(Boolean) : bare(text));

  async function onsubmit(event) {
    event.preventDefault();
    const options = Object.fromEntries(Object.entries(inputs).map(([name, input]) => [name, read(name, input.value)]));
    await post("start", { command, options });
    await poll();
  }
  return h("form.stack", { onsubmit }, rows, h("button.main", t("Run", "运行")));
}

function settingsCard() {
  const { command } = store.job;
  if (command) return card([t("Settings", "任务设置"), h("span.faint", ` · ${command}`)], form(command));
  const lines = [
    ["aerial", t("Aerial photos", "航空像片")],
    ["lidar", t("Airborne LiDAR", "机载激光雷达")],
    ["plant", t("Laser scans of a plant", "站场激光扫描")],
  ];
  const holder = h("div", form("aerial"));
  const choice = select(lines, "aerial", () => fill(holder, form(choice.value)));
  return card(t("New job", "新建任务"), field(t("Data", "数据类型"), choice), holder);
}

/** A place is a point, or the bounds of an area, which then fills most of the window. */
function linkTo(place) {
  if (place.length === 2) return `#map/${place.join("/")}/4/here`;
  const [west, south, east, north] = place;
  const zoom = Math.log2(0.6 * Math.min(innerWidth / (east - west), innerHeight / (north - south)));
  return `#map/${(west + east) / 2}/${(south + north) / 2}/${Math.min(4, Math.floor(2 * zoom) / 2)}`;
}

function checksTable(checks) {
  const order = ["fail", "warn", "not_checked", "pass"];
  const headings = [
    t("Result", "结果"),
    t("Check", "检查项"),
    t("Measured", "实测"),
    t("Limit", "限差"),
    t("Clause", "条款"),
    "",
  ];
  const row = (check) =>
    h(
      "tr",
      h("td", statusOf(check.status)),
      h("td", check.title, check.status !== "pass" && check.reason && h("div.faint", check.reason)),
      h("td.figure", check.measured),
      h("td.figure", check.allowed),
      h("td.figure", check.clause),
      h(
        "td.figure",
        check.status !== "pass" &&
          check.place &&
          h("a", { href: linkTo(check.place) }, t("Show on map", "在图上查看")),
      ),
    );
  const sorted = checks.toSorted((a, b) => order.indexOf(a.status) - order.indexOf(b.status));
  return h(
    "table",
    h(
      "tr",
      headings.map((words, at) => h(at > 1 ? "th.figure" : "th", words)),
    ),
    sorted.map(row),
  );
}

function verdictCard() {
  const { job, state } = store;
  if (!job.verdict || (state.run?.state === "running" && state.run.task !== "inspect")) {
    return card(
      t("Verdict", "结论"),
      h("p.faint", t("There is none until a run has finished.", "任务运行完毕后给出结论。")),
    );
  }
  const report = h("a", { href: "files/report.html", target: "_blank" }, t("Open the report", "打开报告"));
  return card(
    [h("span.verdict", statusOf(job.verdict)), "　", report],
    h("p.faint", job.crs),
    state.unapplied &&
      h("p.warn", t("This verdict does not cover the edits made since the run.", "该结论不含运行之后所做的编辑。")),
    state.partial &&
      h(
        "p.warn",
        t(
          "Only the triangulation was run. This verdict does not cover the DOM, the DEM or the map.",
          "本次只做了空三，该结论不含 DOM、DEM 和线划图。",
        ),
      ),
    checksTable(job.checks),
    job.warnings.map((words) => h("p.warn", words)),
    job.notes?.map((words) => h("p.faint", words)),
  );
}

function filesCard() {
  const products = Object.entries(store.job.files).filter(([name]) => !/^(\.|edits\.|partial-)/.test(name));
  const link = ([name, bytes]) =>
    h(
      "a",
      { href: `files/${name.split("/").map(encodeURIComponent).join("/")}`, target: "_blank" },
      name,
      h("span.faint.figure", size(bytes)),
    );
  return products.length > 0 && card(t("Files", "成果文件"), h("div.files", products.map(link)));
}

export function create(section) {
  const [left, verdict, files, progress, title] = [h("div"), h("div"), h("div"), h("div.stack"), h("span")];
  const cancel = button(t("Cancel", "取消运行"), () => post("cancel").then(poll));
  const running = card(title, progress, cancel);
  fill(section, h("div.page", h("div.stack", left, running), h("div.stack", verdict, files)));
  let shown;

  function drawState() {
    const { run, unapplied, partial } = store.state;
    const isRunning = run?.state === "running";
    left.querySelector("form button").disabled = isRunning;
    [running.hidden, cancel.hidden] = [!run, !isRunning];
    if (shown !== (shown = [isRunning, unapplied, partial].join())) fill(verdict, verdictCard());
    if (!run) return;
    title.textContent = {
      running: t("Running", "正在运行"),
      done: t("Finished", "运行完毕"),
      failed: t("The run failed", "运行失败"),
      cancelled: t("Cancelled. Finished stages are kept.", "已取消，已完成的步骤会保留。"),
    }[run.state];
    const stage = ({ title, done, total, elapsed }) => [
      h("span", title),
      h("progress", { max: total, value: done }),
      h("span.figure", `${done}/${total}`),
      h("span.faint", elapsed),
    ];
    fill(
      progress,
      h("div.stages", run.stages.map(stage)),
      run.state === "failed" && h("pre.log.fail", run.lines.join("\n")),
    );
  }

  function drawProducts() {
    fill(left, settingsCard());
    fill(files, filesCard());
    shown = null;
    drawState();
  }
  on("products", drawProducts);
  on("state", drawState);
  drawProducts();
}
