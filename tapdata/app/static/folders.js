// Choosing a folder of this machine, and the forms in dialogs.
import { $, ask, html } from "./dom.js";

/** Runs `use` on a dialog's fields. A refusal is shown in the dialog, which then stays open. */
export function onSubmit(form, use) {
  const warning = form.querySelector(".warning");
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    form.ariaBusy = warning.hidden = true;
    try {
      await use(Object.fromEntries(new FormData(form)), event.submitter);
      form.closest("dialog").close();
    } catch (error) {
      Object.assign(warning, { textContent: error.message, hidden: false });
    }
    form.ariaBusy = false;
  };
}

async function list(path, takesFocus) {
  const field = $("folders-form").elements.path, typed = field.value;
  const found = await ask("folders", { path }).catch(() => null);
  if (!found || field.value !== typed) return;
  field.value = found.path;
  $("folder-list").replaceChildren(...found.folders.map(([name, inner]) => html("button", { type: "button", click: () => list(inner, true) }, name)));
  if (takesFocus) ($("folder-list").firstChild ?? field).focus();
}

/** `actions` has each button's words, and what it does with the path. Resolves when the dialog closes. */
export async function chooseFolder(title, start, actions) {
  $("folders-title").textContent = title;
  $("folder-actions").replaceChildren(
    ...Object.keys(actions).map((words, n) => html("button", { class: n ? null : "first" }, words)),
    html("button", { type: "button", click: () => $("folders").close() }, "Cancel"));
  $("folders-form").querySelector(".warning").hidden = true;
  onSubmit($("folders-form"), ({ path }, button) => actions[button.textContent](path));
  // The path is filled in first. Arriving later, it could join what a person has begun to type.
  await list(start);
  $("folders").showModal();
  return new Promise((resolve) => $("folders").addEventListener("close", resolve, { once: true }));
}
