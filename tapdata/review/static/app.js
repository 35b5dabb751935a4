// The review page: which view shows, and the way from one trial to the next.
import { $, ask, say, spoken } from "./dom.js";
import { List, occasion } from "./list.js";
import { drawPanels } from "./panels.js";
import { Viewer } from "./viewer.js";

const viewer = new Viewer(show, saved);
let study, trials, list;

const sequence = () => (study.blind ? trials : list.shown);
const place = () => sequence().findIndex((one) => one.trial_id === location.hash.slice(1));

async function route() {
  const id = location.hash.slice(1), open = study.blind && trials.find((one) => !one.rated);
  if (!id && open) return location.replace(`#${open.trial_id}`);
  viewer.close();
  for (const name of ["trial", "previous", "next", "back"]) $(name).hidden = true;
  $("list").hidden = Boolean(id) || study.blind;
  if (!id) {
    $("title").textContent = study.blind ? `Every trial is rated (${trials.length}). Thank you.` : "Trials";
    return list?.draw();
  }
  try {
    const found = await ask(`trials/${encodeURIComponent(id)}`);
    if (location.hash.slice(1) === id) viewer.show(found);
  } catch (error) {
    $("title").textContent = error.message;
    $("back").hidden = study.blind;
    $("next").hidden = $("next").disabled = false;
  }
}

function show(trial) {
  const what = [trial.side, spoken(trial.task)].filter(Boolean).join(" ");
  $("title").textContent = study.blind
    ? `Trial ${place() + 1} of ${trials.length}; ${trials.filter((one) => one.rated).length} rated`
    : [trial.site_id, trial.subject_id, what, occasion(trial), trial.excluded && "EXCLUDED"].filter(Boolean).join(" · ");
  for (const name of ["trial", "previous", "next"]) $(name).hidden = false;
  $("back").hidden = study.blind;
  $("previous").disabled = place() <= 0;
  $("next").disabled = place() >= sequence().length - 1;
  if (!study.blind) return drawPanels(trial);
  $("question").textContent = `Your score for the ${what} (item ${trial.item})`;
  for (const button of $("scores").children) button.ariaPressed = trial.rated && button.value === String(trial.own_score ?? "");
}

function saved(trial) {
  const row = trials.find((one) => one.trial_id === trial.trial_id) ?? {};
  Object.assign(row, study.blind ? { rated: true } : { edited: trial.can_undo, excluded: trial.excluded, side: trial.side, n_taps: trial.taps?.length });
  say(study.blind ? "Saved." : "Saved. The study's tables follow at the next tapdata run.");
}

function go(step) {
  const other = sequence()[place() + step];
  if (other) location.hash = other.trial_id;
}

async function rate(value) {
  if (!(await viewer.save({ score: value === "" ? null : +value }))) return;
  location.hash = [...trials.slice(place()), ...trials].find((one) => !one.rated)?.trial_id ?? "";
}

try {
  study = await ask("trials");
  trials = study.rows.map((row) => Object.fromEntries(row.map((value, n) => [study.columns[n], value])));
  list = study.blind ? null : new List(trials);
  document.body.classList.toggle("is-blind", study.blind);
  $("skeleton").checked = !study.blind;
  $("author").textContent = `${study.blind ? "Rating blind" : "Reviewing"} as ${study.author}`;
  Object.assign($("notice"), { textContent: study.notice, hidden: !study.notice });
  $("back").addEventListener("click", () => (location.hash = ""));
  $("previous").addEventListener("click", () => go(-1));
  $("next").addEventListener("click", () => go(1));
  for (const button of $("scores").children) button.addEventListener("click", () => rate(button.value));
  addEventListener("hashchange", route);
  route();
} catch (error) {
  $("title").textContent = error.message;
}
