// Elements and words. Text only ever enters the page as text nodes, so a user's names can never become markup.

export const locale = { language: navigator.language.slice(0, 2) };

/** The words for the user's language. The server sends its own as {en, zh}. */
export const t = (en, zh) => (locale.language === "zh" ? zh : en);
export const say = (text) => t(text.en, text.zh);

/** An element. `tag` may carry classes, as in "div.row". Children that are false or null are left out. */
export function h(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  const properties = children[0]?.constructor === Object ? children.shift() : {};
  for (const [key, value] of Object.entries(properties)) {
    if (key.includes("-")) element.setAttribute(key, value);
    else element[key] = value;
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const button = (words, onclick, more = {}) => h("button", { type: "button", onclick, ...more }, words);
export const field = (words, input) => h("label.field", h("span", words), input);
export const tick = (words, input) => h("label.tick", input, words);
export const checkbox = (checked, onchange) => h("input", { type: "checkbox", checked, onchange });
export const number = (value, more = {}) => h("input", { type: "number", step: "any", value: value ?? "", ...more });
export const numberIn = (input) => (input.value === "" ? null : Number(input.value));
export const group = (title, ...children) => h("div.stack", title && h("h3", title), children);
export const fixed = (value, digits = 3) => (value == null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]+$)/, ""));
export const facts = (rows) =>
  h(
    "table",
    rows.map(([name, value]) => h("tr", h("th", name), h("td.figure", value))),
  );
export const keys = (rows) =>
  h(
    "div.keys",
    rows.map(([key, what]) => [h("kbd", key), h("span", what)]),
  );

/** `choices` are pairs of a value and its words. */
export function select(choices, value, onchange) {
  const element = h(
    "select",
    { onchange },
    choices.map(([key, words]) => h("option", { value: key }, words)),
  );
  if (value != null) element.value = value;
  return element;
}

/** Buttons of which one is pressed. `choose` presses one as a click would. */
export function toolbar(choices, onchoose) {
  const buttons = choices.map(([key, words]) => button(words, () => element.choose(key), { value: key }));
  const element = h("div.row", buttons);
  element.choose = (key) => {
    element.chosen = key;
    buttons.forEach((one) => one.setAttribute("aria-pressed", one.value === key));
    onchoose(key);
  };
  return element;
}

/** Chinese surveyors put X north and Y east. */
export function coordinates(east, north, height) {
  const plan = t(`E ${fixed(east)}    N ${fixed(north)}`, `X ${fixed(north)}    Y ${fixed(east)}`);
  return height == null ? plan : `${plan}    H ${fixed(height)}`;
}

export function statusOf(status) {
  const names = {
    pass: t("Pass", "合格"),
    fail: t("Fail", "不合格"),
    incomplete: t("Incomplete", "无法判定"),
    warn: t("Warning", "警告"),
    not_checked: t("Not checked", "未检查"),
  };
  return h("span", { className: `status ${status}` }, names[status]);
}

/** Give a canvas as many pixels as it has on the screen, and return its context in CSS pixels. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  return { pen, width, height };
}

/** Round values between two others, about `count` of them. */
export function ticks(low, high, count) {
  const rough = (high - low) / count || 1;
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((n) => n >= rough);
  const values = [];
  for (let at = Math.ceil(low / step); at * step <= high; at++) values.push(Number((at * step).toPrecision(12)));
  return values;
}

const notice = h("div", { id: "toast", role: "status", hidden: true, onclick: () => (notice.hidden = true) });
let fading;

export function toast(words, isError = false) {
  Object.assign(notice, { textContent: words, className: isError ? "error" : "", hidden: false });
  document.body.append(notice);
  clearTimeout(fading);
  fading = setTimeout(() => (notice.hidden = true), isError ? 12000 : 4000);
}
