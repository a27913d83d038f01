// The page's issue search, and the dialog that shows one issue.
"use strict";

const QUALITIES = { ok: "complete", suspect: "warning", missing: "damaged" };
const SHOWN_APART = new Set([
  ...["code", "name", "exchange", "business_day", "base_price", "upper_limit", "lower_limit", "quality"],
  ...["tick_ladder", "feed", "source", "mode", "revision", "anomalies", "updated_at", "doubts"],
]);
const fieldName = (name) => ({ isin: "ISIN", layout: "II layout" })[name] ?? sentence(spaced(name));

const MOST_MATCHES = 500;

const lookup = { searches: 0, quality: "any", issue: null, limit: PAGE_OF_ROWS };

/** The API's answer. An error's `status` is set if the server gave one. */
async function ask(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
  const url = `api/v1/${path.map(encodeURIComponent).join("/")}?${query}`;
  const response = await fetch(url, { signal: AbortSignal.timeout(8000) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return body;
}

const whyNot = (error) => (error.status ? `${sentence(error.message)}.` : "The server does not answer.");

function qualityOf(issue) {
  return h("span.quality", icon(QUALITIES[issue.quality] ?? "unknown"), spaced(issue.quality));
}

async function search() {
  const { view } = shown;
  if (!view) return;
  const turn = ++lookup.searches;
  const q = byId("query").value.trim();
  const quality = lookup.quality === "any" ? "" : lookup.quality;
  const choices = { any: "Any", suspect: "Suspect", missing: "No prices" };
  patch(byId("qualities"), toggles("Quality of the issues", "quality", choices, lookup.quality));
  let [said, rows, more] = ["", [], false];
  try {
    if (q || quality) {
      // What is suspect or has no prices may be the next day's.
      const count = `${quality}_count`;
      const { business_day } = view.verdicts.find((verdict) => verdict[count] > 0) ?? view.verdicts[0];
      const { limit } = lookup;
      const { total, issues } = await ask(["feeds", view.feed, "issues"], { q, quality, business_day, limit });
      more = total > limit && limit < MOST_MATCHES;
      said = `${total ? plural(total, "issue") : "No issue"} for ${business_day}`;
      if (total > issues.length) said += `, of which the first ${issues.length}`;
      if (total > limit && !more) said += ". The command flexbus issues lists them all.";
      rows = issues.map((issue) => [
        issueLink(`${issue.exchange}/${issue.code}`, issue.name, issue.business_day),
        yen(issue.base_price),
        issue.lower_limit == null ? "—" : `${yen(issue.lower_limit)} – ${yen(issue.upper_limit)}`,
        qualityOf(issue),
      ]);
    }
  } catch (error) {
    said = whyNot(error);
  }
  if (turn !== lookup.searches) return;
  patch(byId("found"), said);
  patch(
    byId("matches"),
    rows.length > 0 && table("Issues found", ["Issue", "#Base price", "#Limits", "Quality"], rows),
    more && h("button.more", act("moreMatches", ""), "Show more"),
  );
}

function searchAfresh() {
  lookup.limit = PAGE_OF_ROWS;
  search();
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

function issueDetail({ issue, explanation }) {
  const price = (name, value) => h("div", h("dt", name), h("dd", yen(value)));
  const known = Object.entries(issue).filter(([name, value]) => !SHOWN_APART.has(name) && value != null);
  const isSet = ([, value]) => value !== false && valueOf(value) !== "none";
  const fields = known.filter(isSet).map(([name, value]) => [fieldName(name), h("bdi", valueOf(value))]);
  const unset = known.filter((pair) => !isSet(pair)).map(([name]) => spaced(name));
  const { stale, cutOff } = shown.view;
  const ladder = issue.tick_ladder?.map(({ up_to, tick }) => [up_to ? yen(up_to) : "above", yen(tick)]);
  return [
    (stale || cutOff) &&
      h("p.notice.critical", icon("critical"), "The feed is not current. This may be out of date."),
    h(
      "p.about",
      qualityOf(issue),
      h(
        "span.quiet",
        `${issue.exchange} · for ${weekday(issue.business_day)} · updated ${when(issue.updated_at, issue.business_day)} JST`,
      ),
      sourceBadges(issue),
    ),
    issue.doubts.map((doubt) => h("p.blame", h("bdi", doubt.evidence))),
    issue.anomalies.length > 0 && h("p.blame", "Because of ", h("span.code", issue.anomalies.join(", "))),
    h(
      "dl.prices",
      price("Lower limit", issue.lower_limit),
      price("Base price", issue.base_price),
      price("Upper limit", issue.upper_limit),
    ),
    h("h3", "The code"),
    explained(explanation),
    h("h3", "Fields"),
    facts(fields),
    unset.length > 0 && h("p.unset.quiet", `Not set: ${unset.join(", ")}.`),
    ladder &&
      h("details.log", h("summary", "Tick ladder"), table("Tick ladder", ["#Up to", "#Tick"], ladder)),
  ];
}

async function showIssue() {
  const wanted = lookup.issue;
  if (!wanted) return;
  const [, day, exchange, code] = wanted.match(/^(\S*) ([^/]*)\/(.*)$/s);
  let [name, body] = [null, null];
  try {
    const business_day = day || shown.view.verdicts[0].business_day;
    const found = await ask(["feeds", shown.view.feed, "issues", exchange, code], { business_day });
    [name, body] = [found.issue.name, issueDetail(found)];
  } catch (error) {
    body = h("p.empty", whyNot(error));
  }
  if (wanted !== lookup.issue) return; // closed meanwhile
  patch(byId("issue-name"), h("span.code", code), " ", name && h("bdi", name));
  patch(byId("issue-body"), body);
  if (!byId("issue").open) byId("issue").showModal();
}

Object.assign(actions, {
  issue(value) {
    lookup.issue = value;
    showIssue();
  },
  close() {
    lookup.issue = null;
    byId("issue").close();
  },
  quality(quality) {
    lookup.quality = quality;
    searchAfresh();
  },
  moreMatches() {
    lookup.limit = Math.min(lookup.limit * 5, MOST_MATCHES);
    search();
  },
});

byId("issue").addEventListener("cancel", actions.close);
byId("query").addEventListener("input", searchAfresh);
document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("input, select") && !byId("issue").open) {
    event.preventDefault();
    byId("query").focus();
  }
});
