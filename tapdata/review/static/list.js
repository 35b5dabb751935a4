// The list of trials, with its filters and order.
import { $, html, spoken } from "./dom.js";

const PAGE = 100;
const collator = new Intl.Collator(undefined, { numeric: true });
export const occasion = (trial) =>
  [trial.visit, trial.medication && `medication ${trial.medication}`, trial.stimulation && `stimulation ${trial.stimulation}`]
    .filter(Boolean).join(", ");
const doubts = (trial) =>
  [!trial.trusted && "not trusted", ...trial.flags.map(spoken), trial.disputed && "raters disagree", trial.missed && "model disagrees"].filter(Boolean);

// Each column's title, what it sorts by, its cell, and its class.
const COLUMNS = [
  ["Site", "site_id"],
  ["Subject", "subject_id", (trial) => html("a", { href: `#${trial.trial_id}` }, trial.subject_id)],
  ["Visit", "visit", occasion],
  ["Task", "task", (trial) => spoken(trial.task)],
  ["Side", "side", (trial) => [trial.side, trial.repeat > 1 && ` (${trial.repeat})`]],
  ["File", "file", null, "file"],
  ["Taps", "n_taps", null, "number"],
  ["Raters", "score", (trial) => trial.score == null ? null : +trial.score.toFixed(2), "number"],
  ["Model", "predicted", null, "number"],
  ["Doubts", "doubt", (trial) => [
    doubts(trial).map((words) => html("span", { class: "chip" }, words)),
    (trial.excluded || trial.edited) && html("span", { class: "chip plain" }, trial.excluded ? "excluded" : "corrected"),
  ]],
];

export class List {
  order = { key: "doubt", sign: -1 };

  constructor(trials) {
    this.all = trials;
    for (const [id, key, words] of [["site", "site_id", String], ["task", "task", spoken]]) {
      const values = [...new Set(trials.map((trial) => trial[key]))].sort();
      $(id).append(html("option", { value: "" }, `All ${id}s`), ...values.map((value) => html("option", { value }, words(value))));
    }
    for (const id of ["search", "site", "task", "show"]) $(id).addEventListener("input", () => this.filter());
    $("more").addEventListener("click", () => this.draw(this.limit + 5 * PAGE));
    this.filter();
  }

  filter() {
    const words = $("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const [site, task, show] = ["site", "task", "show"].map((id) => $(id).value);
    const text = (trial) =>
      [trial.site_id, trial.subject_id, trial.file, trial.side, trial.trial_id, occasion(trial), ...doubts(trial)].join(" ").toLowerCase();
    const { key, sign } = this.order;
    const compare = (a, b) => typeof a === "string" ? collator.compare(a, b) : a - b;
    this.shown = this.all
      .filter((trial) => (!site || trial.site_id === site) && (!task || trial.task === task) && (!show || trial[show] > 0))
      .filter((trial) => words.every((word) => text(trial).includes(word)))
      .sort((a, b) => a[key] == null || b[key] == null ? (a[key] == null) - (b[key] == null) : sign * compare(a[key], b[key]));
    this.draw(PAGE);
  }

  draw(limit = this.limit) {
    this.limit = limit;
    const sortBy = (key) => {
      this.order = { key, sign: this.order.key === key ? -this.order.sign : key === "doubt" ? -1 : 1 };
      this.filter();
    };
    const arrow = (key) => this.order.key === key && (this.order.sign > 0 ? " ▴" : " ▾");
    $("list").querySelector("thead").replaceChildren(html("tr", {}, COLUMNS.map(([title, key, , kind]) =>
      html("th", { class: kind }, html("button", { click: () => sortBy(key) }, title, arrow(key))))));
    $("list").querySelector("tbody").replaceChildren(...this.shown.slice(0, limit).map((trial) =>
      html("tr", { click: () => (location.hash = trial.trial_id) },
        COLUMNS.map(([, key, cell, kind]) => html("td", { class: kind }, cell ? cell(trial) : trial[key])))));
    $("count").textContent = `${this.shown.length} of ${this.all.length} trials`;
    $("more").hidden = this.shown.length <= limit;
  }
}
