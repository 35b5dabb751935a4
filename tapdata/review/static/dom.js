// Elements are only ever made here, and strings become text nodes: nothing is parsed as markup.

export const $ = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const html = (name, attributes = {}, ...children) => fill(document.createElement(name), attributes, children);
export const svg = (name, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

export const spoken = (name) => name.replaceAll("_", " ");

/** The place of the value in a rising list that is nearest. */
export function nearest(list, value) {
  let low = 0, high = list.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (list[middle] <= value) low = middle;
    else high = middle;
  }
  return value - list[low] <= list[high] - value ? low : high;
}

let fading;
export function say(text, isError = false) {
  Object.assign($("message"), { textContent: text, hidden: !text, className: isError ? "error" : "" });
  clearTimeout(fading);
  fading = setTimeout(() => ($("message").hidden = true), isError ? 12000 : 4000);
}

export async function ask(path, body) {
  const post = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, post).catch(() => {
    throw new Error(`The server does not answer${body ? ", so this may not be saved" : ""}. Start tapdata again.`);
  });
  const content = await response.json();
  if (!response.ok) throw Object.assign(new Error(content.error), { status: response.status });
  return content;
}
