// What the server holds, asked for often while anything is at work. Views listen for "change".
import { ask, html, say } from "./dom.js";

const BUSY_MS = 150, IDLE_MS = 3000;
export const state = Object.assign(new EventTarget(), { recordings: [] });
let timer, asked = 0;

/** With a path, it first asks for that change, and throws if it is refused. */
export async function refresh(path, body = {}) {
  if (path) await ask(path, body);
  clearTimeout(timer);
  const turn = ++asked, now = await ask("state").catch((error) => say(error.message, true));
  if (turn !== asked) return;
  if (now) Object.assign(state, now).dispatchEvent(new Event("change"));
  const isBusy = now && (state.recordings.some((one) => one.is_busy) || state.run?.state === "running");
  timer = setTimeout(refresh, isBusy ? BUSY_MS : IDLE_MS);
}

export const told = (promise) => promise.catch((error) => say(error.message, true));

export async function download(path, name, body) {
  const post = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, post);
  if (!response.ok) throw new Error((await response.json()).error);
  const href = URL.createObjectURL(await response.blob());
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
