// Small helpers that change only what differs. Text reaches the page through textContent alone, so nothing becomes markup.

export const byId = (id) => document.getElementById(id);

export function text(node, value) {
  if (node.textContent !== value) node.textContent = value;
}

export function attribute(node, name, value) {
  if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
}

export function show(node, visible) {
  if (node.hidden === Boolean(visible)) node.hidden = !visible;
}

export const tone = (node, value) => attribute(node, "data-tone", value ?? "");

export const TONES = {
  good: "good", online: "good", ok: "good",
  uncertain: "warn", rejected: "warn", unknown: "warn", warning: "warn",
  bad: "bad", offline: "bad", failed: "bad", alarm: "bad", fault: "bad",
  paused: "note",
};

export const copyOf = (template) => byId(template).content.firstElementChild.cloneNode(true);

// list gives parent one copy of a template for each item, reusing those that it has.
export function list(parent, template, items, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, i) => {
    const node = parent.children[i] ?? parent.appendChild(copyOf(template));
    fill(node, item, (selector) => node.querySelector(selector));
  });
}

// marked shows what stands between backticks as code.
export function marked(node, source) {
  if (node.source === source) return;
  node.source = source;
  node.replaceChildren(...source.split("`").map((part, i) => i % 2 ? Object.assign(document.createElement("code"), { textContent: part }) : part));
}

// breakable lets an address or a path take a new line between its parts.
export function breakable(node, value) {
  if (node.textContent !== value) node.replaceChildren(...value.match(/[^/:]*[/:]*/g).flatMap((part) => [part, document.createElement("wbr")]));
}

// request leaves out a login that the page's own URL may hold, which fetch would refuse.
export function request(path, query, options) {
  const headers = { "Content-Type": "application/json", "X-Requested-With": "fetch" };
  return fetch(new URL(`${path}?${new URLSearchParams(query)}`, location.origin + location.pathname), { headers, ...options });
}

export const number = (n) => n.toLocaleString("en");
export const count = (n, one, many = one + "s") => `${number(n)} ${n === 1 ? one : many}`;
export const parts = (...texts) => texts.filter(Boolean).join(" · ");
export const since = (time, now) => Math.max(0, (Date.parse(now) - Date.parse(time)) / 1000);
export const clock = (time, options) => new Date(time).toLocaleTimeString("en-GB", options);

export function span(seconds) {
  for (const [size, unit] of [[86400, "d"], [3600, "h"], [60, "min"]]) {
    if (seconds >= 2 * size) return `${Math.floor(seconds / size)} ${unit}`;
  }
  return `${Math.floor(seconds)} s`;
}

// The buttons at the ends are not disabled outright, which would take the keyboard's focus from them.
export function drawPager({ matches, page, page_size: pageSize }) {
  show(byId("pager"), matches > pageSize);
  text(byId("range"), `${number(page * pageSize + 1)}–${number(Math.min((page + 1) * pageSize, matches))} of ${number(matches)}`);
  for (const [id, to] of [["previous", page - 1], ["next", page + 1]]) {
    attribute(byId(id), "data-page", to);
    attribute(byId(id), "aria-disabled", to < 0 || to * pageSize >= matches);
  }
}
