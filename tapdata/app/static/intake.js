// Files on their way in, and the list of them with each one's progress.
import { $, ask, html } from "./dom.js";
import { refresh, state, told } from "./state.js";

const WORDS = { announced: "Copying", receiving: "Copying", waiting: "Waiting its turn", measuring: "Measuring", done: "Measured", unclear: "Needs your help", failed: "Not measured" };
let sending = Promise.resolve();

/** One at a time. A file that came alone is opened at once. */
export function send(files) {
  for (const file of files) sending = sending.then(() => told(upload(file, files.length === 1)));
}

async function upload(file, opens) {
  const { key, is_wanted } = await ask("recordings", { name: file.name, size: file.size });
  await refresh();
  if (opens) location.hash = key;
  // A refusal halfway breaks the connection. The list then says why.
  if (is_wanted) await fetch(`recordings/${key}/content`, { method: "POST", body: file }).catch(() => {});
  await refresh();
}

/** A recording's progress and its button. It is updated in place, so that it keeps the focus. */
export class Progress {
  bar = html("progress", { "aria-label": "Progress" });
  words = html("span");
  button = html("button", { click: () => told(refresh(`recordings/${this.one.key}/${this.one.is_busy ? "cancel" : "remove"}`)) });
  parts = [this.bar, this.words, this.button];

  show(one) {
    this.one = one;
    const isKnown = one.is_busy && one.share != null;
    this.bar.hidden = !one.is_busy;
    if (isKnown) this.bar.value = one.share;
    else this.bar.removeAttribute("value");
    this.words.textContent = (one.added ? "In a study" : WORDS[one.state]) + (isKnown ? `, ${Math.floor(100 * one.share)}%` : "");
    this.button.textContent = one.is_busy ? "Cancel" : "Remove";
  }
}

const rows = new Map();
state.addEventListener("change", () => {
  for (const [key, row] of rows) if (!state.recordings.some((one) => one.key === key)) row.item.remove(), rows.delete(key);
  for (const one of state.recordings) {
    if (!rows.has(one.key)) {
      const progress = new Progress(), problem = html("p", { class: "warning" });
      const item = html("li", {}, html("div", { class: "row" }, html("a", { href: `#${one.key}` }, one.name), progress.parts), problem);
      rows.set(one.key, { item, progress, problem });
      $("recordings").prepend(item);
    }
    rows.get(one.key).progress.show(one);
    Object.assign(rows.get(one.key).problem, { textContent: one.message, hidden: !one.message });
  }
});

$("choose").addEventListener("click", () => $("files").click());
$("files").addEventListener("change", () => {
  send([...$("files").files]);
  $("files").value = "";
});
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name !== "drop") return;
    const files = [...event.dataTransfer.files];
    if ([...event.dataTransfer.items].some((item) => item.webkitGetAsEntry()?.isDirectory)) {
      return told(Promise.reject(new Error("That is a folder. Drop the files in it, or add it as a site under Study.")));
    }
    if (files.length > 1) location.hash = "";
    send(files);
  });
}
