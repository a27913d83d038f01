// One day of one feed, as the page and the report both show it.
"use strict";

const MOST_HEADLINES = 4;
const PAGE_OF_ROWS = 50;
const STANDINGS = { open: "Open", resolved: "Resolved", lapsed: "Never resolved" };
const MEANINGS = {
  complete: "All of the day’s issue data has come.",
  pending: "Do not rely on the issue data yet.",
  damaged: "Do not rely on the issue data.",
  unknown: "Do not rely on the issue data: its state is not known.",
};

/** What is shown, and how the operator has arranged it. */
const shown = { view: null, zoom: WHOLE_DAY, picked: null, filter: "all", rows: {}, opened: new Set() };

const byId = (id) => document.getElementById(id);

function showDay(view) {
  if (shown.view?.feed !== view.feed || shown.view?.day !== view.day) {
    Object.assign(shown, { zoom: WHOLE_DAY, picked: null, rows: {} });
  }
  shown.view = view;
  redraw();
}

function redraw() {
  const { view } = shown;
  if (!view) return;
  patch(byId("verdicts"), view.verdicts.slice(0, 3).map((one, index) => verdictCard(one, index, view)), headlines(view));
  patch(byId("timeline"), timelineSection(view));
  patch(byId("anomalies"), anomalySection(view));
  patch(byId("changes"), changeSection(view));
  patch(byId("figures"), figureSection(view));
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
    weekday(day) + (anomalies && view.days.length > 1 ? ` · ${plural(anomalies, "anomaly", "anomalies")}` : ""),
  ]);
}

/** "Complete" alone would hide that a day's data came hours after it was due. */
function lateness(verdict, view) {
  if (verdict.status !== "complete" || verdict.business_day !== view.day || !view.timeline) return null;
  const dues = view.timeline.groups.flatMap((group) => group.dues).filter((due) => due.missed);
  const due = Math.max(...dues.map(({ at }) => ms(at)).filter((at) => at < ms(verdict.since)));
  return due > 0 ? `It came ${duration(ms(verdict.since) - due)} late: it was due at ${minute(due)}.` : null;
}

function verdictCard(verdict, index, view) {
  const status = verdict.status.toLowerCase();
  const late = lateness(verdict, view);
  const figures = [
    verdict.issue_count > 0 && plural(verdict.issue_count, "issue"),
    verdict.suspect_count > 0 && `${number(verdict.suspect_count)} suspect`,
    verdict.missing_count > 0 && `${number(verdict.missing_count)} with no prices`,
    verdict.as_of && !view.running && view.day !== view.days.at(-1).day && `as of ${when(verdict.as_of, view.day)}`,
  ];
  return h(
    `article.card.verdict.${status}.${index ? "next" : "first"}${late ? ".late" : ""}`,
    h("h2.eyebrow", `${index ? "Next day’s data," : "Data for"} ${weekday(verdict.business_day)}`),
    h(
      "p.word",
      icon(status),
      h("strong", sentence(status)),
      verdict.since && h("span.since", `since ${when(verdict.since, view.day, minute)}`),
    ),
    !index && h("p.meaning", late && icon("warning"), late ?? MEANINGS[status]),
    h("ul.reasons", verdict.reasons.map((reason) => h("li", sentence(reason)))),
    h("p.quiet", figures.filter(Boolean).join(" · ")),
  );
}

function headlines(view) {
  const weight = ({ anomaly, standing }) => SEVERITIES.indexOf(anomaly.severity) + (standing === "resolved" ? 3 : 0);
  const chosen = new Set(view.anomalies.toSorted((a, b) => weight(a) - weight(b)).slice(0, MOST_HEADLINES));
  const total = view.anomalies.length + view.anomalies_omitted;
  const open = view.anomalies.filter(({ standing }) => standing !== "resolved");
  const worst = SEVERITIES.find((severity) => open.some(({ anomaly }) => anomaly.severity === severity));
  const lapsed = open.every(({ standing }) => standing === "lapsed");
  const state = open.length ? `${number(open.length)} ${lapsed ? "never resolved" : "still open"}` : "all resolved";
  const items = view.anomalies
    .filter((one) => chosen.has(one))
    .map((one) =>
      h(
        "li",
        { "data-key": one.anomaly.id },
        h(
          "button.headline",
          act("reveal", one.anomaly.id),
          h("span.headline-top", icon(severityOf(one.anomaly)), h("b", titleOf(one.anomaly)), h("span.time", periodOf(one, view.day, minute)), standingBadge(one)),
          (total <= 2 || (total === 3 && one.standing !== "resolved")) && h("span.gist", one.anomaly.message),
        ),
      ),
    );
  const none = view.stale || view.cutOff ? "None known" : "No anomalies";
  return h(
    `article.card.summary.${worst ?? "calm"}`,
    h("h2.eyebrow", `On ${weekday(view.day)}`),
    h("p.word", h("strong", total ? plural(total, "anomaly", "anomalies") : none), total > 0 && h("span.since", state)),
    total ? h("ul.headlines", items) : h("p.quiet", coverage(view)),
    total > items.length && h("p.quiet", `and ${number(total - items.length)} more, listed below`),
  );
}

