// Talk to the server, and keep what all views share.

import { say, t } from "./ui.js";

export const store = {
  job: null,
  state: null,
  /** The kinds of edit that the job's line obeys. */
  kinds: [],
  /** The revision of the edits that this page shows. The server refuses an edit that is made on any other. */
  revision: 0,
  /** Where the user is looking: {east, north, zoom}. */
  where: null,
  /** The place of the check that was last asked for. */
  spot: null,
};

/** Events: "state" at every poll, "edits" after a change, "reset" when what is on screen may be outdated, "products". */
const events = new EventTarget();
export const on = (name, listener) => events.addEventListener(name, listener);
export const emit = (name) => events.dispatchEvent(new Event(name));

export async function request(path, body) {
  const how = body && { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, how).catch(() => {
    throw new Error(
      t(
        "The workbench is not running. Start it again with tribrach open.",
        "工作台已停止，请用 tribrach open 重新启动。",
      ),
    );
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  const fault = t("Tribrach has failed. See the window in which it was started.", "程序出错，请查看启动它的窗口。");
  throw Object.assign(new Error(error ? say(error) : fault), { status: response.status });
}

export const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value != null));
export const get = async (path, values = {}) => (await request(`api/${path}?${query(values)}`)).json();
export const post = async (path, body = {}) => (await request(`api/${path}`, body)).json();

let polling = Promise.resolve();

/** One after another, so that a late answer never replaces a newer one. */
export const poll = () => (polling = polling.then(askState, askState));

async function askState() {
  const [earlier, state] = [store.state, await get("state")];
  store.state = state;
  const hasEnded = earlier?.run?.state === "running" && state.run?.state !== "running";
  if (!earlier || hasEnded || (store.products !== state.products && state.run?.state !== "running")) {
    store.products = state.products;
    [store.job, store.kinds] = await Promise.all([get("job"), get("edit/kinds")]);
    emit("products");
  }
  emit("state");
}

export async function run(task) {
  await queue;
  await post("run", { task });
  await poll();
}

let [queue, waiting, epoch] = [Promise.resolve(), 0, 0];
export const isSaving = () => waiting > 0;

/** Edits go one at a time, each on the revision that the one before it made. */
export function edit(kind, body = {}) {
  const madeIn = epoch;
  waiting++;
  const saved = queue.then(async () => {
    try {
      if (madeIn !== epoch) throw new Error(t("The job was changed in another tab.", "任务已在另一个标签页中修改。"));
      const answer = await post(`edit/${kind}`, { ...body, revision: store.revision });
      store.revision = answer.revision;
      if (kind === "undo" || kind === "redo") emit("reset");
      return answer;
    } catch (error) {
      if (error.status === 409) await catchUp();
      throw error;
    } finally {
      if (--waiting === 0) {
        emit("edits");
        poll();
      }
    }
  });
  queue = saved.catch(() => {});
  return saved;
}

/** Take on what another tab has done. Whatever was selected here is dropped, since it may have changed. */
export async function catchUp() {
  await poll();
  epoch++;
  store.revision = store.state.revision;
  ["reset", "edits", "state"].forEach(emit);
}

/** Make a slow function skip to its newest arguments, instead of queueing every call. */
export function latest(work) {
  let [next, isBusy] = [null, false];
  return async (...values) => {
    next = values;
    if (isBusy) return;
    isBusy = true;
    try {
      while (next) {
        const now = next;
        next = null;
        await work(...now);
      }
    } finally {
      isBusy = false;
    }
  };
}
