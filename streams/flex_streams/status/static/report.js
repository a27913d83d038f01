// The report: the days that are embedded in the file.
"use strict";

const report = JSON.parse(byId("data").textContent);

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
}

actions.day = (day) => go({ day });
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
