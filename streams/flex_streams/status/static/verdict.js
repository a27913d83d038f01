// The cards at the top: each verdict, and the anomalies in brief.
"use strict";

const MOST_HEADLINES = 4;
const FIRST_REASONS = 3;
const STANDINGS = { open: "Open", resolved: "Resolved", lapsed: "Never resolved" };
const UNCHECKED =
  "The timetable is not checked, so a late start or a missing batch raises nothing. " +
  "For that, the settings must say what each group carries.";
const MEANINGS = {
  complete: "All of the day’s issue data has come.",
  pending: "Do not rely on the issue data yet.",
  damaged: "Do not rely on the issue data.",
  unknown: "Do not rely on the issue data: its state is not known.",
};

function verdictSection(view) {
  return [view.verdicts.slice(0, 3).map((one, index) => verdictCard(one, index, view)), headlines(view)];
}

function verdictCard(verdict, index, view) {
  const { status } = verdict;
  const delays = lateness(verdict, view);
  const late = delays.length > 0;
  const troubles = late ? delays : overdue(verdict, view);
  const doubt = (quality, what) => {
    const count = verdict[`${quality}_count`];
    const text = count > 0 && h("b.doubt", `${number(count)} ${what}`);
    return text && actions.list ? h("button.count", act("list", `${verdict.business_day} ${quality}`), text) : text;
  };
  const reasons = verdict.reasons.map((reason) => h("li", sentence(reason)));
  const further = reasons.slice(FIRST_REASONS);
  const figures = [
    verdict.issue_count > 0 && plural(verdict.issue_count, "issue"),
    doubt("suspect", "suspect"),
    doubt("missing", "with no prices"),
    verdict.as_of &&
      !view.running &&
      view.day !== view.days.at(-1).day &&
      `as of ${when(verdict.as_of, view.day)}`,
  ];
  return h(
    `article.card.verdict.${status}.${index ? "next" : "first"}${late ? ".late" : ""}`,
    h("h2.eyebrow", `${index ? "Next day’s data," : "Data for"} ${weekday(verdict.business_day)}`),
    h(
      "p.word",
      icon(status),
      h("span", h("strong", sentence(status)), late && h("b.but", " but late")),
      !late && verdict.since && h("span.since", `since ${when(verdict.since, view.day, minute)}`),
    ),
    !index && !late && h("p.meaning", MEANINGS[status]),
    troubles.map((text) => h("p.trouble", text)),
    h("ul.reasons", reasons.slice(0, FIRST_REASONS)),
    further.length > 0 &&
      h("details.further", h("summary", plural(further.length, "more reason")), h("ul.reasons", further)),
    h(
      "p.quiet",
      figures.filter(Boolean).map((figure, place) => [place > 0 && " · ", figure]),
    ),
  );
}

/** The most urgent anomalies, in that order. Where there are too many to name, those of one kind are named once. */
function gravest(anomalies) {
  const kinds = new Map();
  for (const one of byUrgency(anomalies)) {
    const { id, kind, severity } = one.anomaly;
    const key = anomalies.length > MOST_HEADLINES ? `${kind} ${severity} ${one.standing}` : id;
    if (!kinds.has(key)) kinds.set(key, []);
    kinds.get(key).push(one);
  }
  return [...kinds.values()].slice(0, MOST_HEADLINES);
}

function headline(alike, day, withMessage) {
  const [one] = alike;
  const { anomaly } = one;
  const many = alike.length > 1;
  const top = h(
    "span.headline-top",
    icon(severityOf(anomaly)),
    h("b", titleOf(anomaly), many && ` ×${number(alike.length)}`),
    h("span.time", many ? `from ${when(anomaly.raised_at, day, minute)}` : periodOf(one, day, minute)),
    standingBadge(one),
  );
  const button = h(
    "button.headline",
    act("reveal", anomaly.id),
    top,
    withMessage && h("span.gist", anomaly.message),
  );
  return h("li", { "data-key": anomaly.id }, button);
}

function headlines(view) {
  const chosen = gravest(view.anomalies);
  const total = view.anomalies.length + view.anomalies_omitted;
  const unnamed = total - chosen.flat().length;
  const open = view.anomalies.filter(({ standing }) => standing !== "resolved");
  const worst = SEVERITIES.find((severity) => open.some(({ anomaly }) => anomaly.severity === severity));
  const all = (standing) => open.every((one) => one.standing === standing);
  const word = all("open") ? "still open" : all("lapsed") ? "never resolved" : "unresolved";
  const state = open.length ? `${number(open.length)} ${word}` : "all resolved";
  const items = chosen.map((alike) => headline(alike, view.day, chosen.length <= 2));
  const none = view.stale ? "None known" : "No anomalies";
  return h(
    `article.card.summary.${worst ?? "calm"}`,
    h("h2.eyebrow", `On ${weekday(view.day)}`),
    h(
      "p.word",
      h("strong", total ? plural(total, "anomaly", "anomalies") : none),
      total > 0 && h("span.since", state),
    ),
    total ? h("ul.headlines", items) : h("p.quiet", coverage(view)),
    unnamed > 0 && h("p.quiet", `and ${number(unnamed)} more, listed below`),
    view.timeline?.timetable_checked === false && h("p.unchecked", icon("warning"), h("span", UNCHECKED)),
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
