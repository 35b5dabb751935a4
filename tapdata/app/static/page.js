// The app: which of its three views shows.
import { closeCamera } from "./camera.js";
import { $ } from "./dom.js";
import { openResult } from "./result.js";
import { refresh } from "./state.js";
import "./study.js";

function route() {
  const wanted = location.hash.slice(1), view = !wanted ? "home" : wanted === "study" ? "study" : "result";
  for (const name of ["home", "study", "result"]) $(name).hidden = name !== view;
  $("to-recordings").ariaCurrent = view === "home" ? "page" : null;
  $("to-study").ariaCurrent = view === "study" ? "page" : null;
  if (view !== "home") closeCamera();
  openResult(view === "result" ? wanted : null);
  $(view).querySelector("h1").focus();
}

await refresh();
addEventListener("hashchange", route);
route();
