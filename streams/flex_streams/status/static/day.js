// One day of one feed, as the page and the report both show it.
"use strict";

/** What is shown, and how the operator has arranged it. A report adds `stories`: only those issues open. */
const shown = { view: null, zoom: null, picked: null, filter: "all", rows: {}, opened: new Set() };

const byId = (id) => document.getElementById(id);

/** With no view, nothing of the last one stays. */
function showDay(view) {
  if (view === shown.view) return;
  if (shown.view?.feed !== view?.feed || shown.view?.day !== view?.day) {
    Object.assign(shown, { zoom: null, picked: null, rows: {} });
  }
  shown.view = view;
  redraw();
}

function redraw() {
  const { view } = shown;
  const sections = {
    verdicts: verdictSection,
    timeline: timelineSection,
    anomalies: anomalySection,
    changes: changeSection,
    figures: figureSection,
  };
  byId("content").hidden = !view;
  for (const [id, section] of Object.entries(sections)) patch(byId(id), view && section(view));
}

function arrange(changes) {
  Object.assign(shown, changes);
  redraw();
}

/** Marks traffic that is not the exchange's real traffic of now. */
function sourceBadges({ source, mode }) {
  const sources = { live: "Live", simulated: "Simulation, not market data", capture: "Recording, not live" };
  return [
    source in sources && h(`span.badge.${source === "live" ? "live" : "unreal"}`, sources[source]),
    mode === "test" && h("span.badge.unreal", "Test traffic"),
  ];
}

function dayChoices(view) {
  return view.days.map(({ day, anomalies }) => [
    day,
    weekday(day) +
      (anomalies && view.days.length > 1 ? ` · ${plural(anomalies, "anomaly", "anomalies")}` : ""),
  ]);
}

function heading(title, ...more) {
  return h("div.heading", h("h2", title), more);
}

function timelineSection(view) {
  if (!view.timeline) {
    return [heading("Timeline"), h("p.empty", "The journal that has been read holds nothing of this day.")];
  }
  const section = byId("timeline");
  const style = getComputedStyle(section);
  const outside = 2 * parseFloat(style.paddingLeft) + parseFloat(style.getPropertyValue("--names"));
  const zoom = shown.zoom ?? usualZoom(view);
  const zooms = { [WHOLE_DAY]: "Whole day", morning: "Morning", evening: "Evening" };
  return [
    heading("Timeline", toggles("Span of the timeline", "zoom", zooms, zoom)),
    drawTimeline(view, zoom, Math.max(120, section.clientWidth - outside)),
    h("div.picked", { "aria-live": "polite" }, shown.picked && pickedTable(view.timeline)),
    view.timeline.omitted > 0 &&
      h("p.quiet", `${number(view.timeline.omitted)} further marks are not drawn.`),
  ];
}

function pickedTable(timeline) {
  const [group, from, to] = shown.picked.split(" ");
  const lane = timeline.groups.find((one) => one.group === group) ?? { marks: timeline.marks };
  const picked = happenings(lane).filter(({ at }) => at >= Number(from) && at <= Number(to));
  return happeningTable(
    "Chosen on the timeline",
    picked.map((one) => ({ ...one, group })),
  );
}

Object.assign(actions, {
  zoom: (zoom) => arrange({ zoom }),
  filter: (filter) => arrange({ filter }),
  pick: (picked) => arrange({ picked: picked === shown.picked ? null : picked }),
  more: (name) =>
    arrange({ rows: { ...shown.rows, [name]: (shown.rows[name] ?? PAGE_OF_ROWS) + 5 * PAGE_OF_ROWS } }),
  reveal(id) {
    shown.opened.add(id);
    redraw();
    const row = [...document.querySelectorAll("details.anomaly")].find((one) => one.dataset.key === id);
    row.open = true;
    row.firstChild.focus({ preventScroll: true });
    row.scrollIntoView({ block: "nearest" });
  },
  locate(zoom) {
    arrange({ zoom });
    byId("timeline").focus({ preventScroll: true });
    byId("timeline").scrollIntoView({ block: "nearest" });
  },
});

document.addEventListener(
  "toggle",
  ({ target }) =>
    target.matches(".anomaly") && shown.opened[target.open ? "add" : "delete"](target.dataset.key),
  true,
);
addEventListener("resize", redraw);
