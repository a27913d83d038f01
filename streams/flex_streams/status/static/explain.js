// What `flexbus explain` says: each line's misses, where the evidence points, and an issue's story.
"use strict";

const PARTIES = { line: "This line’s path", host: "The host", upstream: "Upstream", cannot_tell: "Cannot tell" };
const STEP_TONES = { doubt: "warning", doubt_closed: "complete" };

const preciseClock = (time, digits = 3) => time.slice(11, 20 + digits); // the records' times are in JST
const lineName = ({ host, line }) => (host ? `${host}/${line}` : line);

/** The reception's lines, then any that the timeline alone knows, as when their group never spoke. */
function lineTable({ timeline, reception }) {
  const lanes = new Map(
    timeline.groups.flatMap(({ group, lines }) => lines.map((lane) => [`${group} ${lane.line}`, { group, ...lane }])),
  );
  const accounts = reception?.lines ?? [];
  const known = new Set(accounts.flatMap((one) => [`${one.group} ${lineName(one)}`, `${one.group} ${one.line}`]));
  const lines = [...accounts, ...[...lanes].filter(([key]) => !known.has(key)).map(([, lane]) => lane)];
  const count = (value) => (value == null ? "—" : number(value));
  const rows = lines.map((one) => {
    const lane = lanes.get(`${one.group} ${lineName(one)}`);
    return [
      one.group,
      h("bdi.time", lineName(one)),
      count(one.delivered ?? one.frames),
      count(lane?.first_copies),
      one.missed ? h("b.doubt", number(one.missed)) : count(one.missed),
      count(one.rescued),
      ...["median", "p99", "most"].map((name) => one.lag_ms?.[name].toFixed(reception.exact ? 2 : 0) ?? "—"),
      lane ? (lane.last_heard ? clock(lane.last_heard) : "never") : "—",
    ];
  });
  const figures = ["Delivered", "Came first", "Missed", "Rescued", "Median lag, ms", "p99", "Most", "Last heard"];
  return table("Lines", ["Group", "Line", ...figures.map((name) => `#${name}`)], rows);
}

function lossTable({ exact, losses, omitted }) {
  const [listed, more] = paged("losses", losses.toSorted((a, b) => Boolean(a.line) - Boolean(b.line)));
  const rows = listed.map((loss) => {
    const { start, end, epoch, first_sequence: first, last_sequence: last, count } = loss.missed;
    return [
      h("span.time", [...new Set([clock(start), clock(end)])].join("–")),
      loss.group,
      loss.line ? h("bdi.time", lineName(loss)) : h("b", "Every line"),
      h("span.time", first == null ? "—" : [...new Set([first, last])].join("–"), epoch > 0 && ` of epoch ${epoch}`),
      number(count),
      h("span.raw", h("b.party", `${PARTIES[loss.points_to]}. `), h("bdi", loss.why)),
    ];
  });
  return [
    !exact && h("p.quiet", "Second copies are only counted here, so times and sequences are bounds, and lags are samples."),
    rows.length > 0 && [
      h("h3.losses", "Where the evidence points"),
      table("Losses", ["JST", "Group", "Line", "Sequence", "#Messages", "Points to"], rows),
    ],
    more,
    omitted > 0 && h("p.quiet", `${number(omitted)} more are not listed. The command flexbus explain has them all.`),
  ];
}

function fieldChanges(fields) {
  return fields.map(({ field, before, after }) =>
    h(
      "div.field",
      `${sentence(spaced(field))}: `,
      h("bdi", valueOf(before, field)),
      " → ",
      h("bdi", valueOf(after, field)),
    ),
  );
}

function storyList({ steps, business_day, since, omitted }) {
  const copy = ({ state, line, at, file, packet, fields }) =>
    h(
      ["taken", "same"].includes(state) ? "div.quiet" : "div.doubt",
      `${sentence(state)}: `,
      h("bdi", line),
      ` at ${preciseClock(at, 6)}`,
      packet && [`, packet ${packet} of `, h("bdi", file)],
      fieldChanges(fields),
    );
  const items = steps.map((step, index) =>
    h(
      `li.${STEP_TONES[step.type] ?? "unknown"}`,
      h("span.time", dayOf(step.at) !== business_day && h("div.quiet", dayOf(step.at)), preciseClock(step.at)),
      h(
        "div.raw",
        h("bdi", step.text),
        step.quality && step.quality !== steps[index - 1]?.quality && h("b", ` Now ${spaced(step.quality)}.`),
        fieldChanges(step.changes),
        step.type === "doubt" && step.doubt.anomaly && h("div.quiet", "Anomaly ", h("span.code", step.doubt.anomaly)),
        step.copies.map(copy),
      ),
    ),
  );
  return [
    h("ol.story", { "aria-label": "Story" }, items),
    h("p.quiet", `Told from ${when(since, null)} JST.`, omitted > 0 && ` ${plural(omitted, "step")} in the middle left out.`),
  ];
}
