// The live page: draws what the address names, from answers that it asks for again every second.
"use strict";

const REFRESH_MS = 1000;

const isLatest = (view) => view.day === view.days.at(-1).day;

const feedsAsked = new Question(
  () => apiPath(["feeds"]),
  ({ feeds }) => ({ feeds: feeds.map(({ feed }) => ({ feed })), notes: [] }),
);

const dayAsked = new Question(() => {
  const { feed, day } = address();
  return feed && apiPath(["feeds", feed], { day });
}, doubtedDay);

/** A verdict that nothing refreshes must not go on saying "complete". */
function doubtedDay(view) {
  const doubted = ({ business_day, status, reasons }) => ({
    business_day,
    status: "unknown",
    reasons: status === "unknown" ? reasons : [LOST, `it was last known to be ${status}`],
  });
  return { ...view, stale: LOST, verdicts: isLatest(view) ? view.verdicts.map(doubted) : view.verdicts };
}

/** Each question may rest on the answers before it. All are drawn together, so that none contradicts another. */
async function refresh(wanted = () => true) {
  for (const question of [feedsAsked, dayAsked, matchesAsked, issueAsked, storyAsked]) {
    if (wanted(question) && !(await question.ask())) break;
  }
  // The default feed changes as feeds come and go, so the address is made to name the one that is shown.
  if (!address().feed) go({ feed: feedsAsked.answer.body?.feeds[0]?.feed }, { replace: true });
  draw();
}

function notices(overview, view) {
  const notice = (severity, title, ...text) =>
    h(`p.notice.${severity}`, { "data-key": title }, icon(severity), h("span", h("b", title), " ", text));
  if (questions.some(({ answer }) => answer.lost)) {
    const since = view && when(dayAsked.answer.at, dayOf(Date.now()));
    const last = since && `What is below dates from ${since} JST. `;
    return notice("critical", "The server does not answer.", last, "This page keeps trying.");
  }
  const outage = (!view || view.stale) && overview?.kafka_problem;
  // A fresh feed is shown before a dead one, which must not hide that production is dead.
  const dead = (overview?.feeds ?? []).filter(
    ({ feed, production, status }) => production && status === "unknown" && feed !== address().feed,
  );
  const old = "The feed’s status is not being refreshed, so what is below may be out of date.";
  const whileReading = [
    view?.stale && notice("critical", "Stale.", old),
    dead.map(({ feed }) =>
      notice("warning", `Production feed ${feed} is unknown.`, h("button.plain", act("feed", feed), "Show it")),
    ),
    overview?.loading && notice("info", "Loading.", "The timeline and the issues are still being read."),
  ];
  return [
    outage ? notice("critical", "Kafka is not being read.", fullSentence(outage)) : whileReading,
    overview?.notes.map((note, index) => notice("warning", index ? "Also:" : "Note:", note)),
    view && !isLatest(view) && notice("info", "An earlier day.", h("button.plain", act("day"), "Go to the latest")),
  ];
}

/** The last view, whose days stay on offer while another day of the same feed is awaited. */
let offered = null;

function controls(overview, view) {
  const { feed, day } = address();
  offered = view ?? (offered?.feed === feed ? offered : null);
  const earlier = view && !isLatest(view);
  const feeds = (overview?.feeds ?? []).map((one) => {
    if (!one.status) return [one.feed, one.feed];
    // The list and the day are two answers, and the verdict may have changed between them.
    const { status } = view?.feed === one.feed && !earlier ? view.verdicts[0] : one;
    return [one.feed, `${one.feed} · ${earlier ? "now " : ""}${status}`];
  });
  const end = view?.timeline?.covered.end;
  return [
    view && sourceBadges(view),
    feed && chooser("feed", "Feed", feeds, feed),
    (offered || day) &&
      chooser("day", "Day", offered ? dayChoices(offered) : [], view?.day ?? day ?? offered.days.at(-1).day),
    end && h("span.clock", view.running ? "Feed time " : "Ended ", h("b", clock(end)), " JST"),
  ];
}

/** What stands in the place of a day that cannot be shown. */
function instead() {
  const { feed } = address();
  const { body, refusal, absent } = (feed ? dayAsked : feedsAsked).answer;
  if (refusal) return [fullSentence(refusal), absent && [" ", h("a", { href: "./" }, "Show what there is")]];
  if (feed || !body || body.loading) return "Waiting for an answer…";
  return "No feed is known yet. This page fills in once a bridge and the agents have published.";
}

function draw() {
  const [overview, view] = [feedsAsked.answer.body, dayAsked.answer.body];
  patch(byId("controls"), controls(overview, view));
  patch(byId("notices"), notices(overview, view));
  byId("nothing").hidden = Boolean(view);
  patch(byId("nothing"), !view && instead());
  showDay(view);
  drawSearch(view);
  drawIssue(view);
  const open = view?.anomalies.filter(({ standing }) => standing === "open").length;
  const state = view && `${sentence(view.verdicts[0].status)}${open ? `, ${open} open` : ""}`;
  const earlier = view && !isLatest(view) && view.day;
  document.title = [state, address().feed, earlier, "flexbus"].filter(Boolean).join(" · ");
  patch(byId("spoken"), state);
}

Object.assign(actions, {
  feed: (feed) => go({ feed, day: null, business_day: null, issue: null }),
  /** The latest day is not named, so that the page goes on to the next at midnight. */
  day: (day) => go({ day: day === offered?.days.at(-1).day ? null : day, business_day: null, issue: null }),
});
addEventListener("popstate", () => {
  draw();
  refresh((question) => question.waiting);
});
// A hidden tab's timers may run only once a minute.
document.addEventListener("visibilitychange", () => document.hidden || refresh());

async function keepFresh() {
  try {
    await refresh();
  } finally {
    setTimeout(keepFresh, REFRESH_MS);
  }
}

draw();
keepFresh();
