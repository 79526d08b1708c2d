// Draws one point's trend: a band from each slot's lowest to its highest, with gaps to scale.

import { attribute, byId, clock, count, parts, span, text } from "./dom.js";

const TOP = 24, RIGHT = 16, BOTTOM = 24, LETTER_WIDTH = 7;
const TIME_STEPS_S = [10, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600];

const svg = byId("chart");
// drawn is the chart on the screen, with its scales. The cursor is at a pointer's x, or at the time that the keys chose.
let drawn, pointerX, keyTime;

export function drawChart(chart, nowText) {
  const now = Date.parse(nowText), { width, height } = svg.getBoundingClientRect();
  if (width === 0) return;
  const readings = chart.readings
    .map(([from, to, low, high]) => ({ at: now + Math.max((from + to) / 2, -chart.span), from: now + from, to: now + to, low, high }))
    .sort((a, b) => a.at - b.at);
  const gaps = chart.gaps.map(([from, to]) => ({ from: now + from, to: now + to }));
  const low = Math.min(...readings.map((r) => r.low)), high = Math.max(...readings.map((r) => r.high));
  const ticks = chart.states ? stateTicks(chart, readings) : valueTicks(low, high);

  const left = Math.min(width / 2.5, 22 + LETTER_WIDTH * Math.max(2, ...ticks.map(([, label]) => label.length)));
  const right = width - RIGHT, bottom = height - BOTTOM, least = ticks[0]?.[0], most = ticks.at(-1)?.[0];
  const x = (time) => right - (now - time) / chart.span * (right - left);
  // Values are halved, so that their range cannot overflow.
  const y = (value) => bottom - 6 - (least === most ? 0.5 : (value / 2 - least / 2) / (most / 2 - least / 2)) * (bottom - 6 - TOP);
  const times = timeTicks(now, chart.span, right - left).filter(([time, label]) => x(time) + label.length * LETTER_WIDTH / 2 < width);

  path("grid", [...ticks.map(([value]) => `M${left} ${y(value)}H${right}`), ...times.map(([time]) => `M${x(time)} ${TOP}V${bottom}`)]);
  path("gaps", gaps.map(({ from, to }) => `M${x(from)} ${TOP}V${bottom}h${Math.max(x(to) - x(from), 1)}V${TOP}z`));
  path("band", unbroken(readings, gaps).map((run) => band(run, x, y, chart.states)));
  svg.querySelector(".labels").replaceChildren(
    label(chart.unit ?? "", 12, 8, "start"),
    ...ticks.map(([value, words]) => label(words, left - 8, y(value), "end")),
    ...times.map(([time, words]) => label(words, x(time), height - 10, "middle")));

  const lost = gaps.reduce((sum, { from, to }) => sum + to - from, 0);
  text(byId("caption"), parts(
    !readings.length ? "No reading in this time yet"
      : low === high ? `Always ${words(chart, low)}` : !chart.states && `Lowest ${words(chart, low)}, highest ${words(chart, high)}`,
    gaps.length && `${count(gaps.length, "gap")} without a value, ${length(lost)} in all`));
  drawn = { chart, readings, gaps, x, y, bottom, timeAt: (at) => now - (right - at) / (right - left) * chart.span };
  drawCursor();
}

const path = (name, pieces) => attribute(svg.querySelector(`.${name}`), "d", pieces.join(""));
const length = (ms) => ms < 10000 ? `${(ms / 1000).toFixed(1)} s` : span(Math.round(ms / 1000));

function words({ states, decimals, unit }, value) {
  return states?.[value] ?? `${decimals ? value.toFixed(decimals) : value} ${unit ?? ""}`.trim();
}

function label(words, x, y, anchor) {
  const node = document.createElementNS(svg.namespaceURI, "text");
  Object.entries({ x, y, "text-anchor": anchor }).forEach(([name, value]) => node.setAttribute(name, value));
  node.textContent = words;
  return node;
}

