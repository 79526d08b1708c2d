// Draws the gateway's health: the verdict, the problems, the tiles, and the buses with their devices.

import { TONES, attribute, breakable, byId, count, list, marked, number, parts, show, since, span, text, tone } from "./dom.js";

const OPEN_FINDINGS = 4;

export function drawHealth(view, chosenDevice) {
  drawHeader(view);
  drawFindings(view);
  drawTiles(view);
  drawBuses(view, chosenDevice);
}

export function verdict(words, kind) {
  text(byId("verdict"), words);
  tone(byId("verdict"), kind);
  const title = `${byId("id").textContent}: ${words}`;
  if (document.title !== title) document.title = title;
}

function drawHeader({ gateway, findings, now }) {
  text(byId("id"), gateway.id);
  text(byId("about"), parts(`gatewayd ${gateway.version}`, ...[`up ${span(since(gateway.started, now))}`, `config ${gateway.config_hash}`].map((words) => words.replaceAll(" ", "\u00a0"))));
  show(byId("read-only"), gateway.read_only);
  const warnings = findings.filter((finding) => finding.level === "warning").length;
  if (gateway.failsafe) verdict("Fail-safe", "bad");
  else if (gateway.alarms?.length) verdict(count(gateway.alarms.length, "alarm"), "bad");
  else if (findings.some((finding) => finding.fault)) verdict("Needs attention", "bad");
  else if (warnings) verdict(count(warnings, "warning"), "warn");
  else if (findings.length) verdict(`${number(findings.length)} paused`, "note");
  else verdict("All is well", "good");
}

function drawFindings({ findings, totals }) {
  const fill = (node, finding, part) => {
    tone(node, TONES[finding.level]);
    text(part(".subject"), finding.subject);
    text(part(".problem"), finding.problem);
    marked(part(".advice"), finding.advice ?? "");
  };
  const further = findings.slice(OPEN_FINDINGS);
  show(byId("trouble"), findings.length);
  show(byId("further"), further.length);
  list(byId("findings"), "finding", findings.slice(0, OPEN_FINDINGS), fill);
  list(byId("further").querySelector("ul"), "finding", further, fill);
  text(byId("further").firstElementChild, count(further.length + totals.hidden_findings, "further problem"));
  marked(byId("unlisted"), totals.hidden_findings ? `And ${number(totals.hidden_findings)} more, which \`gatewayd status --all\` lists.` : "");
}

function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${number(Number((bytes / 1024 ** power).toFixed(1)))} ${["B", "KB", "MB", "GB"][power]}`;
}

function spoolTile(spool) {
  if (spool.error) return ["Failing", "bad", spool.error];
  if (!spool.enabled) return ["Off", "", "An outage loses samples"];
  if (spool.samples === 0) return ["Empty", "good", `Room for ${size(spool.max_bytes)}`];
  return [`${number(spool.samples)} waiting`, "warn", `${size(spool.bytes)} of ${size(spool.max_bytes)}`];
}

function drawTiles({ gateway: { broker, spool, out_of_range: outOfRange }, totals }) {
  const online = totals.states.online ?? 0;
  const others = Object.entries(totals.states).filter(([state]) => state !== "online").map(([state, n]) => `${number(n)} ${state}`);
  const doubts = parts(totals.bad_points && `${number(totals.bad_points)} without a value`, outOfRange.count && `${number(outOfRange.count)} out of range`);
  const tiles = [
    ["Devices", `${number(online)} of ${number(totals.devices)} online`,
      totals.states.offline ? "bad" : others.length ? "" : "good", parts(...others) || "All are answering"],
    ["Points", number(totals.points), doubts ? "warn" : "good", doubts || "No problem"],
    ["Broker", broker.connected ? "Connected" : "Not connected", broker.connected ? "good" : "bad",
      parts(broker.built_in && "Built in", broker.url, broker.format)],
    ["Spool", ...spoolTile(spool)],
  ];
  list(byId("tiles"), "tile", tiles, (node, [name, figure, kind, detail], part) => {
    tone(node, kind);
    text(part("h2"), name);
    text(part(".figure span"), figure);
    breakable(part(".detail"), detail);
  });
}

function drawBuses({ gateway, totals, now }, chosenDevice) {
  list(byId("buses"), "bus", gateway.buses ?? [], (node, bus, part) => {
    const percent = Math.round(100 * Math.min(bus.load, 1));
    text(part("h2"), bus.name);
    breakable(part(".port"), parts(bus.port, bus.protocol.toUpperCase(), bus.baud && `${bus.baud} baud`));
    text(part(".load span"), bus.up ? `${percent}% load` : "Port down");
    tone(part(".load"), !bus.up ? "bad" : percent >= 90 ? "warn" : "");
    part(".bar div").style.width = `${bus.up ? percent : 0}%`;
    text(part(".noise"), parts(
      bus.late_replies && count(bus.late_replies, "late reply", "late replies"),
      bus.foreign_frames && count(bus.foreign_frames, "foreign frame"),
      bus.stray_bytes && count(bus.stray_bytes, "stray byte"),
      !bus.devices?.length && "No device on this bus is enabled."));
    list(part(".devices"), "device", bus.devices ?? [], (...args) => drawDevice(now, chosenDevice, ...args));
  });
  show(byId("hidden-devices"), totals.hidden_devices);
  text(byId("hidden-devices"), `${count(totals.hidden_devices, "more device")}. Those in trouble are shown first; search finds the rest.`);
}

function drawDevice(now, chosenDevice, node, device, part) {
  const { count: replies, sum_seconds: seconds } = device.reply_times;
  const errors = Object.values(device.errors ?? {}).reduce((a, b) => a + b, 0);
  const online = device.state === "online", wired = device.driver !== "computed";
  tone(node, online && device.bad_points ? "warn" : TONES[device.state]);
  attribute(node, "data-name", device.name);
  attribute(node, "aria-pressed", device.name === chosenDevice);
  attribute(node, "title", device.last_error ? `Last error, ${span(since(device.last_error_at, now))} ago: ${device.last_error}` : "");
  text(part(".name"), device.name);
  text(part(".label"), device.label ?? "");
  text(part(".what"), parts(device.driver, wired && `slave ${device.slave}`));
  text(part(".state"), online
    ? parts("online", device.bad_points && `${number(device.bad_points)} bad`)
    : `${device.state} for ${span(since(device.since, now))}`);
  text(part(".counts"), parts(
    online && replies && `${(1000 * seconds / replies).toFixed(seconds / replies < 0.01 ? 1 : 0)} ms`,
    wired && count(errors, "error")));
  text(part(".skipped"), device.skipped_polls ? `${number(device.skipped_polls)} skipped` : "");
}
