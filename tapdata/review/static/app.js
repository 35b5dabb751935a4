// The page: which view shows, and what the buttons and keys do.
import { $, ask, say, spoken } from "./dom.js";
import { List, occasion } from "./list.js";
import { drawPanels } from "./panels.js";
import { Player } from "./player.js";
import { Plots } from "./plots.js";

const plots = new Plots((time) => player.seek(time), (at_s, to_s) => save({ action: "move_tap", at_s, to_s }));
const player = new Player((time) => {
  plots.mark(time);
  $("clock").textContent = `${time.toFixed(2)} s`;
});
let study, trials, list, trial, begun, saving = false;

const sequence = () => (study.blind ? trials : list.shown);
const place = () => sequence().findIndex((one) => one.trial_id === trial.trial_id);

async function route() {
  const id = location.hash.slice(1), open = study.blind && trials.find((one) => !one.rated);
  if (!id && open) return location.replace(`#${open.trial_id}`);
  trial = null;
  player.close();
  for (const name of ["trial", "previous", "next", "back"]) $(name).hidden = true;
  $("list").hidden = Boolean(id) || study.blind;
  if (!id) {
    $("title").textContent = study.blind ? `Every trial is rated (${trials.length}). Thank you.` : "Trials";
    return list?.draw();
  }
  try {
    const found = await ask(`trials/${encodeURIComponent(id)}`);
    if (location.hash.slice(1) === id) show(found);
  } catch (error) {
    $("title").textContent = error.message;
    $("back").hidden = study.blind;
    trial = { trial_id: id };
    $("next").hidden = $("next").disabled = false;
  }
}

function show(found) {
  trial = found;
  const what = [trial.side, spoken(trial.task)].filter(Boolean).join(" "), hasRecording = Boolean(trial.window_s);
  $("title").textContent = study.blind
    ? `Trial ${place() + 1} of ${trials.length}; ${trials.filter((one) => one.rated).length} rated`
    : [trial.site_id, trial.subject_id, what, occasion(trial), trial.excluded && "EXCLUDED"].filter(Boolean).join(" · ");
  for (const name of ["trial", "previous", "next"]) $(name).hidden = false;
  for (const name of ["plots", "transport", "tools", "start", "end", "keys"]) $(name).hidden = !hasRecording;
  $("back").hidden = study.blind;
  $("previous").disabled = place() <= 0;
  $("next").disabled = place() >= sequence().length - 1;
  $("viewer").classList.toggle("no-stage", !trial.video_px && !trial.skeletons?.length);
  if (hasRecording) {
    plots.draw(trial);
    player.open(trial);
  }
  if (study.blind) {
    $("question").textContent = `Your score for the ${what} (item ${trial.item})`;
    for (const button of $("scores").children) button.ariaPressed = trial.rated && button.value === String(trial.own_score ?? "");
    return;
  }
  begin(null);
  $("side").value = trial.side ?? "";
  $("undo").disabled = !trial.can_undo;
  $("exclude").disabled = trial.excluded;
  drawPanels(trial);
}

/** Whether it was saved. One request at a time, so that a key held down saves nothing unseen. */
async function save(change) {
  if (saving) return false;
  saving = true;
  const id = trial.trial_id, path = `trials/${id}`;
  try {
    const found = await ask(path, { ...change, revision: trial.revision });
    const row = trials.find((one) => one.trial_id === id) ?? {};
    Object.assign(row, study.blind ? { rated: true } : { edited: found.can_undo, excluded: found.excluded, side: found.side, n_taps: found.taps?.length });
    if (trial?.trial_id === id) show(found);
    say(study.blind ? "Saved." : "Saved. The study's tables follow at the next tapdata run.");
    return true;
  } catch (error) {
    const now = error.status === 409 ? await ask(path).catch(() => trial) : trial;
    if (trial?.trial_id === id) show(now);
    say(error.message, true);
    return false;
  } finally {
    saving = false;
  }
}

/** A move and a freeze each take two presses. */
function begin(edit) {
  begun = edit;
  for (const [id, action, idle, busy] of [["move", "move_tap", "Pick up tap ", "Put it here "], ["freeze", "freeze", "Freeze begins ", "Freeze ends "]]) {
    $(id).ariaPressed = begun?.action === action;
    $(id).firstChild.data = begun?.action === action ? busy : idle;
  }
}