function coverage({ timeline }) {
  if (!timeline) return "";
  const { covered, groups, counts } = timeline;
  const heard = `${plural(counts.published, "message")} on ${plural(groups.length, "group")}`;
  return `${heard}, from ${minute(covered.start)} to ${minute(covered.end)} JST.`;
}

function standingBadge({ anomaly, standing }) {
  return h(`span.badge.${standing}.${severityOf(anomaly)}`, STANDINGS[standing]);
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
  const zooms = { [WHOLE_DAY]: "Whole day", morning: "Morning", evening: "Evening" };
  return [
    heading("Timeline", toggles("Span of the timeline", "zoom", zooms, shown.zoom)),
    drawTimeline(view, shown.zoom, Math.max(120, section.clientWidth - outside)),
    h("div.picked", { "aria-live": "polite" }, shown.picked && pickedTable(view.timeline)),
    view.timeline.omitted > 0 && h("p.quiet", `${number(view.timeline.omitted)} further marks are not drawn.`),
  ];
}

function pickedTable(timeline) {
  const [group, from, to] = shown.picked.split(" ");
  const lane = timeline.groups.find((one) => one.group === group) ?? { marks: timeline.marks };
  const picked = happenings(lane).filter(({ at }) => at >= Number(from) && at <= Number(to));
  return happeningTable("Chosen on the timeline", picked.map((one) => ({ ...one, group })));
}

function happeningTable(label, list) {
  const rows = list.map((one) => [h("span.time", clock(one.at)), one.group || "—", one.what, h("bdi.raw", one.detail)]);
  return table(label, ["JST", "Group", "What", "Detail"], rows);
}

/** The first rows of a long list, and a button for more. */
function paged(name, list) {
  const most = shown.rows[name] ?? PAGE_OF_ROWS;
  const left = list.length - most;
  return [list.slice(0, most), left > 0 && h("button.more", act("more", name), `Show more (${number(left)} left)`)];
}

function anomalySection(view) {
  const passes = (filter) => (one) => filter === "all" || (one.standing === "resolved") === (filter === "resolved");
  const label = (filter) => `${sentence(filter)} ${number(view.anomalies.filter(passes(filter)).length)}`;
  const filters = Object.fromEntries(["all", "open", "resolved"].map((filter) => [filter, label(filter)]));
  const [first, more] = paged("anomalies", view.anomalies.filter(passes(shown.filter)));
  // One that is being read stays, even if it has just been resolved or pushed off the page.
  const listed = view.anomalies.filter((one) => shown.opened.has(one.anomaly.id) || first.includes(one));
  return [
    heading("Anomalies", view.anomalies.length > 0 && toggles("Anomalies to list", "filter", filters, shown.filter)),
    listed.length ? h("div.rows", listed.map((one) => anomalyRow(one, view))) : h("p.empty", "None."),
    more,
    view.anomalies_omitted > 0 && h("p.quiet", `${number(view.anomalies_omitted)} later ones are not kept here.`),
  ];
}

function issueLink(key, name, day) {
  const text = [h("span.code", key.replace("XTKS/", "")), name && [" ", h("bdi", name)]];
  return actions.issue ? h("button.issue", act("issue", `${day ?? ""} ${key}`), text) : h("span.issue", text);
}

