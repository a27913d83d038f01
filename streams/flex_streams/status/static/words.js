// The records' values in an operator's words. Times are JST wherever the browser is.
"use strict";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

const ms = (time) => (typeof time === "number" ? time : Date.parse(time));
const inJst = (time) => new Date(ms(time) + 9 * HOUR).toISOString();
const dayOf = (time) => inJst(time).slice(0, 10);
const clock = (time) => inJst(time).slice(11, 19);
const minute = (time) => inJst(time).slice(11, 16);
const midnight = (day) => Date.parse(`${day}T00:00:00+09:00`);
const number = (count) => count.toLocaleString("en-US");
const plural = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;
const spaced = (name) => String(name).replaceAll("_", " ").replace("UNKNOWN", "unknown");
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const fullSentence = (text) => sentence(text).replace(/(?<![.?])$/, ".");

/** A time of day, with its date if that is not `day`. */
function when(time, day, format = clock) {
  return dayOf(time) === day ? format(time) : `${dayOf(time)} ${format(time)}`;
}

function weekday(day) {
  return `${["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"][new Date(`${day}T00:00:00Z`).getUTCDay()]} ${day}`;
}

function duration(length) {
  if (length < 1000) return `${Math.max(0, length)} ms`;
  if (length < 2 * MINUTE) return `${Math.round(length / 1000)} s`;
  const minutes = Math.round(length / MINUTE);
  if (minutes < 60) return `${minutes} min`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

/** Separators are put into the digits as they are: a price is never a float. */
const yen = (price) =>
  price == null ? "—" : price.replace(/^\d+/, (all) => all.replace(/\B(?=(\d{3})+$)/g, ","));

/** A batch's tag, its label where there is room, and its name. */
const BATCHES = {
  issue_information: { tag: "II", label: "Issues", what: "Issue information" },
  base_price: { tag: "BP", label: "Prices", what: "Base prices" },
  cb_base_price: { tag: "CB", label: "CB prices", what: "CB base prices" },
  multicast_group: { tag: "MG", label: "Routing", what: "Multicast groups" },
};
const MARKS = {
  start: "Communication start",
  end: "Communication end",
  update: "Unscheduled update",
  gap: "Lost on every line",
  malformed: "Malformed frame",
  reset: "Sequence restarted",
  mismatch: "Lines disagree",
  join: "Joined late",
  overflow: "Dropped by our host",
};
const SEVERITIES = ["critical", "warning", "info"];

function groupOf(anomaly) {
  if (anomaly.group == null) return null;
  return `${anomaly.protocol === "mbo" ? "mbo-" : ""}${String(anomaly.group).padStart(3, "0")}`;
}

const titleOf = (anomaly) => sentence(spaced(anomaly.kind));
const severityOf = (anomaly) => anomaly.severity.toLowerCase();

/** Unresolved before resolved, then the gravest. Equals keep their order, which is that of time. */
function byUrgency(anomalies) {
  const over = ({ standing }) => standing === "resolved";
  const mildness = ({ anomaly }) => SEVERITIES.indexOf(anomaly.severity);
  return anomalies.toSorted((a, b) => over(a) - over(b) || mildness(a) - mildness(b));
}

/** A period that passes midnight has both its dates. */
function periodOf({ anomaly: { raised_at, at }, standing }, day, format = clock) {
  const start = when(raised_at, day, format);
  if (standing !== "resolved") return start;
  if (dayOf(at) !== dayOf(raised_at)) return [raised_at, at].map((time) => when(time, null, format)).join(" to ");
  return format(at) === format(raised_at) ? start : `${start}–${format(at)}`;
}

/** A value of an issue's field, or of a change to one. */
function valueOf(value, field) {
  if (value == null) return "—";
  if (field === "name") return value;
  if (Array.isArray(value)) return value.map(spaced).join(", ") || "none";
  if ([true, false, "true", "false"].includes(value)) return String(value) === "true" ? "yes" : "no";
  if (typeof value === "object") return valueOf(Object.entries(value).map((pair) => pair.join(" = ")));
  return /^[a-z][a-z0-9_,]*$/.test(value) ? spaced(value) : String(value) || "none";
}
