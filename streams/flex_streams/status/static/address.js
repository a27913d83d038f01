// The address, which alone says what is shown. A control changes it, and is then drawn from it like the rest.
"use strict";

/** A report may be a file, or behind a link whose query is signed, so its choices go after the #. */
const MARK = document.body.dataset.address ?? "?";

/** The choices that the address makes. Those that it leaves to their defaults are absent. */
function address() {
  const given = new URLSearchParams((MARK === "#" ? location.hash : location.search).slice(1));
  return Object.fromEntries([...given].filter(([, value]) => value));
}

function queryOf(parameters) {
  return String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)));
}

/** Change some choices; null takes one back. With `replace`, Back does not stop at what was there. */
function go(changes, { replace = false } = {}) {
  const query = queryOf({ ...address(), ...changes });
  if (query === queryOf(address())) return;
  history[replace ? "replaceState" : "pushState"](null, "", MARK + query);
  dispatchEvent(new PopStateEvent("popstate"));
}
