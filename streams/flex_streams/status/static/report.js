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

const firstWith = (severity) =>
  report.days.find((view) => view.anomalies.some(({ anomaly }) => anomaly.severity === severity));
showReport((firstWith("critical") ?? firstWith("warning") ?? report.days.at(-1)).day);
