// Shows the command log. The gateway reads it from disk, so it is asked for only when it has changed.

import { TONES, breakable, byId, clock, drawPager, list, number, parts, request, text, tone } from "./dom.js";

const LONGEST_WAIT_MS = 30000;
// While commands keep coming, this many times as long is spent resting as reading.
const REST = 10;

// asked is the newest request: what it is for, the counts at that time, and when the next may go.
let asked;

// followCommands takes each new view while the log is shown, and undefined when it is not.
export async function followCommands(view, { device, problems, page } = {}) {
  if (!view) return void (asked = undefined);
  const { started, commands: counts } = view.gateway;
  const counted = parts(...Object.entries(counts ?? {}).map(([status, n]) => n && `${number(n)} ${status}`));
  text(byId("note"), counted && `Since the start: ${counted}`);

  const query = String(new URLSearchParams({ device, page, ...problems && { problems } })), stamp = started + counted, began = performance.now();
  if (asked?.query === query && (asked.stamp === stamp || began < asked.notBefore)) return;
  const mine = (asked = { query, stamp, notBefore: Infinity });
  const commands = await request("commands", query, { signal: AbortSignal.timeout(LONGEST_WAIT_MS) }).then((r) => r.json()).catch(() => undefined);
  if (asked !== mine) return;
  mine.notBefore = performance.now() + REST * (performance.now() - began);
  if (commands) return draw(commands, device, problems);
  mine.stamp = undefined;
  text(byId("nothing"), "The log did not come. Trying again…");
}

function draw(commands, device, problems) {
  list(byId("commands"), "command", commands.entries, (node, command, part) => {
    const values = Object.entries(command.values ?? {}), one = values.length === 1;
    tone(node, TONES[command.status]);
    breakable(part(".target"), one ? `${command.device}/${values[0][0]}` : command.device);
    text(part(".value"), values.length ? `← ${values.map(([point, value]) => one ? value : `${point} = ${value}`).join(", ")}` : "");
    text(part(".when"), parts(`${new Date(command.ts).toLocaleDateString("sv")} ${clock(command.ts)}`, command.source, command.by && `by ${command.by}`, command.id && `id ${command.id}`));
    text(part(".error"), command.error ?? "");
    text(part(".pill"), command.status);
  });
  text(byId("nothing"), commands.error ?? (commands.matches ? "" : `The log has no command${device && ` to ${device}`}${problems && " that went wrong"}.`));
  drawPager(commands);
}