function anomalyRow(one, view) {
  const { anomaly, names, standing } = one;
  const [first, last] = [anomaly.first_sequence, anomaly.last_sequence];
  const unnamed = anomaly.issue_count - anomaly.issues.length;
  const summary = h(
    "summary",
    h("span.time", when(anomaly.raised_at, view.day)),
    h("span.kind", icon(severityOf(anomaly)), h("b", titleOf(anomaly)), h("span.quiet", anomaly.severity)),
    h("span.message", anomaly.message),
    standingBadge(one),
  );
  const lasted = duration(ms(anomaly.at) - ms(anomaly.raised_at));
  const detail = h(
    "div.detail",
    standing === "resolved" && h("p.resolution", h("b", `Resolved at ${when(anomaly.at, view.day)}, after ${lasted}. `), anomaly.resolution),
    anomaly.consequences.length > 0 && h("div.followed", h("h3", "What followed"), h("ul", anomaly.consequences.map((text) => h("li", text)))),
    anomaly.issue_count > 0 &&
      h(
        "div.touched",
        h("h3", `Touches ${plural(anomaly.issue_count, "issue")}`),
        h("p.issues", anomaly.issues.map((key) => issueLink(key, names[key], anomaly.business_day)), unnamed > 0 && h("span.quiet", `and ${number(unnamed)} more`)),
      ),
    facts([
      ["Group", groupOf(anomaly)],
      ["Line", anomaly.line],
      ["Business day", anomaly.business_day],
      ["Sequence", first != null && (last > first ? `${first}–${last}` : String(first))],
      ["Count", anomaly.count > 1 && number(anomaly.count)],
      ["Id", h("span.code", anomaly.id)],
    ]),
    view.timeline && h("button.plain", act("locate", anomaly.id), "Zoom the timeline to it"),
  );
  const open = shown.opened.has(anomaly.id) && "";
  return h(`details.anomaly.${standing}`, { "data-key": anomaly.id, open }, summary, detail);
}

function changeSection(view) {
  const [listed, more] = paged("changes", view.changes);
  const rows = listed.map((change) => [
    issueLink(`${change.exchange}/${change.code}`, change.name, change.business_day),
    sentence(spaced(change.change)),
    change.fields.map(({ field, before, after }) =>
      h("div", `${sentence(spaced(field))}: `, h("bdi", valueOf(before, field)), " → ", h("bdi", valueOf(after, field))),
    ),
    h("span.time", change.business_day),
  ]);
  const count = (kind) => view.changes.filter(({ change }) => change === kind).length;
  const tally = ["listed", "delisted", "changed"].filter(count).map((kind) => `${number(count(kind))} ${kind}`);
  return [
    heading("Changes", h("span.quiet", tally.join(" · "))),
    rows.length ? table("Changes", ["Issue", "Change", "Fields", "From"], rows) : h("p.empty", "No listing, delisting or changed field is known."),
    more,
    view.changes_omitted > 0 && h("p.quiet", `${number(view.changes_omitted)} more are not kept here.`),
  ];
}

function countsSum(counts) {
  const names = { published: "published", duplicates: "duplicate", skipped: "skipped", malformed: "malformed", keep_alives: "keep-alive", ignored: "not FLEX", waiting: "waiting" };
  const parts = Object.entries(names).filter(([name]) => counts[name] || name === "published");
  const further = counts.extra_frames ? ` + ${number(counts.extra_frames)} further frames in them` : "";
  return `${plural(counts.datagrams, "datagram")}${further} = ${parts.map(([name, word]) => `${number(counts[name])} ${word}`).join(" + ")}`;
}

/** The timeline again as tables, for figures and for those who cannot see it. */
function figureSection({ timeline }) {
  if (!timeline) return [heading("Reception"), h("p.empty", "Nothing is known of this day.")];
  const lines = timeline.groups.flatMap(({ group, lines }) =>
    lines.map((line) => [group, h("span.time", line.line), number(line.frames), number(line.first_copies), line.last_heard ? clock(line.last_heard) : "never"]),
  );
  const spans = (list, what, where) =>
    list.map(({ start, end }) => ({ at: ms(start), what, detail: `${where}until ${clock(end)}, ${duration(ms(end) - ms(start))}` }));
  const all = [...timeline.groups, { marks: timeline.marks, silences: [], lines: [] }].flatMap((lane) =>
    [
      ...happenings(lane),
      ...spans(lane.silences, "Silent", ""),
      ...lane.lines.flatMap((line) => spans(line.downs, "Line down", `${line.line}, `)),
    ].map((one) => ({ ...one, group: lane.group })),
  );
  const [listed, more] = paged("happenings", all.sort((a, b) => a.at - b.at));
  return [
    heading("Reception", h("span.quiet", countsSum(timeline.counts))),
    table("Lines", ["Group", "Line", "#Frames", "#Came first", "#Last heard"], lines),
    h("details.log", h("summary", "The timeline as a table"), happeningTable("The timeline as a table", listed), more),
  ];
}

Object.assign(actions, {
  zoom: (zoom) => arrange({ zoom }),
  filter: (filter) => arrange({ filter }),
  pick: (picked) => arrange({ picked: picked === shown.picked ? null : picked }),
  more: (name) => arrange({ rows: { ...shown.rows, [name]: (shown.rows[name] ?? PAGE_OF_ROWS) + 4 * PAGE_OF_ROWS } }),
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
  ({ target }) => target.matches(".anomaly") && shown.opened[target.open ? "add" : "delete"](target.dataset.key),
  true,
);
addEventListener("resize", redraw);