function withTap(use) {
  const tap = plots.tapNear(player.time);
  return tap ? use(tap.peak_s) : say("Put the cursor on a tap first.", true);
}

function toTap(direction) {
  const ahead = (trial.taps ?? []).map((tap) => tap.peak_s).filter((time) => direction * (time - player.time) > 1 / trial.fps);
  if (ahead.length) player.seek(ahead.at(direction > 0 ? 0 : -1));
}

function go(step) {
  const other = sequence()[place() + step];
  if (other) location.hash = other.trial_id;
}

async function rate(value) {
  if (!(await save({ score: value === "" ? null : +value }))) return;
  location.hash = [...trials.slice(place()), ...trials].find((one) => !one.rated)?.trial_id ?? "";
}

const ACTIONS = {
  back: () => (location.hash = ""),
  previous: () => go(-1),
  next: () => go(1),
  play: () => player.toggle(plots.view),
  "frame-back": () => player.step(-1),
  "frame-on": () => player.step(1),
  add: () => save({ action: "add_tap", at_s: player.time }),
  delete: () => withTap((at_s) => save({ action: "delete_tap", at_s })),
  move: () => begun?.action === "move_tap" ? save({ ...begun, to_s: player.time }) : withTap((at_s) => begin({ action: "move_tap", at_s })),
  freeze: () => begun?.action === "freeze"
    ? save({ action: "freeze", at_s: Math.min(begun.at_s, player.time), to_s: Math.max(begun.at_s, player.time) })
    : begin({ action: "freeze", at_s: player.time }),
  start: () => save({ action: "bounds", at_s: player.time, to_s: trial.end_s }),
  end: () => save({ action: "bounds", at_s: trial.start_s, to_s: player.time }),
  undo: () => save({ action: "undo" }),
  exclude: () => {
    const note = prompt("Why is this trial excluded? The reason is kept in git, so name nobody.");
    if (note !== null) save({ action: "exclude", note: note || null });
  },
};
const KEYS = {
  " ": "play", arrowleft: "frame-back", arrowright: "frame-on", j: "next", k: "previous",
  a: "add", d: "delete", delete: "delete", backspace: "delete", m: "move", f: "freeze", "[": "start", "]": "end", u: "undo",
};

function onKey(event) {
  const key = event.key.toLowerCase(), command = (event.ctrlKey && !event.getModifierState("AltGraph")) || event.metaKey;
  if (!trial || event.target.matches("select, [type=search]") || (command && key !== "z")) return;
  if (event.repeat && !key.startsWith("arrow")) return event.preventDefault();
  const button = $(command ? "undo" : KEYS[key]) ?? (study.blind && [...$("scores").children].find((one) => one.value === key));
  if (event.shiftKey && key.match(/^arrow(left|right)$/)) toTap(key === "arrowleft" ? -1 : 1);
  else if (key === "escape") begin(null);
  else if (key === "s") {
    $("speed").selectedIndex = ($("speed").selectedIndex + 1) % $("speed").length;
    $("speed").dispatchEvent(new Event("input"));
  } else if (button?.offsetParent) button.click();
  else return;
  event.preventDefault();
}

try {
  study = await ask("trials");
  trials = study.rows.map((row) => Object.fromEntries(row.map((value, n) => [study.columns[n], value])));
  list = study.blind ? null : new List(trials);
  document.body.classList.toggle("is-blind", study.blind);
  $("skeleton").checked = !study.blind;
  $("author").textContent = `${study.blind ? "Rating blind" : "Reviewing"} as ${study.author}`;
  Object.assign($("notice"), { textContent: study.notice, hidden: !study.notice });
  for (const [id, action] of Object.entries(ACTIONS)) $(id).addEventListener("click", action);
  for (const button of $("scores").children) button.addEventListener("click", () => rate(button.value));
  $("side").addEventListener("input", () => save({ action: "side", side: $("side").value }));
  // A control that kept the focus would take the space bar and the arrows.
  $("trial").addEventListener("change", (event) => event.target.blur());
  document.addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
  document.addEventListener("keydown", onKey);
  addEventListener("hashchange", route);
  route();
} catch (error) {
  $("title").textContent = error.message;
}
