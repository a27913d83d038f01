// What the timeline adds to a verdict: what came late or not at all, and when.
"use strict";

const inProse = (names) => new Intl.ListFormat("en-GB").format(names);

/** The missed batches of a verdict's business day, each with the time at which it came, if it did. */
function missedFor({ business_day }, view) {
  const next = view.verdicts.find((one) => one.business_day > view.day)?.business_day;
  return (view.timeline?.groups ?? []).flatMap((group) =>
    group.dues
      .filter((due) => due.missed && business_day === (due.evening ? next : view.day))
      .map(({ kind, at }) => {
        const fits = (batch) =>
          batch.business_day ? batch.business_day === business_day : ms(batch.end) >= ms(at);
        const batch = group.batches.find((one) => one.kind === kind && fits(one));
        return { kind, at: ms(at), came: batch && ms(batch.end) };
      }),
  );
}

/** Who was silent at a moment, and for how long all of them were. */
function silenceAt(at, { timeline: { groups } }) {
  const silent = groups.flatMap(({ group, silences }) =>
    silences.filter(({ start, end }) => ms(start) <= at && at < ms(end)).map((span) => ({ ...span, group })),
  );
  if (!silent.length) return null;
  const names = inProse(silent.map(({ group }) => group));
  const some = silent.length > 1 ? `Groups ${names} were` : `Group ${names} was`;
  const start = Math.max(...silent.map((span) => ms(span.start)));
  const end = Math.min(...silent.map((span) => ms(span.end)));
  const who = silent.length === groups.length ? "The whole feed was" : some;
  return `${who} silent from ${minute(start)} to ${minute(end)}.`;
}

/** "Complete" alone would hide that a day's data came hours after it was due. */
function lateness(verdict, view) {
  if (verdict.status !== "complete") return [];
  const missed = missedFor(verdict, view).filter(({ at, came }) => at + MINUTE < came);
  if (!missed.length) return [];
  const due = Math.max(...missed.map(({ at }) => at));
  const came = Math.max(...missed.map((one) => one.came));
  const late = `The data came at ${minute(came)}, ${duration(came - due)} late.`;
  return [silenceAt(due, view), late].filter(Boolean);
}

/** "Pending" alone would not tell data that is overdue from data that is not due yet. */
function overdue(verdict, view) {
  if (!["pending", "damaged"].includes(verdict.status)) return [];
  const absent = missedFor(verdict, view).filter(({ came }) => !came);
  const first = Math.min(...absent.map(({ at }) => at));
  const tags = new Set(absent.filter(({ at }) => at === first).map(({ kind }) => BATCHES[kind].tag));
  const names = { II: "issues", BP: "prices", CB: !tags.has("BP") && "CB prices", MG: "routing messages" };
  const what = inProse([...tags].map((tag) => names[tag]).filter(Boolean));
  return what ? [`${sentence(what)} were due at ${minute(first)} and have not come.`] : [];
}
