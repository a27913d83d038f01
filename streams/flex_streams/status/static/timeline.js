// Draws a day's lanes. Brief things have a least width, and those that would overlap become one.
"use strict";

const MOST_ANOMALY_ROWS = 4;
const BOUNDS = new Set(["start", "end"]);

/** All that is listed under a lane: batches that came or did not, and marks. */
function happenings(lane) {
  const batches = (lane.batches ?? []).map((batch) => ({
    look: batch.opened && batch.closed ? "batch" : "broken",
    at: ms(batch.start),
    end: ms(batch.end),
    ...BATCHES[batch.kind],
    detail:
      `${plural(batch.messages, "message")}${batch.business_day ? ` for ${batch.business_day}` : ""}` +
      ` in ${duration(ms(batch.end) - ms(batch.start))}` +
      `${batch.opened ? "" : ", no start bracket"}${batch.closed ? "" : ", no end bracket"}`,
  }));
  const dues = (lane.dues ?? []).map((due) => ({
    look: due.missed ? "missed" : "due",
    at: ms(due.at),
    ...BATCHES[due.kind],
    detail: due.missed ? "due, and did not come on time" : "due",
  }));
  const marks = lane.marks.map((mark) => ({
    look: BOUNDS.has(mark.kind) ? "bound" : mark.kind === "update" ? "update" : "fault",
    at: ms(mark.at),
    what: MARKS[mark.kind],
    detail:
      mark.count > 1 ? `${number(mark.count)} in all${mark.detail && `, first ${mark.detail}`}` : mark.detail,
  }));
  return [...batches, ...dues, ...marks].sort((a, b) => a.at - b.at);
}

/** Stocks' and bonds' prices come together, and are named once. */
function chipText(members, scale) {
  const named = members.some(({ tag }) => tag === "BP") ? members.filter(({ tag }) => tag !== "CB") : members;
  const names = new Set(named.map((one) => (scale.roomy ? one.label : one.tag)));
  const [{ look }] = members;
  if (look === "missed") return scale.roomy ? `${[...names].join(", ")} missed` : `✕${[...names].join(" ")}`;
  const times = names.size === 1 && named.length > 1 ? ` ×${named.length}` : "";
  return [...names].join(", ") + times + (look === "due" && scale.roomy ? " due" : "");
}

function chipWidth(members, scale) {
  return members[0].tag ? chipText(members, scale).length * LETTER_PIXELS + 8 : 14;
}

/** A batch is a flag: its stem stands at its time, and its label gives way to its neighbours. */
function chips(lane, scale) {
  const clusters = [];
  const latest = {};
  for (const one of happenings(lane).filter(({ at, end }) => scale.shows(at, end))) {
    const cluster = latest[one.look];
    if (cluster && scale.x(one.at) - scale.x(cluster[0].at) < chipWidth(cluster, scale)) cluster.push(one);
    else clusters.push((latest[one.look] = [one]));
  }
  const flags = clusters.filter(([{ tag }]) => tag);
  const lefts = new Map();
  let edge = 0;
  for (const members of flags) {
    lefts.set(members, Math.max(edge, scale.x(members[0].at)));
    edge = lefts.get(members) + chipWidth(members, scale) + 1;
  }
  edge = scale.width;
  for (const members of flags.toReversed()) {
    lefts.set(members, Math.max(0, Math.min(lefts.get(members), edge - chipWidth(members, scale))));
    edge = lefts.get(members) - 1;
  }
  return clusters.map((members) => {
    const [{ look, at, tag }] = members;
    const lines = members
      .slice(0, 8)
      .map((one) => `${clock(one.at)} ${one.what}${one.detail && `: ${one.detail}`}`);
    const title = lines.join("\n");
    if (look === "bound") return h("span.bound", scale.place(scale.x(at)), { title });
    const about = [
      act("pick", `${lane.group ?? ""} ${at} ${members.at(-1).at}`),
      {
        "data-key": `${look} ${at}`,
        title,
        "aria-label": `Group ${lane.group ?? "none"}: ${lines.join("; ")}`,
      },
    ];
    if (!tag) return h(`button.mark.${look}`, about, scale.place(scale.x(at)));
    const place = scale.place(lefts.get(members), chipWidth(members, scale));
    return [
      scale.bars(
        `stem.${look}`,
        members.map((one) => ({ start: one.at, end: one.end ?? one.at })),
      ),
      h(`button.chip.${look}`, about, place, chipText(members, scale)),
    ];
  });
}

/** The anomalies in sight, most urgent first. Those alike that overlap are one, unless one is zoomed to. */
function stretches(view, scale, zoom) {
  const found = [];
  const latest = new Map();
  for (const one of byUrgency(view.anomalies)) {
    const [start, end] = spanOf(one, view);
    if (!scale.shows(start, end)) continue;
    const { id, kind, severity } = one.anomaly;
    const key = id === zoom ? id : `${kind} ${severity} ${one.standing}`;
    const alike = latest.get(key);
    if (alike && start <= alike.end + 1000) {
      alike.members.push(one);
      alike.end = Math.max(alike.end, end);
    } else {
      found.push({ members: [one], start, end });
      latest.set(key, found.at(-1));
    }
  }
  return found;
}

function stretchText(members, day) {
  const [{ anomaly, standing }] = members;
  const at = Math.max(...members.map((one) => ms(one.anomaly.at)));
  const period = periodOf({ standing, anomaly: { ...anomaly, at } }, day, minute);
  const times = members.length > 1 ? ` ×${number(members.length)},` : "";
  return `${titleOf(anomaly)}${times} ${period}${standing === "open" ? ", open" : ""}`;
}

