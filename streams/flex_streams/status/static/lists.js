// The lists under the timeline: anomalies, changes and reception.
"use strict";

const PAGE_OF_ROWS = 20;

function happeningTable(label, list) {
  const rows = list.map((one) => [
    h("span.time", clock(one.at)),
    one.group || "—",
    one.what,
    h("bdi.raw", one.detail),
  ]);
  return table(label, ["JST", "Group", "What", "Detail"], rows);
}

/** The first rows of a long list, and a button for more. */
function paged(name, list) {
  const most = shown.rows[name] ?? PAGE_OF_ROWS;
  const left = list.length - most;
  return [
    list.slice(0, most),
    left > 0 && h("button.more", act("more", name), `Show more (${number(left)} left)`),
  ];
}

function anomalySection(view) {
  const passes = (filter) => (one) =>
    filter === "all" || (one.standing === "resolved") === (filter === "resolved");
  const label = (filter) => `${sentence(filter)} ${number(view.anomalies.filter(passes(filter)).length)}`;
  const filters = Object.fromEntries(["all", "unresolved", "resolved"].map((filter) => [filter, label(filter)]));
  // What is over stays in the order of time, to be read as the day's story.
  const ordered = [
    ...byUrgency(view.anomalies.filter(passes("unresolved"))),
    ...view.anomalies.filter(passes("resolved")),
  ];
  const [first, more] = paged("anomalies", ordered.filter(passes(shown.filter)));
  // One that is being read stays, even if it has just been resolved or pushed off the page.
  const listed = ordered.filter((one) => shown.opened.has(one.anomaly.id) || first.includes(one));
  return [
    heading(
      "Anomalies",
      view.anomalies.length > 0 && toggles("Anomalies to list", "filter", filters, shown.filter),
    ),
    listed.length
      ? h(
          "div.rows",
          listed.map((one) => anomalyRow(one, view)),
        )
      : h("p.empty", "None."),
    more,
    view.anomalies_omitted > 0 &&
      h("p.quiet", `${number(view.anomalies_omitted)} later ones are not kept here.`),
  ];
}

function issueLink(key, name, day, exists = true) {
  const text = [h("span.code", key.replace("XTKS/", "")), name && [" ", h("bdi", name)]];
  return (shown.stories?.has(`${key}/${day}`) ?? exists)
    ? h("button.issue", act("issue", `${key}/${day}`), text)
    : h("span.issue", text);
}

/** Who gave an input, when and why. */
function operatorNote(what, { id, by, reason, at, until }, day) {
  const time = ` at ${when(at, day)}${until ? `, until ${when(until, day)}` : ""} (input ${id}): `;
  return h("p.operator", h("b", `${what} by `, h("bdi", by)), time, h("bdi", reason));
}

function anomalyRow(one, view) {
  const { anomaly, names, standing } = one;
  const [first, last] = [anomaly.first_sequence, anomaly.last_sequence];
  const business_day = anomaly.business_day ?? view.verdicts[0].business_day;
  const unnamed = anomaly.issue_count - anomaly.issues.length;
  const summary = h(
    "summary",
    h("span.time", when(anomaly.raised_at, view.day)),
    h("span.kind", icon(severityOf(anomaly)), h("b", titleOf(anomaly)), h("span.quiet", anomaly.severity)),
    h("span.message", anomaly.acknowledgement && [h("span.badge", "Acknowledged"), " "], anomaly.message),
    standingBadge(one),
  );
  const lasted = duration(ms(anomaly.at) - ms(anomaly.raised_at));
  const detail = h(
    "div.detail",
    standing === "resolved" &&
      h(
        "p.resolution",
        h("b", `Resolved at ${when(anomaly.at, view.day)}, after ${lasted}. `),
        anomaly.resolution,
      ),
    anomaly.acknowledgement && operatorNote("Acknowledged", anomaly.acknowledgement, view.day),
    anomaly.consequences.length > 0 &&
      h(
        "div.followed",
        h("h3", "What followed"),
        h(
          "ul",
          anomaly.consequences.map((text) => h("li", text)),
        ),
      ),
    anomaly.issue_count > 0 &&
      h(
        "div.touched",
        h("h3", `Touches ${plural(anomaly.issue_count, "issue")}`),
        h(
          "p.issues",
          anomaly.issues.map((key) => issueLink(key, names[key], business_day)),
          unnamed > 0 && h("span.quiet", `and ${number(unnamed)} more`),
        ),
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
    issueLink(
      `${change.exchange}/${change.code}`,
      change.name,
      change.business_day,
      change.change !== "delisted",
    ),
    h("span.change", sentence(spaced(change.change))),
    fieldChanges(change.fields),
    h("span.time", change.business_day),
  ]);
  const count = (kind) => view.changes.filter(({ change }) => change === kind).length;
  const tally = ["listed", "delisted", "changed"]
    .filter(count)
    .map((kind) => `${number(count(kind))} ${kind}`);
  return [
    heading("Changes", h("span.quiet", tally.join(" · "))),
    rows.length
      ? table("Changes", ["Issue", "Change", "Fields", "From"], rows)
      : h("p.empty", "No listing, delisting or changed field is known."),
    more,
    view.changes_omitted > 0 && h("p.quiet", `${number(view.changes_omitted)} more are not kept here.`),
  ];
}

function countsSum(counts) {
  const names = {
    published: "published",
    duplicates: "duplicate",
    skipped: "skipped",
    malformed: "malformed",
    keep_alives: "keep-alive",
    ignored: "not FLEX",
    waiting: "waiting",
  };
  const parts = Object.entries(names).filter(([name]) => counts[name] || name === "published");
  const further = counts.extra_frames ? ` + ${number(counts.extra_frames)} further frames in them` : "";
  return `${plural(counts.datagrams, "datagram")}${further} = ${parts.map(([name, word]) => `${number(counts[name])} ${word}`).join(" + ")}`;
}

/** The timeline again as tables, for figures and for those who cannot see it. */
function figureSection(view) {
  const { timeline, reception } = view;
  if (!timeline) return [heading("Reception"), h("p.empty", "Nothing is known of this day.")];
  const spans = (list, what, where) =>
    list.map(({ start, end }) => ({
      at: ms(start),
      what,
      detail: `${where}until ${clock(end)}, ${duration(ms(end) - ms(start))}`,
    }));
  const all = [...timeline.groups, { marks: timeline.marks, silences: [], lines: [] }].flatMap((lane) =>
    [
      ...happenings(lane),
      ...spans(lane.silences, "Silent", ""),
      ...lane.lines.flatMap((line) => spans(line.downs, "Line down", `${line.line}, `)),
    ].map((one) => ({ ...one, group: lane.group })),
  );
  const [listed, more] = paged(
    "happenings",
    all.sort((a, b) => a.at - b.at),
  );
  return [
    heading("Reception", h("span.quiet", countsSum(timeline.counts))),
    lineTable(view),
    reception && lossTable(reception),
    h(
      "details.log",
      h("summary", "The timeline as a table"),
      happeningTable("The timeline as a table", listed),
      more,
    ),
  ];
}
