// The report: the days that are embedded in the file.
"use strict";

const report = JSON.parse(byId("data").textContent);

function showReport(day) {
  const view = report.days.find((one) => one.day === day);
  const covered = view.timeline?.covered;
  patch(
    byId("controls"),
    sourceBadges(view),
    report.days.length > 1 && chooser("day", "Day", dayChoices(view), day),
    covered && h("span.clock", `${weekday(day)}, ${minute(covered.start)}–${minute(covered.end)} JST`),
  );
  patch(
    byId("notices"),
    report.notes.map((note) => h("p.notice.warning", icon("warning"), note)),
  );
  showDay(view);
}

document.addEventListener("change", (event) => showReport(event.target.value));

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

showReport((firstWith("critical") ?? firstWith("warning") ?? report.days.at(-1)).day);