/** Each takes the highest row with room. Past the last row it is a pin, unless it is an unresolved fault. */
function anomalyRows(view, scale, zoom) {
  const rows = [];
  const crowd = new Map();
  for (const { members, start, end } of stretches(view, scale, zoom)) {
    const [{ anomaly, standing }] = members;
    const left = Math.min(scale.x(start), scale.width - 6);
    const length = Math.max(6, scale.x(end) - left);
    const text = stretchText(members, view.day);
    const textWidth = Math.min(scale.width, text.length * LETTER_PIXELS + 28);
    const textLeft = Math.max(0, Math.min(left, scale.width - textWidth));
    const from = Math.min(left, textLeft);
    const to = Math.max(left + length, textLeft + textWidth);
    const look = `${severityOf(anomaly)}.${standing}`;
    const messages = members.slice(0, 8).map((one) => one.anomaly.message);
    const about = [
      act("reveal", anomaly.id),
      { title: messages.join("\n"), "aria-label": `${anomaly.severity}: ${text}` },
    ];
    const pressing = standing !== "resolved" && anomaly.severity !== "info";
    let row = rows.find(({ taken }) => taken.every(([a, b]) => to + 6 <= a || b + 6 <= from));
    if (!row && (pressing || rows.length < MOST_ANOMALY_ROWS)) rows.push((row = { taken: [], items: [] }));
    if (row) {
      row.taken.push([from, to]);
      const inner = new Scale([0, 1], to - from);
      // A label's width is a guess, so one that the edge pushes back is set from the right.
      const place = textLeft < left && textLeft > 0 ? { style: "right: 0;" } : inner.place(0);
      const label = h("span.flag-text", place, icon(severityOf(anomaly)), h("span", text));
      const bar = h("span.flag-bar", inner.place(left - from, length));
      row.items.push(h(`button.flag.${look}`, about, scale.place(from, to - from), label, bar));
    } else if (!crowd.has(Math.round(left / 8))) {
      crowd.set(Math.round(left / 8), h(`button.pin.${look}`, about, scale.place(left)));
    }
  }
  return [
    ...rows.map((row) => h("div.flags", row.items)),
    crowd.size > 0 && h("div.pins", [...crowd.values()]),
  ];
}

function lane(look, key, label, ...track) {
  return h(`div.lane.${look}`, { "data-key": key }, h("div.lane-name", label), h("div.track", track));
}

function groupLanes(group, scale) {
  const name = [h("span.wide-only", "Group "), group.group];
  const own = [scale.bars("healthy", group.healthy), scale.bars("silence", group.silences, "Silent")];
  const lines = group.lines.map((line) => {
    const label = h("span", { title: line.line }, line.line.split(":")[0]);
    return lane(
      "line",
      line.line,
      label,
      scale.bars("heard", line.heard),
      scale.bars("down", line.downs, "Down"),
    );
  });
  return h(
    "div.group",
    { "data-key": group.group },
    lane("main", "main", name, own, chips(group, scale)),
    lines,
  );
}

function legend({ roomy }) {
  const entry = (sample, text) => h("li", sample, text);
  return h(
    "ul.legend",
    entry(h("span.healthy"), "Health checks"),
    entry(h("span.heard"), "Line delivers"),
    entry(h("span.silence"), "Silent"),
    entry(h("span.down"), "Line down"),
    entry(h("span.chip.batch"), "Batch"),
    entry(h("span.mark.fault"), "Gap or bad frame"),
    entry(h("span.mark.update"), "Unscheduled update"),
    !roomy && h("li", "II issues · BP base prices · MG routing · ✕ missed"),
  );
}

/** `width` is a track's, in pixels. */
function drawTimeline(view, zoom, width) {
  const { covered, groups, marks } = view.timeline;
  const scale = new Scale(rangeOf(view, zoom), width);
  const ticks = scale.ticks();
  const labels = ticks.filter(([at]) => scale.x(at) > 14 && scale.x(at) < width - 14);
  const grave = byUrgency(view.anomalies)
    .filter(({ anomaly }) => anomaly.severity === "critical")
    .slice(0, 50);
  const unseen = [
    { start: midnight(view.day) - DAY, end: covered.start },
    { start: covered.end, end: midnight(view.day) + 2 * DAY },
  ];
  const now = view.running && scale.shows(covered.end);
  const backdrop = h(
    "div.backdrop",
    { "aria-hidden": "true" },
    view.running && scale.bars("unseen", unseen),
    h(
      "div.bands",
      scale.bars(
        "band",
        grave.map((one) => spanOf(one, view)).map(([start, end]) => ({ start, end })),
      ),
    ),
    ticks.map(([at]) => h("span.rule", scale.place(scale.x(at)))),
    now && h("span.now", scale.place(scale.x(covered.end))),
  );
  const flags = anomalyRows(view, scale, zoom);
  return [
    h(
      "div.lanes",
      backdrop,
      lane(
        "axis",
        "axis",
        "JST",
        labels.map(([at, text]) => h("span.hour", scale.place(scale.x(at)), text)),
      ),
      lane("anomalies", "anomalies", "Anomalies", flags.some(Boolean) ? flags : h("span.nothing", "None")),
      groups.map((group) => groupLanes(group, scale)),
      marks.length > 0 && h("div.group", lane("main", "other", "No group", chips({ marks }, scale))),
    ),
    legend(scale),
  ];
}
