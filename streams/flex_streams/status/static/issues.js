// The page's issue search, and the dialog that shows one issue.
"use strict";

const QUALITIES = { ok: "complete", suspect: "warning", missing: "damaged" };
const SHOWN_APART = new Set([
  ...["code", "name", "exchange", "business_day", "base_price", "upper_limit", "lower_limit", "quality"],
  ...["tick_ladder", "feed", "source", "mode", "revision", "anomalies", "updated_at", "doubts", "origins"],
  "operator",
]);
const fieldName = (name) => ({ isin: "ISIN", layout: "II layout" })[name] ?? sentence(spaced(name));

const MOST_MATCHES = 500;

/** How far "Show more" has lengthened the results of one search. */
let lengthened = {};
const mostMatches = () => (lengthened.path === matchesAsked.path() ? lengthened.most : PAGE_OF_ROWS);

/** The business day whose issues are searched: by default, that of the first verdict. */
const businessDayOf = (view) => address().business_day ?? view.verdicts[0].business_day;

/** The address names an issue as Kafka's keys do, without the feed: XTKS/7203/2026-01-05. */
function issueNamed() {
  const [, exchange, code, day] = address().issue?.match(/^([^/]*)\/?(.*?)(?:\/(\d{4}-\d\d-\d\d))?$/s) ?? [];
  return { exchange, code, day };
}

const doubtedIssue = (issue) => (issue.quality === "ok" ? { ...issue, quality: "UNKNOWN" } : issue);

const matchesAsked = new Question(
  () => {
    const [view, q, { quality }] = [dayAsked.answer.body, address().q?.trim(), address()];
    if (!view || !(q || quality)) return null;
    return apiPath(["feeds", view.feed, "issues"], { q, quality, business_day: businessDayOf(view) });
  },
  (matches) => ({ ...matches, stale: LOST, issues: matches.issues.map(doubtedIssue) }),
  () => ({ limit: mostMatches() }),
);

const issueAsked = new Question(
  () => {
    const [view, { exchange, code, day }] = [dayAsked.answer.body, issueNamed()];
    if (!view || !address().issue) return null;
    return apiPath(["feeds", view.feed, "issues", exchange, code], { business_day: day ?? businessDayOf(view) });
  },
  (found) => ({ ...found, stale: LOST, issue: doubtedIssue(found.issue) }),
);

const storyAsked = new Question(
  () => issueAsked.path()?.replace("?", "/story?"),
  (story) => story,
);

function qualityOf(issue) {
  return [
    h("span.quality", icon(QUALITIES[issue.quality] ?? "unknown"), spaced(issue.quality)),
    issue.operator && [" ", h("span.badge", "Loaded")],
  ];
}

function searchChoices(view) {
  const { quality = "" } = address();
  const days = view.business_days.map((day) => [day, weekday(day)]);
  const qualities = { "": "Any", suspect: "Suspect", missing: "No prices" };
  if (!Object.hasOwn(qualities, quality)) qualities[quality] = quality;
  return [
    chooser("businessDay", "Business day", days, businessDayOf(view)),
    toggles("Quality of the issues", "quality", qualities, quality),
  ];
}

function tally({ business_day, total, issues, stale }) {
  const count = total ? plural(total, "issue") : stale ? "None known" : "No issue";
  return [
    `${count} for ${business_day}${total > issues.length ? `, of which the first ${issues.length}` : ""}`,
    issues.length >= MOST_MATCHES && total > MOST_MATCHES && "The command flexbus issues lists them all",
    stale && "The feed is not current, so this may be out of date",
  ]
    .filter(Boolean)
    .join(". ");
}

function drawSearch(view) {
  const { body, refusal } = matchesAsked.answer;
  const { q = "" } = address();
  if (byId("query").value !== q) byId("query").value = q;
  patch(byId("choices"), view && searchChoices(view));
  // The place of the results is held while the next are awaited, so that typing does not shake the page.
  byId("results").style.minHeight = matchesAsked.waiting ? `${byId("results").offsetHeight}px` : "";
  patch(byId("found"), body ? tally(body) : refusal && fullSentence(refusal));
  const rows = (body?.issues ?? []).map((issue) => [
    issueLink(`${issue.exchange}/${issue.code}`, issue.name, issue.business_day),
    yen(issue.base_price),
    issue.lower_limit == null ? "—" : `${yen(issue.lower_limit)} – ${yen(issue.upper_limit)}`,
    qualityOf(issue),
  ]);
  patch(
    byId("matches"),
    rows.length > 0 && table("Issues found", ["Issue", "#Base price", "#Limits", "Quality"], rows),
    body?.total > mostMatches() &&
      mostMatches() < MOST_MATCHES &&
      h("button.more", act("moreMatches"), "Show more"),
  );
}

