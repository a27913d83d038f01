// The report: the days that are embedded in the file.
"use strict";

const report = JSON.parse(byId("data").textContent);
shown.stories = new Map(report.stories.map((one) => [`${one.exchange}/${one.code}/${one.business_day}`, one]));

function drawStory() {
  const [dialog, story] = [byId("issue"), shown.stories.get(address().issue)];
  patch(byId("issue-name"), story && [h("span.code", story.code), " ", story.name && h("bdi", story.name)]);
  patch(
    byId("issue-body"),
    story && [h("p.quiet", `${story.exchange} · for ${weekday(story.business_day)}`), storyList(story)],
  );
  if (!story) dialog.close();
  else if (!dialog.open) dialog.showModal();
}

function draw() {
  const { day = usualDay() } = address();
  const view = report.days.find((one) => one.day === day);
  const covered = view?.timeline?.covered;
  patch(
    byId("controls"),
    view && sourceBadges(view),
    (report.days.length > 1 || !view) && chooser("day", "Day", dayChoices(report.days[0]), day),
    covered && h("span.clock", `${weekday(day)}, ${minute(covered.start)}–${minute(covered.end)} JST`),
  );
  const notes = [...report.notes, ...(view ? [] : [`This report has no day ${day}.`])];
  patch(
    byId("notices"),
    notes.map((note) => h("p.notice.warning", icon("warning"), note)),
  );
  showDay(view);
  drawStory();
}

Object.assign(actions, { day: (day) => go({ day }), issue: (issue) => go({ issue }), close: () => go({ issue: null }) });
byId("issue").addEventListener("cancel", actions.close);
addEventListener("popstate", draw);

// On paper nothing can be opened.
addEventListener("beforeprint", () => {
  arrange({ rows: { anomalies: Infinity, changes: Infinity } });
  for (const row of document.querySelectorAll("details.anomaly")) row.open = true;
});

/** The first day that has an anomaly of this severity, unresolved if any is. */
function firstWith(severity) {
  const has = (view, test) => view.anomalies.some((one) => one.anomaly.severity === severity && test(one));
  return (
    report.days.find((view) => has(view, ({ standing }) => standing !== "resolved")) ??
    report.days.find((view) => has(view, () => true))
  );
}

function usualDay() {
  return (firstWith("critical") ?? firstWith("warning") ?? report.days.at(-1)).day;
}

draw();
