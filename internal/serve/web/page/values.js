// Draws the live values.

import { TONES, attribute, byId, count, drawPager, list, number, show, span, text, tone } from "./dom.js";

// shownValue is a reading in the words that the page uses for it, or undefined if there is none.
export function shownValue(row) {
  if (row.quality !== "good" && row.quality !== "uncertain") return undefined;
  return row.state ?? (row.kind === "bit" ? (row.value === "1" ? "on" : "off") : row.value);
}

// drawReading fills in a value, its quality and its age. lostFor is how many seconds old the view is, if it is not live.
export function drawReading(node, row, lostFor) {
  const part = (selector) => node.querySelector(selector);
  const age = row.age + (lostFor ?? 0), live = lostFor === undefined;
  const quality = (row.reason ?? row.quality).replaceAll("_", " ") || "waiting";
  tone(node, live && row.readable ? TONES[row.reason] ?? TONES[row.quality] : "");
  text(part(".value"), shownValue(row) ?? "—");
  attribute(part(".value"), "data-kind", row.state && row.kind !== "bit" ? "text" : row.kind);
  attribute(part(".value"), "data-bit", row.alarm ? "alarm" : row.kind === "bit" ? row.value : "");
  text(part(".unit"), row.state && row.kind !== "bit" ? `(${row.value})` : row.unit ?? "");
  text(part(".quality span"), !row.readable ? "write only" : live ? quality : "not live");
  text(part(".age"), !row.quality ? "" : live && age < 1 ? "now" : span(age));
}

export function drawValues({ values }, wanted, lostFor) {
  text(byId("trend-heading"), values.trend_seconds ? `Last ${span(values.trend_seconds)}` : "");
  list(byId("rows"), "row", values.rows, (node, row, part) => {
    attribute(node, "data-point", `${row.device}/${row.point}`);
    text(part(".owner"), `${row.device}/`);
    text(part(".name"), row.point);
    text(part(".label"), row.label ?? "");
    show(part(".settable"), row.settable);
    drawReading(node, row, lostFor);
    for (const name of ["line", "gaps"]) attribute(part(`.${name}`), "d", row.trend?.[name] ?? "");
    for (const name of ["low", "high"]) text(part(`.${name}`), row.trend?.[name] ?? "");
  });
  const inexact = values.matches - values.exact;
  text(byId("note"), !wanted.q.trim() ? "" : values.exact && inexact
    ? `${count(values.exact, "exact match", "exact matches")} first, then ${number(inexact)} more`
    : count(values.matches, "match", "matches"));
  show(byId("values"), values.matches);
  text(byId("nothing"), values.matches ? "" : whyNoPoint(wanted));
  drawPager(values);
}

function whyNoPoint({ q, device, problems }) {
  const none = device ? `No point of ${device}` : "No point";
  if (q.trim()) return `${none}${problems ? " with a problem" : ""} matches “${q.trim()}”.`;
  if (problems) return `${none} has a problem.`;
  return device ? `There is no device ${device}, or it has no point that is read.` : "The configuration has no point that is read.";
}
