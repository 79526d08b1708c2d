// Asks for one view each second, and draws it. What the user has chosen to see is kept in the URL.

import { clearCursor, drawChart } from "./chart.js";
import { followCommands } from "./commands.js";
import { attribute, byId, request, show, text } from "./dom.js";
import { followFrames } from "./frames.js";
import { drawHealth, verdict } from "./health.js";
import { drawOutput } from "./output.js";
import { drawReading, drawValues } from "./values.js";

const INTERVAL_MS = 1000;
// A hidden tab still asks, because its title gives the verdict.
const HIDDEN_INTERVAL_MS = 5000;
const LONGEST_WAIT_MS = 4000;
const KEYS = ["view", "q", "device", "problems", "page", "point", "minutes"];
const HEADINGS = { "": "Live values", devices: "", commands: "Command log", frames: "Live frames" };

// opened is the point that the dialog was opened for.
let wanted, opened, timer, asking;
// last is the newest view, and heardAt the browser's time when it came.
let last, heardAt;

const given = (keys) => Object.entries(keys).filter(([, value]) => value);

function readURL() {
  const query = new URLSearchParams(location.search);
  wanted = Object.fromEntries(KEYS.map((key) => [key, query.get(key) ?? ""]));
  if (!Object.hasOwn(HEADINGS, wanted.view)) wanted.view = "";
  byId("search").value = wanted.q;
  refresh();
}

function want(change, how = "pushState") {
  Object.assign(wanted, change);
  refresh();
  history[how](null, "", `?${new URLSearchParams(given(wanted))}`);
}

async function refresh() {
  clearTimeout(timer);
  asking?.abort();
  drawChoices();
  const mine = (asking = new AbortController());
  const deadline = setTimeout(() => mine.abort(), LONGEST_WAIT_MS);
  let view, refusal;
  try {
    const response = await request("view", document.hidden ? { view: "devices" } : given(wanted), { signal: mine.signal });
    if (response.ok) view = await response.json();
    else refusal = response.status;
  } catch {
    // No view: shown below.
  }
  clearTimeout(deadline);
  if (asking !== mine) return;
  // To go on asking with an old password would slow down every login from this address.
  if (refusal === 401) followFrames();
  else timer = setTimeout(refresh, document.hidden ? HIDDEN_INTERVAL_MS : INTERVAL_MS);

  // The page counts as lost until it has been drawn in full.
  document.body.classList.add("lost");
  if (!view) return drawLost(refusal === 401);
  show(byId("main"), true);
  drawHealth(view, wanted.device);
  if (document.hidden) return;
  [last, heardAt] = [view, new Date()];
  drawPoints();
  if (wanted.view === "commands") followCommands(view, wanted);
  show(byId("lost"), false);
  document.body.classList.remove("lost");
}

// drawChoices shows what depends on the user alone.
function drawChoices() {
  const { view, q, device, problems, point, minutes } = wanted;
  if (document.body.dataset.view !== view) {
    for (const id of ["note", "nothing"]) text(byId(id), "");
    for (const id of ["pager", "values"]) show(byId(id), false);
    followCommands();
  }
  attribute(document.body, "data-view", view);
  document.body.classList.toggle("searching", Boolean(q || device));
  for (const button of byId("views").children) attribute(button, "aria-pressed", button.dataset.view === view);
  for (const button of byId("spans").children) attribute(button, "aria-pressed", button.dataset.minutes === minutes);
  text(byId("heading"), HEADINGS[view]);
  show(byId("commands"), view === "commands");
  for (const id of ["frames", "hold-label"]) show(byId(id), view === "frames");
  show(byId("chosen"), device);
  text(byId("chosen"), `${device} ×`);
  byId("problems").checked = Boolean(problems);
  followFrames(view === "frames" ? wanted : undefined);
  if (opened && opened !== point) {
    opened = undefined;
    byId("point").close();
    clearCursor();
    drawOutput();
  }
}

// drawPoints draws the rows and the open point. lostFor is how many seconds old they are, if they are not live.
function drawPoints(lostFor) {
  const { values, chart, gateway, now } = last, live = lostFor === undefined;
  if (values && wanted.view === "") drawValues(last, wanted, lostFor);
  if (live && wanted.point && !opened) {
    opened = wanted.point;
    byId("point").showModal();
  }
  if (!opened) return;
  text(byId("point-name"), chart ? `${chart.device}/${chart.point}` : wanted.point);
  text(byId("point-label"), chart ? [chart.label, ...Object.entries(chart.tags ?? {}).map((tag) => tag.join(": "))].filter(Boolean).join(" · ") : "The configuration has no such point.");
  drawOutput(chart, now, !live ? "The gateway is not answering." : gateway.read_only ? "The gateway is read_only, so nothing can be set." : undefined);
  show(byId("point-now"), chart);
  show(byId("figure"), chart?.readable && chart.kind !== "text");
  if (!chart) return;
  drawReading(byId("point-now"), chart, lostFor);
  drawChart(chart, now);
}

function drawLost(loggedOut) {
  const old = last ? ` What you see is from ${heardAt.toLocaleString()}, and is not live.` : "";
  verdict(loggedOut ? "Login refused" : "No connection", "bad");
  show(byId("lost"), true);
  text(byId("lost"), loggedOut ? `The login was refused.${old} Reload the page to log in again.` : `The gateway is not answering.${old} Trying again…`);
  if (last) drawPoints((new Date() - heardAt) / 1000);
}

// onClick calls back with the nearest element, inside one with an id, that fits a selector.
function onClick(id, selector, act) {
  byId(id).addEventListener("click", (event) => {
    const node = event.target.closest(selector);
    if (node) act(node);
  });
}

byId("search").addEventListener("input", ({ target }) => {
  want({ q: target.value, page: "", view: wanted.view === "devices" ? "devices" : "" }, "replaceState");
  scrollTo(0, 0);
});
byId("problems").addEventListener("change", ({ target }) => want({ problems: target.checked ? "1" : "", page: "" }));
byId("hold").addEventListener("change", drawChoices);
byId("chosen").addEventListener("click", () => {
  want({ device: "", page: "" });
  byId("problems").focus();
});
byId("close").addEventListener("click", () => want({ point: "" }));
byId("point").addEventListener("close", ({ target }) => opened && !target.open && want({ point: "" }));
onClick("views", "button", ({ dataset }) => want({ view: dataset.view, page: "" }));
onClick("spans", "button", ({ dataset }) => want({ minutes: dataset.minutes }, "replaceState"));
// To select a value, for copying, opens nothing.
onClick("rows", "button, tr", (node) => (node.matches("button") || getSelection().isCollapsed) && want({ point: node.closest("tr").dataset.point }));
onClick("pager", "[aria-disabled=false]", (button) => {
  want({ page: button.dataset.page === "0" ? "" : button.dataset.page });
  byId("panel").scrollIntoView();
});
onClick("buses", ".device", ({ dataset: { name } }) => {
  // In the list of devices, a search was for the device and not for its points.
  if (wanted.view === "devices") {
    byId("search").value = "";
    want({ device: name, view: "", q: "", page: "" });
    byId("chosen").focus();
  } else {
    want({ device: name === wanted.device ? "" : name, page: "" });
  }
  byId("heading").scrollIntoView({ block: "nearest" });
});
addEventListener("popstate", readURL);
document.addEventListener("visibilitychange", () => {
  document.body.classList.add("lost");
  refresh();
});
// A tab that the browser puts to sleep cannot ask.
document.addEventListener("freeze", () => verdict("Not live", ""));
readURL();
