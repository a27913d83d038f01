// Builds and updates the page. Data only ever becomes text nodes and attribute values, never markup.
"use strict";

const SVG = "http://www.w3.org/2000/svg";

/** An element: h("p.note", {title}, "text", [children]). False, null and undefined are left out. */
function h(selector, ...parts) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  for (const part of parts.flat(Infinity)) {
    if (part === false || part == null || part === "") continue;
    if (typeof part !== "object" || part instanceof Node) element.append(part);
    else for (const [name, value] of Object.entries(part)) setAttribute(element, name, value);
  }
  return element;
}

function setAttribute(element, name, value) {
  if (value === false || value == null) return;
  if (name === "style")
    element.style.cssText = value; // the policy forbids the attribute
  else element.setAttribute(name, value);
}

const CIRCLE = "M12 1a11 11 0 100 22 11 11 0 000-22z";
const BANG = "M12 7v6M12 17v.01";
/** An outline and what is drawn in it. No two differ by colour alone. */
const ICONS = {
  complete: [CIRCLE, "M7 12.5l3.3 3.3L17 9"],
  pending: ["M5 2h14a3 3 0 013 3v14a3 3 0 01-3 3H5a3 3 0 01-3-3V5a3 3 0 013-3z", "M12 6.5V12l4 2.5"],
  damaged: ["M7.5 1h9L23 7.5v9L16.5 23h-9L1 16.5v-9z", "M8 8l8 8M16 8l-8 8"],
  unknown: ["M12 0l12 12-12 12L0 12z", "M9.5 9.8a2.5 2.5 0 114 2c-1 .7-1.5 1-1.5 2M12 17v.01"],
  critical: ["M7.5 1h9L23 7.5v9L16.5 23h-9L1 16.5v-9z", BANG],
  warning: ["M12 1l12 21H0z", "M12 9v5M12 18v.01"],
  info: [CIRCLE, "M12 11v6M12 7v.01"],
};

function icon(name) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("class", `icon ${name}`);
  svg.setAttribute("aria-hidden", "true");
  for (const d of ICONS[name] ?? ICONS.unknown) {
    svg.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", d);
  }
  return svg;
}

/** Make an element's children like `children`, keeping those that are there: their focus, text selection
 * and whether they are open. Children are matched by data-key, or else by their kind and order. */
function patch(parent, ...children) {
  const focused = document.activeElement;
  patchChildren(parent, h("div", children));
  // Once a list has been chosen from, it no longer follows its options' attributes.
  for (const option of parent.querySelectorAll("option[selected]")) option.selected ||= true;
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

function keyed(parent) {
  const seen = new Map();
  return new Map(
    [...parent.childNodes].map((node) => {
      const kind = `${node.nodeName} ${node.dataset?.key ?? node.classList?.[0] ?? ""}`;
      seen.set(kind, (seen.get(kind) ?? 0) + 1);
      return [`${kind} ${seen.get(kind)}`, node];
    }),
  );
}

function patchChildren(parent, wanted) {
  const [old, fresh] = [keyed(parent), keyed(wanted)];
  for (const [key, node] of old) if (!fresh.has(key)) node.remove();
  let next = parent.firstChild;
  for (const [key, node] of fresh) {
    const kept = old.get(key);
    if (kept && !kept.isEqualNode(node)) patchNode(kept, node);
    if (kept && kept === next) next = next.nextSibling;
    else parent.insertBefore(kept ?? node, next);
  }
}

function patchNode(node, wanted) {
  if (node.nodeType === Node.TEXT_NODE) {
    node.data = wanted.data;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (name !== "open" && !wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (name !== "open" && node.getAttribute(name) !== value) setAttribute(node, name, value);
  }
  patchChildren(node, wanted);
}

/** What an element with data-action does. A click gives it the data-value, and a list its choice. */
const actions = {};
document.addEventListener("click", (event) => {
  const target = event.target.closest("button[data-action]");
  if (target) actions[target.dataset.action](target.dataset.value);
});
document.addEventListener("change", ({ target }) => actions[target.dataset.action]?.(target.value));

function act(action, value = "") {
  return { type: "button", "data-action": action, "data-value": value, "data-key": `${action} ${value}` };
}

/** Buttons of which one is pressed. `choices` maps values to labels. */
function toggles(label, action, choices, chosen) {
  const buttons = Object.entries(choices).map(([value, text]) =>
    h("button", act(action, value), { "aria-pressed": String(value === chosen) }, text),
  );
  return h("div.toggles", { role: "group", "aria-label": label }, buttons);
}

/** A labelled list to choose from, for the action `id`. `choices` is a list of [value, label].
 * It names what is chosen even if that is not on offer. */
function chooser(id, label, choices, chosen) {
  const all = choices.some(([value]) => value === chosen) ? choices : [[chosen, chosen], ...choices];
  const options = all.map(([value, text]) =>
    h("option", { value, "data-key": value, selected: value === chosen && "" }, text),
  );
  const list = h("select", { id, "data-action": id, autocomplete: "off" }, options);
  return h("div.chooser", { "data-key": id }, h("label", { for: id }, label), list);
}

/** A heading that starts with # is of numbers. Where room is short, the rows of a broad table are wrapped. */
function table(label, headings, rows) {
  const kind = (index) => (headings[index].startsWith("#") ? ".number" : "");
  const names = headings.map((text) => text.replace("#", ""));
  const head = names.map((name, index) => h(`th${kind(index)}`, { scope: "col" }, name));
  const body = rows.map((cells) =>
    h(
      "tr",
      cells.map((cell, index) => h(`td${kind(index)}`, { "data-heading": names[index] }, cell)),
    ),
  );
  const region = { role: "region", "aria-label": label, tabindex: 0, "data-key": label };
  const parts = [h("thead", h("tr", head)), h("tbody", body)];
  return h("div.scroll", region, h(headings.length > 3 ? "table.broad" : "table", parts));
}

function facts(pairs) {
  const known = pairs.filter(([, value]) => value != null && value !== false && value !== "");
  return h(
    "dl.facts",
    known.map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
}
