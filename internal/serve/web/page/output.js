// Sets an output in three steps: a value, a confirmation, and the result.

import { TONES, attribute, byId, list, request, show, text, tone } from "./dom.js";

const MOST_BUTTONS = 2;
// A command that the network holds up for longer is rejected, and not carried out late.
const EXPIRES_MS = 10000;
const LONGEST_WAIT_MS = 30000;

// point is the output that is open, asked the command that waits to be confirmed, and sending the one that is under way.
let point, definition, gatewayNow, asked, sending;

// drawOutput takes the open point, if there is one. barred says why no command can be given now.
export function drawOutput(chart, now, barred) {
  point = chart?.output && chart;
  gatewayNow = now;
  show(byId("output"), point);
  // What was entered is for one point with one unit and range, and a reload may change those.
  const next = point && JSON.stringify([point.device, point.point, point.unit, point.output]);
  if (next !== definition) {
    const withdrawn = asked && point;
    definition = next;
    sending = undefined;
    byId("ask").reset();
    step();
    tell(withdrawn ? "The point has changed, so nothing was sent." : "", "warn");
  }
  if (!point) return;
  if (barred && asked) {
    step();
    tell("The question was withdrawn, and nothing was sent.", "warn");
  }

  const { choices = [], lowest, highest } = point.output, buttons = choices.length <= MOST_BUTTONS ? choices : [];
  list(byId("choices"), "choice", buttons, (node, choice) => {
    text(node, point.kind === "trigger" ? "Press…" : `Set to ${choice.name}…`);
    node.onclick = () => ask(choice.value);
  });
  list(byId("state"), "option", choices, (node, choice) => text(node, choice.name));
  show(byId("choices"), buttons.length);
  show(byId("state"), choices.length > MOST_BUTTONS);
  show(byId("entry"), choices.length === 0);
  show(byId("set"), buttons.length === 0);
  // A phone's keypad for decimals has no minus sign.
  attribute(byId("entry"), "inputmode", Number(lowest) >= 0 ? "decimal" : "text");
  text(byId("limits"), barred ?? (lowest ? withUnit(`${lowest} to ${highest}`) : ""));
  for (const control of byId("ask").elements) control.disabled = Boolean(barred);
}

const withUnit = (value) => point.kind === "number" && !point.output.choices ? `${value} ${point.unit ?? ""}`.trim() : value;

function tell(words, kind) {
  text(byId("result"), words);
  tone(byId("result"), kind);
}

function step(command) {
  asked = command;
  show(byId("ask"), !asked && !sending);
  show(byId("confirm"), asked);
  byId("send").disabled = !asked?.token;
}

function backToEntry() {
  step();
  [...byId("ask").elements].find((control) => control.offsetParent).focus();
}

// The gateway words the question, because only it knows what would be written. Its token ties the command to that.
async function fetchQuestion(target, value) {
  try {
    const response = await request("question", { point: target }, {
      method: "POST", signal: AbortSignal.timeout(LONGEST_WAIT_MS), body: JSON.stringify({ value }),
    });
    return response.ok ? await response.json() : { refusal: (await response.text()).trim() };
  } catch {
    return { refusal: "The gateway did not answer. Nothing was sent." };
  }
}

async function ask(value) {
  const mine = { target: `${point.device}/${point.point}`, value };
  text(byId("question"), "Checking the value…");
  tell("");
  step(mine);
  // A key that is held or pressed twice must not confirm.
  byId("cancel").focus();
  const question = await fetchQuestion(mine.target, value);
  if (asked !== mine) return;
  if (!question.token) {
    backToEntry();
    return tell(question.refusal, "warn");
  }
  text(byId("question"), question.text);
  step({ ...mine, token: question.token, written: question.written });
}

const entered = () => point.output.choices?.[byId("state").selectedIndex].value ?? byId("entry").value;

async function post({ target, value, token }) {
  // A browser may send a request again by itself, and the id keeps that from pressing a trigger twice.
  const id = `page-${crypto.getRandomValues(new Uint32Array(2)).reduce((all, n) => all + n.toString(36), "")}`;
  try {
    const response = await request("command", { point: target, token }, {
      method: "POST", signal: AbortSignal.timeout(LONGEST_WAIT_MS),
      body: JSON.stringify({ value, id, expires: new Date(Date.parse(gatewayNow) + EXPIRES_MS) }),
    });
    if (response.ok) return await response.json();
    if (response.status < 500) return { status: "rejected", error: (await response.text()).trim() };
  } catch {
    // No result: said below.
  }
  return { status: "unknown", error: "the gateway did not answer" };
}

async function send() {
  const mine = (sending = asked);
  step();
  tell("Sending…");
  byId("result").focus();
  const result = await post(mine);
  if (sending !== mine) return;
  sending = undefined;
  step();
  // With a scale factor, only the read-back tells what was written.
  const written = mine.written ?? (result.value === undefined ? undefined : withUnit(String(result.value)));
  tell({
    ok: result.verified === false || point.kind === "trigger" ? `ok: the device acknowledged ${written ?? "it"}. It was not read back.`
      : `ok: ${written ? `set to ${written}` : "the command was carried out"}.`,
    rejected: `rejected, and nothing was sent: ${result.error}`,
    failed: `failed: ${result.error}`,
    unknown: `unknown: ${result.error}. The device may or may not have obeyed. Look before you repeat the command.`,
  }[result.status], TONES[result.status]);
}

byId("ask").addEventListener("submit", (event) => {
  event.preventDefault();
  ask(entered());
});
byId("cancel").addEventListener("click", backToEntry);
// Nor must the second half of a double click confirm.
byId("send").addEventListener("click", (event) => event.detail < 2 && asked?.token && send());