// valueTicks gives round values that enclose a range.
function valueTicks(low, high) {
  if (low > high) return [];
  const quarter = high / 4 - low / 4, power = 10 ** Math.floor(Math.log10(quarter));
  const step = [1, 2, 5, 10].map((n) => n * power).find((size) => size >= quarter);
  const first = Math.floor(low / step), last = Math.ceil(high / step), largest = Math.max(-low, high);
  if (!(step > largest * 1e-14 && largest < 1e15 && step > 1e-12)) return [...new Set([low, high])].map((value) => [value, String(value)]);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  return Array.from({ length: last - first + 1 }, (_, i) => [(first + i) * step, ((first + i) * step).toFixed(decimals)]);
}

function stateTicks({ kind, states }, readings) {
  const seen = kind === "bit" ? [0, 1] : [...new Set(readings.flatMap((r) => [r.low, r.high]))].sort((a, b) => a - b);
  const room = (seen.at(-1) - seen[0]) / 12;
  let last = -Infinity;
  return seen
    .filter((value, i) => (i === seen.length - 1 || value - last >= room && seen.at(-1) - value >= room) && (last = value, true))
    .map((value) => [value, states[value] ?? String(value)]);
}

function timeTicks(now, spanMs, width) {
  const step = 1000 * (TIME_STEPS_S.find((seconds) => width * seconds * 1000 / spanMs >= 70) ?? 3600), ticks = [];
  for (let time = Math.ceil((now - spanMs) / step) * step; time <= now; time += step) {
    ticks.push([time, clock(time, { timeStyle: step < 60000 ? "medium" : "short" })]);
  }
  return ticks;
}

// unbroken splits the readings wherever a gap lies between two.
function unbroken(readings, gaps) {
  const runs = [];
  let next = 0;
  for (const reading of readings) {
    const before = next;
    while (gaps[next]?.from < reading.at) next++;
    if (runs.length === 0 || next > before) runs.push([]);
    runs.at(-1).push(reading);
  }
  return runs;
}

// band goes out along the highest values and back along the lowest.
function band(run, x, y, steps) {
  const edge = (side) => run.flatMap((reading, i) => {
    const ends = steps ? [Math.max(reading.from, run[0].at), run[i + 1]?.from ?? reading.to] : [reading.at];
    return ends.map((time) => `${x(time).toFixed(1)} ${y(reading[side]).toFixed(1)}`);
  });
  return `M${[...edge("high"), ...edge("low").reverse()].join("L")}z`;
}

function nearest(time) {
  return drawn.readings.reduce((best, r) => Math.abs(r.at - time) < Math.abs(best.at - time) ? r : best, drawn.readings[0]);
}

function drawCursor() {
  if (!drawn) return;
  const { chart, gaps, x, y, bottom, timeAt } = drawn;
  const time = pointerX === undefined ? keyTime : timeAt(pointerX);
  const gap = pointerX !== undefined && gaps.find(({ from, to }) => pointerX >= x(from) - 1 && pointerX <= x(to) + 1);
  const reading = time !== undefined && !gap && nearest(time);
  byId("readout").classList.toggle("muted", !gap && !reading);
  if (gap) {
    path("cursor", [`M${pointerX} ${TOP}V${bottom}`]);
    text(byId("readout"), `${clock(gap.from)} to ${clock(gap.to)}: no value for ${length(gap.to - gap.from)}`);
  } else if (reading) {
    const { at, low, high } = reading;
    path("cursor", [`M${x(at)} ${TOP}V${bottom}`, ...[low, high].map((value) => `M${x(at) - 4} ${y(value)}h8`)]);
    text(byId("readout"), `${clock(at)}: ${low === high ? "" : `${words({ ...chart, unit: "" }, low)} to `}${words(chart, high)}`);
  } else {
    path("cursor", []);
    text(byId("readout"), drawn.readings.length ? "Point at the chart for a value" : "");
  }
}

function moveCursor(toX, toTime) {
  [pointerX, keyTime] = [toX, toTime];
  drawCursor();
}

export const clearCursor = () => moveCursor();

for (const type of ["pointerdown", "pointermove"]) {
  svg.addEventListener(type, (event) => moveCursor(event.clientX - svg.getBoundingClientRect().left));
}
svg.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && moveCursor());
svg.addEventListener("keydown", (event) => {
  const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key], readings = drawn?.readings;
  if (!by || !readings?.length) return;
  const place = keyTime === undefined ? readings.length - 1 : readings.indexOf(nearest(keyTime)) + by;
  moveCursor(undefined, readings[place]?.at ?? keyTime);
  event.preventDefault();
});
