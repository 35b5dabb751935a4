// The study: choosing it, adding a recording or a site to it, and running it.
import { $, ask, html, say } from "./dom.js";
import { chooseFolder, onSubmit } from "./folders.js";
import { current } from "./result.js";
import { download, refresh, state, told } from "./state.js";

const RUN = { done: "The run has finished.", failed: "The run failed. Its last lines say why.", stopped: "Stopped. Finished work is kept for the next run." };
const fields = (form) => Object.fromEntries(new FormData(form));
let previewed, sites;

const chooseStudy = () => chooseFolder("Choose a study, or add a new folder's name to the path", state.study?.path, {
  "Open this study": (path) => refresh("study/open", { path }),
  "Make a new study here": (path) => refresh("study/new", { path }),
});

function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

state.addEventListener("change", () => {
  const { study, run } = state, isRunning = run?.state === "running";
  for (const id of ["study-path", "whose-study"]) write(id, study ? `The study is ${study.path}` : "No study is open.");
  Object.assign($("notice"), { textContent: study?.notice, hidden: !study?.notice });
  $("study-tools").hidden = !study;
  $("report").hidden = !study?.has_report || isRunning;
  $("stop").hidden = $("run-progress").hidden = !isRunning;
  $("run-progress").value = run?.share ?? 0;
  write("run-state", isRunning ? `Running: ${run.stage}` : RUN[run?.state] ?? "");
  write("run-text", run?.text ?? "");
  $("run-text").hidden = !run?.text;
  if (sites !== (sites = JSON.stringify(study?.sites))) {
    $("subject-form").elements.site.replaceChildren(html("option", { value: "" }, "any"), ...(study?.sites ?? []).map((name) => html("option", { value: name }, name)));
  }
});

$("keep").addEventListener("click", async () => {
  if (!state.study) await chooseStudy();
  if (!state.study) return;
  // The last patient's id and state must not pass to the next unseen.
  for (const name of ["subject", "visit", "medication", "stimulation"]) $("whose-form").elements[name].value = "";
  $("whose-form").querySelector(".warning").hidden = true;
  $("whose").showModal();
});
onSubmit($("whose-form"), (whose) => refresh(`recordings/${current().key}/study`, whose));
$("whose").querySelector(".close").addEventListener("click", () => $("whose").close());
for (const id of ["study-choose", "whose-choose"]) $(id).addEventListener("click", chooseStudy);
$("run").addEventListener("click", () => told(refresh("study/run")));
$("stop").addEventListener("click", () => told(refresh("study/stop")));
$("report").addEventListener("click", () => told(download("study/report.html", "study report.html")));
$("subject-form").addEventListener("submit", (event) => {
  event.preventDefault();
  const wanted = fields(event.target);
  told(download("study/subject", `${wanted.subject}.html`, wanted));
});

async function preview(wanted) {
  $("understood").hidden = true;
  say("Reading the folder…");
  const { lines, question } = await ask("study/preview", wanted);
  previewed = wanted;
  say("");
  $("site-text").textContent = lines.join("\n");
  $("site-questions").replaceChildren(...(question ? [
    html("p", { class: "warning" }, question.text),
    html("div", { class: "row" }, question.choices.map((words, place) =>
      html("button", { click: () => told(preview({ ...wanted, answers: [...(wanted.answers ?? []), place] })) }, words))),
  ] : []));
  $("site-confirm").hidden = Boolean(question);
  $("understood").hidden = false;
  $("site-text").focus();
}

$("site-browse").addEventListener("click", () => chooseFolder("Choose the site's folder", $("site-form").elements.path.value, {
  "Use this folder": (path) => {
    $("site-form").elements.path.value = path;
    $("understood").hidden = true;
  },
}));
$("site-form").addEventListener("input", () => ($("understood").hidden = true));
$("site-form").addEventListener("submit", (event) => {
  event.preventDefault();
  told(preview(fields(event.target)));
});
$("site-drop").addEventListener("click", () => ($("understood").hidden = true));
$("site-confirm").addEventListener("click", () => {
  $("understood").hidden = true;
  say("Copying the folder…");
  told(refresh("study/site", previewed).then(() => $("stop").focus()));
});
