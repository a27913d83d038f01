// The live page: asks the API every second, and says so whenever what it shows may be old.
"use strict";

const REFRESH_MS = 1000;

/** `feed` and `day` are the operator's choice, kept in the address; null follows the default. */
const page = { feed: null, day: null, overview: null, view: null, answered: null, gone: false, turns: 0 };

function readAddress() {
  const given = new URLSearchParams(location.search);
  Object.assign(page, { feed: given.get("feed"), day: given.get("day") });
}

function choose(feed, day) {
  const query = new URLSearchParams(Object.entries({ feed, day }).filter(([, value]) => value));
  history.pushState(null, "", `?${query}`);
  readAddress();
  refresh();
}

async function refresh() {
  const turn = ++page.turns;
  const news = { gone: false, refusal: null, view: null };
  try {
    news.overview = await ask(["feeds"]);
    const { feeds } = news.overview;
    const feed = page.feed ?? (feeds.find((one) => one.feed === page.view?.feed) ?? feeds[0])?.feed;
    if (feed) news.view = await ask(["feeds", feed], { day: page.day });
  } catch (error) {
    if (error.status) news.refusal = whyNot(error);
    else Object.assign(news, { gone: true, view: page.view });
  }
  if (turn !== page.turns) return;
  Object.assign(page, news, !news.gone && { answered: Date.now() });
  draw();
  await Promise.all([search(), showIssue()]);
}

/** A verdict that nothing refreshes must not go on saying "complete". */
function cutOff(view, why) {
  const doubted = ({ business_day, status }) => ({
    business_day,
    status: "unknown",
    reasons: [why, status !== "unknown" && `It was last known to be ${status}.`].filter(Boolean),
  });
  return { ...view, cutOff: true, verdicts: view.verdicts.map(doubted) };
}

function notices({ overview, view, gone, answered }) {
  const notice = (severity, title, ...text) =>
    h(`p.notice.${severity}`, { "data-key": title }, icon(severity), h("span", h("b", title), " ", text));
  if (gone) {
    const last = answered && `What is below dates from ${clock(answered)} JST. `;
    return notice("critical", "The server does not answer.", last, "This page keeps trying.");
  }
  const past = view && view.day !== view.days.at(-1).day;
  // A fresh feed is shown before a dead one, which must not hide that production is dead.
  const dead = (overview?.feeds ?? []).filter(
    ({ feed, production, status }) => production && status === "unknown" && feed !== view?.feed,
  );
  return [
    overview?.kafka_problem &&
      notice("critical", "Kafka is not being read.", sentence(overview.kafka_problem.replace(/\.?$/, "."))),
    view?.stale &&
      notice(
        "critical",
        "Stale.",
        "The feed’s status is no longer being refreshed, so what is below may be out of date.",
      ),
    !overview?.kafka_problem &&
      dead.map(({ feed }) =>
        notice("warning", `Production feed ${feed} is unknown.`, h("button.plain", act("feed", feed), "Show it")),
      ),
    overview?.loading &&
      !overview.kafka_problem &&
      notice("info", "Loading.", "The timeline and the issues are still being read."),
    overview?.notes.map((note, index) => notice("warning", index ? "Also:" : "Note:", note)),
    past && notice("info", "An earlier day.", h("button.plain", act("latest"), "Go to the latest")),
  ];
}

function controls({ overview, view }) {
  const feeds = (overview?.feeds ?? []).map(({ feed, status }) => [
    feed,
    page.gone || overview.kafka_problem ? feed : `${feed} · ${status}`,
  ]);
  const end = view?.timeline?.covered.end;
  return [
    view && sourceBadges(view),
    view && chooser("feed", "Feed", feeds, view.feed),
    view && chooser("day", "Day", dayChoices(view), view.day),
    end && h("span.clock", view.running ? "Feed time " : "Ended ", h("b", clock(end)), " JST"),
  ];
}

function draw() {
  const { overview, gone, refusal } = page;
  let { view } = page;
  if (view && (gone || overview.kafka_problem) && view.day === view.days.at(-1).day) {
    view = cutOff(view, gone ? "This page has lost its server." : "The server cannot read Kafka.");
  }
  patch(byId("controls"), controls(page));
  patch(byId("notices"), notices(page));
  for (const [id, value] of Object.entries({ feed: view?.feed, day: view?.day })) {
    if (byId(id) && byId(id).value !== value && document.activeElement !== byId(id)) byId(id).value = value;
  }
  byId("content").hidden = !view;
  byId("nothing").hidden = Boolean(view);
  const waiting = "No feed is known yet. This page fills in once a bridge and the agents have published.";
  patch(byId("nothing"), refusal ? [refusal, " ", h("a", { href: "./" }, "Show what there is")] : waiting);
  if (view) showDay(view);
  const open = view?.anomalies.filter(({ standing }) => standing === "open").length;
  const state = view && `${sentence(view.verdicts[0].status)}${open ? `, ${open} open` : ""}`;
  document.title = view ? `${state} · ${view.feed} · flexbus` : "flexbus";
  patch(byId("spoken"), state);
}

actions.feed = (feed) => choose(feed, null);
actions.latest = () => choose(page.view.feed, null);
document.addEventListener("change", ({ target }) => {
  if (target.id === "feed") choose(target.value, null);
  if (target.id === "day")
    choose(page.view.feed, target.value === page.view.days.at(-1).day ? null : target.value);
});
addEventListener("popstate", () => {
  readAddress();
  refresh();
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

readAddress();
keepFresh();