function explained({ readings = [], error }) {
  if (!readings.length) return h("p", `It is not a valid code. ${sentence(error ?? "")}.`);
  return readings.map((reading) => [
    h("p", `${sentence(reading.summary)}.`),
    table(
      reading.summary,
      ["Characters", "Field", "Meaning"],
      reading.parts.map((part) => [h("span.code", part.text), part.field, part.meaning]),
    ),
    reading.notes.map((note) => h("p.quiet", note)),
  ]);
}

/** Each doubt with its evidence, then the anomalies that no doubt names. */
function doubtsOf({ doubts, anomalies }) {
  const items = doubts.map(({ reason, tag, evidence, anomaly }) =>
    h(
      "li",
      h("b", tag ? `${tag}: ${spaced(reason)}. ` : `${sentence(spaced(reason))}. `),
      h("bdi", fullSentence(evidence)),
      anomaly && h("div.quiet", "Anomaly ", h("span.code", anomaly)),
    ),
  );
  const others = anomalies.filter((id) => !doubts.some(({ anomaly }) => anomaly === id));
  return [
    items.length > 0 && h("ul.doubts", { "aria-label": "Doubts" }, items),
    others.length > 0 && h("p.blame", "Because of ", h("span.code", others.join(", "))),
  ];
}

function issueDetail({ issue, explanation, stale }) {
  const { body: story, refusal } = storyAsked.answer;
  const price = (name, value) => h("div", h("dt", name), h("dd", yen(value)));
  const known = Object.entries(issue).filter(([name, value]) => !SHOWN_APART.has(name) && value != null);
  const isSet = ([, value]) => value !== false && valueOf(value) !== "none";
  const fields = known.filter(isSet).map(([name, value]) => [fieldName(name), h("bdi", valueOf(value))]);
  const unset = known.filter((pair) => !isSet(pair)).map(([name]) => spaced(name));
  const origins = Object.entries(issue.origins).map(([tag, event]) => [tag, h("span.code.raw", event)]);
  const ladder = issue.tick_ladder?.map(({ up_to, tick }) => [up_to ? yen(up_to) : "above", yen(tick)]);
  return [
    stale && h("p.notice.critical", icon("critical"), "The feed is not current. This may be out of date."),
    h(
      "p.about",
      qualityOf(issue),
      h(
        "span.quiet",
        `${issue.exchange} · for ${weekday(issue.business_day)} · updated ${when(issue.updated_at, issue.business_day)} JST`,
      ),
      sourceBadges(issue),
    ),
    issue.operator && operatorNote("These prices were loaded", issue.operator, issue.business_day),
    doubtsOf(issue),
    h(
      "dl.prices",
      price("Lower limit", issue.lower_limit),
      price("Base price", issue.base_price),
      price("Upper limit", issue.upper_limit),
    ),
    origins.length > 0 && [h("h3", "Origins"), table("Origins", ["Tag", "Event that gave its value"], origins)],
    h("h3", "Story"),
    story ? storyList(story) : h("p.empty", fullSentence(refusal ?? "waiting for an answer")),
    h("h3", "The code"),
    explained(explanation),
    h("h3", "Fields"),
    facts(fields),
    unset.length > 0 && h("p.unset.quiet", `Not set: ${unset.join(", ")}.`),
    ladder &&
      h("details.log", h("summary", "Tick ladder"), table("Tick ladder", ["#Up to", "#Tick"], ladder)),
  ];
}

function drawIssue(view) {
  const [dialog, { body, refusal }] = [byId("issue"), issueAsked.answer];
  const name = body?.issue.name;
  patch(byId("issue-name"), h("span.code", body?.issue.code ?? issueNamed().code), " ", name && h("bdi", name));
  patch(byId("issue-body"), body ? issueDetail(body) : refusal && h("p.empty", fullSentence(refusal)));
  if (!view || !address().issue) dialog.close();
  else if (!dialog.open && !issueAsked.waiting) dialog.showModal();
}

Object.assign(actions, {
  issue: (issue) => go({ issue }),
  close: () => go({ issue: null }),
  quality: (quality) => go({ quality }),
  businessDay: (business_day) => go({ business_day }),
  /** From a verdict's count of the issues of some quality. */
  list(value) {
    const [business_day, quality] = value.split(" ");
    go({ business_day, quality, q: null });
    byId("issues").focus({ preventScroll: true });
    byId("issues").scrollIntoView();
  },
  moreMatches() {
    lengthened = { path: matchesAsked.path(), most: Math.min(mostMatches() * 5, MOST_MATCHES) };
    refresh((question) => question === matchesAsked);
  },
});

byId("issue").addEventListener("cancel", actions.close);
byId("query").addEventListener("input", ({ target }) => go({ q: target.value }, { replace: true }));
document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("input, select") && !byId("issue").open) {
    event.preventDefault();
    byId("query").focus();
  }
});
