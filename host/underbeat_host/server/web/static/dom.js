// Text only ever enters a page through these, as text.

export const byId = (id) => document.getElementById(id);
export const bedName = document.documentElement.dataset.bed;
export const isAdmin = document.documentElement.dataset.role === "admin";

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

export function fieldsOf(root) {
  return Object.fromEntries([...root.querySelectorAll("[data-field]")].map((field) => [field.dataset.field, field]));
}

// An unchanged text is left alone, which spares the layout and a screen reader.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// For a text that may be cut off: pointing at it shows all of it.
export function setClippedText(node, text, whole = text) {
  setText(node, text);
  if (node.title !== whole) node.title = whole;
}

export function setReading(node, text) {
  setText(node, text ?? "unknown");
  node.classList.toggle("known", text !== null);
}

// Rebuilds a list only when its data changes, so that a button in it keeps the focus.
const shown = new WeakMap();
export function setList(list, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(list) !== key) list.replaceChildren(...items.map(build));
  shown.set(list, key);
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function showProblem(error, notice = byId("problem")) {
  notice.hidden = !error;
  setText(notice, error ? error.message : "");
}
