// Shows the exchanges on the wire as they happen, newest first.

import { byId, clock, copyOf, count, request, text, tone } from "./dom.js";

const KEPT = 200;
const RETRY_MS = 1000;
const LONGEST_SILENCE_MS = 4000;

let following, stream;

// followFrames keeps a stream open for what is wanted, or none for undefined.
export function followFrames(wanted) {
  const query = wanted && String(new URLSearchParams({ device: wanted.device, ...wanted.problems && { problems: 1 } }));
  const flowing = query && !byId("hold").checked && !document.hidden;
  if (query !== following || !flowing) {
    stream?.abort();
    stream = undefined;
  }
  if (query && query !== following) byId("frames").replaceChildren();
  following = query;
  if (flowing && !stream) {
    stream = new AbortController();
    follow(query, wanted, stream.signal);
  }
}

async function follow(query, { device, problems }, stopped) {
  let missed = 0;
  const tell = (why) => {
    text(byId("note"), missed ? `${count(missed, "exchange")} came too fast to be shown` : "> is sent, < is heard");
    text(byId("nothing"), why ?? (byId("frames").children.length ? "" : `No exchange${device && ` with ${device}`}${problems ? " has failed" : ""} since this view was opened.`));
  };
  tell();
  while (!stopped.aborted) {
    let why;
    try {
      for await (const batch of batches(query, stopped)) {
        missed += batch.missed;
        batch.exchanges.forEach(add);
        tell();
      }
    } catch (error) {
      why = error.cause ?? "The frames have stopped coming. Trying again…";
    }
    if (!stopped.aborted) tell(why);
    await new Promise((done) => setTimeout(done, RETRY_MS));
  }
}

async function* batches(query, stopped) {
  const attempt = new AbortController(), abort = () => attempt.abort();
  stopped.addEventListener("abort", abort, { signal: attempt.signal });
  let silence = setTimeout(abort, LONGEST_SILENCE_MS), rest = "";
  try {
    const response = await request("frames", query, { signal: attempt.signal });
    if (!response.ok) throw new Error("refused", { cause: await response.text() });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      clearTimeout(silence);
      silence = setTimeout(abort, LONGEST_SILENCE_MS);
      const lines = (rest + read.value).split("\n");
      rest = lines.pop();
      yield* lines.map((line) => JSON.parse(line));
    }
  } finally {
    abort();
  }
}

function add(exchange) {
  const node = copyOf("exchange");
  tone(node, exchange.failed ? "bad" : "");
  text(node.querySelector("time"), clock(exchange.ts, { hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 }));
  text(node.querySelector("span"), exchange.summary);
  text(node.querySelector(".sent"), exchange.sent && `> ${exchange.sent}`);
  text(node.querySelector(".heard"), exchange.heard && `< ${exchange.heard}`);
  byId("frames").prepend(node);
  byId("frames").children[KEPT]?.remove();
}
